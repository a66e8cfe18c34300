"""A cohort split into groups, and tables with a block of rows for each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..explore.totals import groups, members
from ..inputs.columns.cells import names
from ..inputs.columns.follow_up import FollowUp


class Cohort(NamedTuple):
    """The people of each group who were ever at risk, the columns that define the groups, and the time's name."""

    groups: dict[Any, FollowUp]
    by: list[str]
    time: str
    simulated: bool

    @property
    def causes(self) -> pd.Index:
        """The causes that anybody has."""
        return next(iter(self.groups.values())).causes

    def stack(self, table_of: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        """Join each group's table under its label. With no groups there is no such level."""
        tables = {key: table_of(key) for key in self.groups}
        table = pd.concat(tables, names=self.by) if self.by else next(iter(tables.values()))
        table.attrs["simulated"] = self.simulated
        return table


def split(data: pd.DataFrame, found: FollowUp, by: Any, time: str) -> Cohort:
    """Split the people by some columns."""
    (codes, index), found = groups(data.loc[found.observed], by), found.of(found.observed)
    parts = {key: found.of(rows) for key, rows in zip(index, members(codes), strict=True)}
    return Cohort(parts, names(by), time, bool(data.attrs.get("simulated")))


def asked_times(times: Any) -> np.ndarray:
    """Read one time or several."""
    asked = pd.to_numeric(pd.Series(np.ravel(times)), errors="coerce").to_numpy()
    if len(asked) == 0 or not (asked >= 0).all():
        raise InputError(f"Times must be numbers of at least 0, but are {times!r}.")
    return asked
