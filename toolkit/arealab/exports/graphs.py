"""Writing GAL and INLA graph files."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from ..atomic import replacing
from ..errors import InputError, listed, require_choice
from ..inputs.columns.ids import spelling
from ..inputs.graphs.neighbors import adjacency

_FORMATS = {".gal": "gal", ".adj": "inla", ".graph": "inla", ".inla": "inla"}


def write_graph(graph: Any, path: str | os.PathLike[str], format: str | None = None) -> pd.Series:
    """Write a graph for GeoDa, spdep or R-INLA.

    Parameters
    ----------
    graph : libpysal.graph.Graph
        From `al.neighbors`.
    path : path-like
        Ending in `.gal` for GAL, or in `.adj`, `.graph` or `.inla` for INLA.
    format : {"gal", "inla"}, optional
        For any other ending.

    Returns
    -------
    Series
        What each id is called in the file. INLA has only numbers, from 1 in the order of the sorted ids,
        so add these to the table that you take to R.
    """
    format = format or _FORMATS.get(Path(path).suffix.lower())
    if format is None:
        raise InputError(f"Cannot tell the format from {Path(path).name!r}. End it in .gal or .adj, or pass format=.")
    require_choice("format", format, ("gal", "inla"))
    ids, matrix, _ = adjacency(graph)
    called = pd.Series(
        [spelling(value) for value in ids] if format == "gal" else range(1, len(ids) + 1), ids, name=format
    )
    labels = called.astype(str).tolist()
    if spaced := [label for label in labels if len(label.split()) > 1]:
        raise InputError(
            f"A GAL file cannot hold ids with spaces, such as {listed(spaced, 3)}. Use codes, or the INLA format."
        )
    lines = [f"0 {len(ids)} areas id" if format == "gal" else str(len(ids))]
    for label, row in zip(labels, matrix.tolil().rows, strict=True):
        head, others = f"{label} {len(row)}", " ".join(labels[other] for other in row)
        lines += [head, others] if format == "gal" else [f"{head} {others}".rstrip()]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
    return called
