"""The reader's own notebooks: copies of the book's pages, which are never overwritten once edited."""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import jupytext
import nbformat

from ..atomic import replacing

LEDGER = ".arealab-copies.json"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


class Copies(NamedTuple):
    """The notebooks just written, and the edited ones whose page has changed since they were copied."""

    written: list[Path]
    outdated: list[Path]


def to_notebook(page: Path) -> Any:
    """Convert a page, leaving out the book's hidden checks and folding the solutions."""
    notebook = jupytext.reads(page.read_text(encoding="utf-8"), fmt="md:myst")
    notebook.metadata = {"kernelspec": KERNEL}
    notebook.cells = [cell for cell in notebook.cells if "remove-cell" not in cell.metadata.get("tags", ())]
    for number, cell in enumerate(notebook.cells):
        folded = {"hide-cell", "hide-input"} & set(cell.metadata.get("tags", ()))
        cell.id, cell.metadata = f"cell-{number}", {"jupyter": {"source_hidden": True}} if folded else {}
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"(\]\([\w./-]+)\.md(#[\w-]+)?\)", r"\1.ipynb)", cell.source)
        elif "hide-cell" in folded:
            cell.metadata["jupyter"]["outputs_hidden"] = cell.metadata["collapsed"] = True
            cell.source = "# Solution: click to unfold\n" + cell.source
    return notebook


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def copy_pages(book: Path, folder: Path) -> Copies:
    """Write a notebook for each page, replacing only copies that are byte for byte as we left them."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        checksums = dict(json.loads((folder / LEDGER).read_bytes()))
    except (OSError, ValueError, TypeError):
        checksums = {}
    copies = Copies([], [])
    for page in sorted(book.rglob("*.md")):
        name = page.relative_to(book).with_suffix(".ipynb").as_posix()
        target, fresh = folder / name, nbformat.writes(to_notebook(page)).encode()
        present = _digest(target.read_bytes()) if target.exists() else None
        ours = checksums.get(name) if os.access(target, os.W_OK) else None  # never replace a read-only copy
        if present not in (None, _digest(fresh), ours):
            if checksums.get(name) != _digest(fresh):
                copies.outdated.append(target)
            continue
        if present != _digest(fresh):
            target.parent.mkdir(exist_ok=True)
            with replacing(target) as temporary:
                temporary.write_bytes(fresh)
            copies.written.append(target)
        checksums[name] = _digest(fresh)
    with replacing(folder / LEDGER) as temporary:
        temporary.write_text(json.dumps(checksums, indent=1), encoding="utf-8")
    return copies
