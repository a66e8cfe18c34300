"""Laying a table out as a full grid of areas, groups and evenly spaced times."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..engine.latent.families import Family
from ..engine.latent.likelihoods import Likelihood
from ..errors import InputError, counted, listed
from ..inputs.columns import even_steps
from ..inputs.columns.ages import parse_band
from ..inputs.columns.cells import refuse_duplicates
from ..inputs.columns.ids import canonical_order, distinct
from ..inputs.columns.validation import Observations, column
from ..inputs.graphs.neighbors import Adjacency
from ..results.posterior import GROUPS, STEPS, Levels
from ..results.record import ALL
from .latent.levels import Geography, locate

COLLINEAR = 1e-7  # a covariate with less than this share of its length to itself is refused


class Panel(NamedTuple):
    """The three axes. One that the table lacks has the single id `ALL`."""

    geography: Geography
    graph: Adjacency
    areas: Levels
    groups: Levels
    times: Levels

    @property
    def shape(self) -> tuple[int, int]:
        """The number of areas, and of times × groups."""
        return len(self.areas.ids), len(self.times.ids) * len(self.groups.ids)

    @property
    def columns(self) -> Array:
        """Each row's place among the times and groups, with the groups varying fastest."""
        return self.times.codes * len(self.groups.ids) + self.groups.codes

    @property
    def notes(self) -> list[str]:
        """Say how many cells have no row."""
        absent = int(np.prod(self.shape)) - len(self.columns)
        return [f"The table has no row for {counted(absent, 'cell')}, taken as unknown."] * (absent > 0)

    def spread(self, values: Array, empty: Any) -> Array:
        """Put a value for each row on the grid."""
        grid = np.full(self.shape, empty, float)
        grid[self.areas.codes, self.columns] = values
        return grid

    def likelihood(self, family: Family, observations: Observations) -> Likelihood:
        """Return a factor for every cell of the grid. One with no count is 0 cases among nobody."""
        known = (np.where(observations.informative, values, 0) for values in observations)
        return family.likelihood(*(self.spread(values, 0).ravel() for values in known))

    def label(self, column: int) -> str:
        """Name a group and time, for a message."""
        places = zip((self.times, self.groups), divmod(column, len(self.groups.ids)), strict=True)
        named = [f"{axis.ids.name} = {listed(axis.ids[[place]])}" for axis, place in places if axis.ids[0] != ALL]
        return " and ".join(named) or "all rows are taken together"


def lay_out(data: pd.DataFrame, graph: Any, area: str | None, group: str | None, time: str | None, more: str) -> Panel:
    """Place each row, refusing duplicate cells and uneven times. `more` names the options that tell rows apart."""
    if graph is None or area is None:
        raise InputError("This model needs the neighbors, from al.neighbors, and the column of areas as area=.")
    keys = [column(data, key).name for key in (area, group, time) if key is not None]
    if len(set(keys)) < len(keys):
        raise InputError(f"The same column is named twice among {listed(keys)}.")
    geography = locate([], data, graph, area)
    assert geography.areas is not None and geography.graph is not None
    groups, times = (
        Levels(pd.Index([ALL], name=f"({role})"), np.zeros(len(data), int))
        if name is None
        else order(column(data, name))
        for role, name, order in (("group", group, _groups), ("time", time, _times))
    )
    panel = Panel(geography, geography.graph, geography.areas, groups, times)
    cells = pd.factorize(panel.areas.codes * panel.shape[1] + panel.columns)[0]
    refuse_duplicates(data, keys, f"Drop the copies, sum them, or name what tells them apart in {more}.", cells)
    return panel


def _groups(values: pd.Series) -> Levels:
    codes, ids = distinct(values, f"Column {values.name!r}")
    bands = [parse_band(label) for label in ids]
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        order = np.argsort(values.cat.categories.get_indexer(ids))
    elif None not in bands:
        order = np.lexsort([np.argsort(canonical_order(ids)), np.array([band[0] for band in bands if band])])
    else:
        order = canonical_order(ids)
    return Levels(ids[order].rename(values.name), np.argsort(order)[codes])


def _times(values: pd.Series) -> Levels:
    ids, codes, _ = even_steps.lay_out(values)
    if len(seen := np.unique(codes)) < len(ids):
        raise InputError(
            f"The values of {values.name!r} are not evenly spaced: there are no rows for {listed(ids.delete(seen))}. "
            "This model has coefficients for every step. Keep an unbroken run, or pool into equal periods."
        )
    return Levels(ids.rename(values.name), codes, STEPS if len(ids) > 1 else GROUPS)
