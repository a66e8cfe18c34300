format: jb-book
root: book/00-introduction
parts:
  - caption: Chapters
    chapters:
      - file: book/01-rates
      - file: book/02-moran
      - file: book/03-regions
      - file: book/04-survival
      - file: book/05-bayes
      - file: book/06-bym2
      - file: book/07-joint
      - file: book/08-cox
      - file: book/09-trends
      - file: book/10-mstcar
      - file: book/11-potts
      - file: book/12-survey
      - file: book/13-own-data
  - caption: Reference
    chapters:
      - file: book/reference/glossary
      - file: book/reference/instructors
      - file: book/reference/from-r
      - file: book/reference/formats
      - file: book/reference/preparing
      - file: book/reference/exploring
      - file: book/reference/maps
      - file: book/reference/formulas
      - file: book/reference/models
      - file: book/reference/survival
      - file: book/reference/mstcar
      - file: book/reference/potts
      - file: book/reference/survey
      - file: book/reference/running
      - file: book/reference/report
      - file: book/reference/saving
      - file: book/reference/api
      - file: book/reference/validation
      - file: book/reference/benchmarks
      - file: book/reference/data
      - file: book/reference/contributing
