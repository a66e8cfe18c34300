import os

import nbformat

from arealab.lab.notebook_copies import LEDGER, copy_pages
from arealab.resources import shipped


def test_edits_survive_and_untouched_copies_follow_the_book(tmp_path):
    book, mine = tmp_path / "book", tmp_path / "mine"
    book.mkdir()
    for name in ("edited", "untouched"):
        (book / f"{name}.md").write_text("# First edition\n")
    assert len(copy_pages(book, mine).written) == 2
    edited = mine / "edited.ipynb"
    edited.write_text("my notes")
    assert copy_pages(book, mine) == ([], [])

    for page in book.iterdir():
        page.write_text("# Second edition\n")
    assert copy_pages(book, mine) == ([mine / "untouched.ipynb"], [edited])
    assert "Second edition" in (mine / "untouched.ipynb").read_text()
    (mine / LEDGER).write_text("damaged")
    assert copy_pages(book, mine).written == []
    assert edited.read_text() == "my notes"


def test_a_read_only_copy_stays_and_stops_no_other(tmp_path, monkeypatch):
    pages = [tmp_path / f"{name}.md" for name in ("locked", "open")]
    for edition in ("First", "Second"):
        for page in pages:
            page.write_text(f"# {edition} edition\n")
        copies = copy_pages(tmp_path, tmp_path)
        monkeypatch.setattr(os, "access", lambda path, _: path.stem != "locked")  # no mode would bind root
    assert copies == ([tmp_path / "open.ipynb"], [tmp_path / "locked.ipynb"])


def test_chapters_become_valid_notebooks_without_the_hidden_checks(tmp_path):
    copy_pages(shipped("book"), tmp_path)
    notebook = nbformat.read(tmp_path / "06-bym2.ipynb", as_version=4)
    nbformat.validate(notebook)
    text = "\n".join(cell.source for cell in notebook.cells)
    assert "assert " not in text and "(05-bayes.ipynb)" in text
    solutions = [cell for cell in notebook.cells if cell.source.startswith("# Solution")]
    assert len(solutions) == 4 and all(cell.metadata.jupyter.source_hidden for cell in solutions)
