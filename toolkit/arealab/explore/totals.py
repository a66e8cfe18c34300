"""Adding counts up by group, without losing track of those that are suppressed or missing."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, counted, warn
from ..inputs.columns.cells import names, refuse_accidental_duplicates
from ..inputs.columns.dtypes import plain
from ..inputs.columns.validation import Observations, column, observations, refuse_empty, require_table

FEWEST_RELIABLE = 20  # cases; below this the relative standard error is over 22%


def read_counts(data: pd.DataFrame, count: str, population: str, bounded: bool = False) -> Observations:
    """Read checked counts and their populations."""
    require_table(data)
    if population is None:
        raise InputError("Name the column of populations.")
    found = observations(data, count, population, bounded)
    if any(
        plain(values).dtype.kind not in "iufm" for _, values in data.items()
    ):  # all-numeric rows can match by chance
        refuse_accidental_duplicates(data, count, population)
    # With nobody at risk, even a suppressed count must be 0.
    return found._replace(upper=np.where((found.size == 0) & found.censored, 0, found.upper))


def groups(data: pd.DataFrame, by: Any) -> tuple[np.ndarray, pd.Index]:
    """Return each row's group and the groups in order. With no `by`, all rows are one group."""
    keys = [column(data, key) for key in names(by)]
    for values in keys:
        refuse_empty(values)
    if not keys:
        return np.zeros(len(data), int), pd.Index(["all"])
    grouped = pd.Series(0, range(len(data))).groupby([key.reset_index(drop=True) for key in keys], observed=True)
    return grouped.ngroup().to_numpy(), grouped.size().index


def members(codes: np.ndarray, count: int = 0) -> list[np.ndarray]:
    """Return the row numbers of each group. `count` is the minimum number of groups, which may be empty."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=count))[:-1])


def warn_of_left_out(suppressed: np.ndarray, consequence: str) -> None:
    """Warn that suppressed counts were not used, and say what that does."""
    if suppressed.any():
        warn(f"Left out {counted(suppressed.sum(), 'suppressed count')}. They are the low ones, so {consequence}")


def reliability(found: Observations) -> np.ndarray:
    """Label each rate by how far it can be trusted."""
    labels = {
        "no population": found.size == 0,
        "missing": np.isnan(found.lower),
        "suppressed": found.censored,
        "unreliable": found.lower < FEWEST_RELIABLE,
    }
    return np.select(list(labels.values()), list(labels), "reliable").astype(object)


def marked(table: Any, data: pd.DataFrame) -> Any:
    """Copy the flag `attrs["simulated"]` from the data to a result."""
    if data.attrs.get("simulated"):
        table.attrs["simulated"] = True
    return table
