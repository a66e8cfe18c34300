"""The HTML report of a fit, written for readers who are not statisticians.

Start at `page.py`, which puts the page together. `atlas.py` computes every number, for the measure that `measure.py`
chooses. `findings.py`, `figures.py`, `tables.py` and `methods.py` turn those numbers into the page's sections.

The package may import whatever `exports` may. It reaches the map widget only at run time, as `arealab.widgets`.
"""
