"""Matching a post-stratification table to a model, and splitting its cells by margins for the columns it lacks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError, listed
from ..inputs.columns.cells import cell_codes, refuse_duplicates
from ..inputs.columns.ids import distinct, match
from ..inputs.columns.validation import column, require_table
from ..results.pooling import read_sizes


class Margin(NamedTuple):
    """The distribution of the model's columns that the population table lacks, such as education.

    `levels` lists their combinations, each row of `shares` is a distribution over those, and `rows` gives each cell's
    row of `shares`.
    """

    levels: pd.DataFrame
    shares: sparse.csr_array
    rows: np.ndarray


def read_margin(margins: Any, cells: pd.DataFrame, needed: list[str], population: str, used: np.ndarray) -> Margin:
    """Join the margins to the cells by the columns that they share. Only the `used` cells need one."""
    lacking = [name for name in needed if name not in cells]
    if margins is None and not lacking:
        return Margin(pd.DataFrame(index=[0]), sparse.csr_array([[1.0]]), np.zeros(len(cells), int))
    if margins is not None:
        require_table(margins)
    if absent := [name for name in lacking if margins is None or name not in margins]:
        raise InputError(
            f"The model needs {listed(absent)}, which the population table lacks. Add it there, or if only its "
            "shares are known, give those as margins=."
        )
    size = next((name for name in ("share", population) if name in margins), None)
    if not lacking or size is None:
        raise InputError(
            f"margins= needs a column of the model that the cells lack, and its shares in 'share' or {population!r}."
        )
    keys = [name for name in margins if name in cells and name not in (population, "share")]
    ours, theirs = [], []
    for key in keys:
        (codes, ids), (other_codes, other_ids) = (
            distinct(column(table, key), f"Column {key!r}") for table in (cells, margins)
        )
        ours.append(match(ids, other_ids).positions[codes])
        theirs.append(other_codes)
    rows = cell_codes(map(np.concatenate, zip(theirs, ours, strict=True)), len(margins) + len(cells))
    levels = cell_codes((margins[name] for name in lacking), len(margins))
    pairs = cell_codes([rows[: len(margins)], levels], len(margins))
    refuse_duplicates(margins, [*keys, *lacking], "Sum them, or add what tells them apart to the cells too.", pairs)
    shares = sparse.csr_array(
        (read_sizes(margins, size), (rows[: len(margins)], levels)), (rows.max() + 1, levels.max() + 1)
    )
    totals, rows = shares.sum(axis=1), rows[len(margins) :]
    if (bare := used & (totals[rows] == 0)).any():
        where = ", ".join(f"{key} = {listed(cells[key][bare][:1])}" for key in keys) or "the whole table"
        raise InputError(
            f"margins= has no shares of {listed(lacking)} for {bare.sum():,} cells, such as {where}. Add them."
        )
    table = margins[lacking].iloc[np.unique(levels, return_index=True)[1]]
    return Margin(table, sparse.csr_array(sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ shares), rows)


def distinct_cells(
    cells: pd.DataFrame, rows: np.ndarray, needed: list[str], margin: Margin
) -> tuple[pd.DataFrame, sparse.csr_array]:
    """Return the distinct covariate patterns to predict for some cells, and each cell's weight on each pattern."""
    table = cells[[name for name in needed if name in cells]].iloc[rows]
    kinds, shares = cell_codes((values for _, values in table.items()), len(rows)), margin.shares[margin.rows[rows]]
    shares.eliminate_zeros()
    pairs = np.repeat(kinds, np.diff(shares.indptr)) * len(margin.levels) + shares.indices
    places, wanted = pd.factorize(pairs, sort=True)
    kind, level = np.divmod(wanted, len(margin.levels))
    new = table.iloc[np.unique(kinds, return_index=True)[1][kind]]
    new = new.assign(**{name: values.array[level] for name, values in margin.levels.items()})
    return new, sparse.csr_array((shares.data, places, shares.indptr), (len(rows), len(new)))
