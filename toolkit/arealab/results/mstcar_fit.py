"""The `Fit` of an MSTCAR model, with the summaries of the paper."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import arealab

from ..engine.compiled import Array
from ..engine.mstcar.covariances import yearly_covariances
from ..errors import InputError, listed, require_between, require_whole
from ..inputs.columns import covariates
from ..inputs.columns.ids import join
from ..inputs.columns.validation import column, require_table
from .panel_fit import PanelFit
from .parameter_names import WALK_SD, parameter_places
from .pooling import Rows
from .posterior import Levels
from .record import ALL
from .reliability import FEWEST_PEOPLE
from .summaries import summarize

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIELD, NOISE = "field", "noise"


class MstcarFit(PanelFit):
    """A `Fit` from `al.fit_mstcar`.

    `effect` takes `"Intercept"` or a covariate, by group and time, and `"field"` (Z) or `"noise"`, by area, group
    and time. `predict` fills in cells, but does not forecast. `map` and `explore` show the groups side by side.
    """

    @property
    def structure(self) -> str:
        """One of "nonseparable", "separable", "independent" and "smooth"."""
        return self._record.options["structure"]

    @property
    def groups(self) -> pd.Index:
        """The groups, in order."""
        return self._axes[1].ids.copy()

    def cell_rates(self, times: Any = None) -> pd.DataFrame:
        """Return the rates by area, group and time, at some `times` or all.

        A cell that has no row is predicted if the model has no covariates, and is otherwise empty.
        """
        cells = self._grid[..., self._time_places(times)].ravel()
        index = self._posterior.terms[FIELD].levels.ids[cells]
        return self._summarized((self._cell_draws(cells[chunk]) for chunk in self._posterior.chunks(len(cells))), index)

    def declines(self, first: Any = None, last: Any = None) -> pd.DataFrame:
        """Return the percentage by which each area's rate fell, in each group, with the `probability` that it did.

        Parameters
        ----------
        first, last : optional
            The two times. By default the ends of the panel.
        """
        start = 0 if first is None else self._time_places([first])[0]
        end = len(self.times) - 1 if last is None else self._time_places([last])[0]
        if start >= end:
            raise InputError(f"A decline needs an earlier and a later time, among {listed(self.times, 3)}.")
        before, after, shares = self._grid[..., start].ravel(), self._grid[..., end].ravel(), []

        def falls() -> Iterator[Array]:
            for chunk in self._posterior.chunks(len(before)):
                values = 100 * (1 - self._cell_draws(after[chunk]) / self._cell_draws(before[chunk]))
                shares.append(np.where(np.isnan(values[0, 0]), np.nan, np.mean(values > 0, axis=(0, 1))))
                yield values

        table = self._summarized(falls(), self._posterior.terms[FIELD].levels.ids[before].droplevel(2))
        return table.assign(probability=np.concatenate(shares))

    def variances(self) -> pd.DataFrame:
        """Return the diagonal of Σ by group and time: an area's variance given its neighbors, times their number."""
        values = np.diagonal(self._covariances, 0, -2, -1).swapaxes(-1, -2)
        return self._summarized([values.reshape(*values.shape[:2], -1)], self._by_group_and_time)

    def correlations(self) -> pd.DataFrame:
        """Return the correlation between the fields of each pair of groups, by time."""
        (ones, others), groups = np.triu_indices(len(self.groups), 1), self.groups
        if len(ones) == 0:
            raise InputError("A correlation needs two groups, and this fit has one.")
        sds = np.sqrt(np.diagonal(self._covariances, 0, -2, -1))
        values = (self._covariances[..., ones, others] / sds[..., ones] / sds[..., others]).swapaxes(-1, -2)
        pairs = pd.Index([f"{groups[one]} and {groups[other]}" for one, other in zip(ones, others, strict=True)])
        index = pd.MultiIndex.from_product([pairs.rename("groups"), self.times])
        return self._summarized([values.reshape(*values.shape[:2], -1)], index)

    def moran(self) -> pd.DataFrame:
        """Return the posterior of Moran's I of the rates by group and time, with binary weights.

        The prior makes neighbors alike, so where counts are low this is partly the model's doing.
        """
        adjacency = self._require_areas().adjacency
        assert adjacency is not None

        def statistic(rates: Array, areas: Array) -> Array:
            weights, deviations = adjacency[areas][:, areas], (rates - rates.mean(axis=1, keepdims=True)).T
            ratio = np.sum(deviations * (weights @ deviations), axis=0) / np.sum(deviations**2, axis=0)
            return ratio * len(areas) / (weights.sum() or np.nan)

        return self._over_maps(statistic)

    def sextile_ratios(self) -> pd.DataFrame:
        """Return the mean rate of the highest sixth of the areas over that of the lowest, ranked in each draw."""

        def statistic(rates: Array, areas: Array) -> Array:
            ordered, sixth = np.sort(rates, axis=1), max(round(len(areas) / 6), 1)
            return ordered[:, -sixth:].mean(axis=1) / ordered[:, :sixth].mean(axis=1)

        return self._over_maps(statistic)

    def dic_by_group(self) -> pd.DataFrame:
        """Return each group's `dic`, and their sum as "overall"."""
        by_row = self._criteria.by_row["dic"]
        totals = np.bincount(self._axes[1].codes[by_row.index], by_row, len(self.groups))
        index = pd.Index([*self.groups, "overall"], name=self.groups.name)
        return self._marked(pd.DataFrame({"dic": [*totals, totals.sum()]}, index))

    def synthetic(self, copies: int = 1, *, suppressed_only: bool = False, seed: int | None = None) -> pd.DataFrame:
        """Return tables of made-up counts, each drawn from the rates of one posterior draw.

        They carry no formal guarantee of privacy: a large area's synthetic count is close to its real one.

        Parameters
        ----------
        copies : int
            How many tables. To carry the uncertainty over, analyze each and combine the results.
        suppressed_only : bool
            Keep the known counts, and fill in only the rest, within their bounds.
        seed : int, optional
            By default the fit's.

        Returns
        -------
        DataFrame
            `copy`, area, group, time, population, the count, and whether it is `synthetic`. Other columns are left
            out, since a crude rate would give the real count away.
        """
        require_whole("copies", copies, 1)
        rng, rows, record = np.random.default_rng(self._seed(seed)), self._rows(), self._record
        total, known = rows.posterior.size, rows.observations.counts
        made = np.isnan(known) | (not suppressed_only)
        wanted = np.flatnonzero(made & ~np.isnan(rows.observations.size))
        keys = self._table[[*(axis.ids.name for axis in self._axes if axis.ids[0] != ALL), record.size]]
        tables = []
        for number, draw in enumerate(rng.choice(total, copies, replace=copies > total), 1):
            counts, one = known.copy(), rows._replace(posterior=rows.posterior.subset(np.array([draw])))
            counts[wanted] = one.counts(wanted, rng, suppressed_only)[0, 0]
            tables.append(keys.assign(**{record.count: pd.array(counts, "Int64"), "synthetic": made}))
            tables[-1].insert(0, "copy", number, allow_duplicates=True)
        table = pd.concat(tables, ignore_index=True)
        table.attrs["simulated"] = True
        return table

    def map(self, shapes: Any = None, id: str | None = None, **options: Any) -> "Figure":
        """Draw the rates by group and time, and their declines. See `al.plots.group_maps`."""
        return arealab.plots.group_maps(self, shapes, id, **options)

    def explore(self, shapes: Any = None, id: str | None = None, **options: Any) -> Any:
        """Show a map for each group, with a slider for time. See `al.widgets.explore_groups`."""
        return arealab.widgets.explore_groups(self, shapes, id, **options)

    @property
    def _axes(self) -> Sequence[Levels]:
        return self._posterior.terms[FIELD].axes

    @property
    def _time_axis(self) -> Levels:
        return self._axes[2]

    @property
    def _by_group_and_time(self) -> pd.Index:
        return self._posterior.terms["Intercept"].levels.ids

    @property
    def _headline(self) -> list[str]:
        return [name for name in self._posterior.names if name.partition("[")[0] in ("tau", "rho") or name == WALK_SD]

    @cached_property
    def _grid(self) -> Array:
        """The number of each cell, by area, group and time."""
        lengths = self._posterior.terms[FIELD].lengths
        return np.arange(np.prod(lengths)).reshape(lengths)

    @cached_property
    def _row_of_cell(self) -> Array:
        rows = np.full(self._grid.size, -1)
        rows[self._posterior.terms[FIELD].levels.codes] = np.arange(len(self._index))
        return rows

    def _on_grid(self, values: Array) -> Array:
        """Arrange a value for each row by area, group and time, with NaN where there is no row."""
        return np.append(values, np.nan)[self._row_of_cell].reshape(self._grid.shape)

    def _small(self, min_population: float) -> Array:
        require_between("min_population", min_population, 0, np.inf, closed=True)
        return np.asarray((self._on_grid(self._observations.size) < min_population).any(axis=2))

    @property
    def _fewest_people(self) -> float:
        return FEWEST_PEOPLE

    def _small_rows(self, min_population: float) -> Array:
        return self._small(min_population)[self._axes[0].codes, self._axes[1].codes]

    def _cell_draws(self, cells: Array) -> Array:
        posterior, rows = self._posterior, self._row_of_cell[cells]
        total = np.zeros((*posterior.parameters.shape[:2], len(cells)))
        for name, term in posterior.terms.items():
            effect = posterior.effect(name, cells % len(term.levels.ids))
            total += effect if term.slope is None else effect * np.where(rows < 0, np.nan, term.slope.values[rows])
        return self._family.inverse_link(total)

    def _summarized(self, chunks: Any, index: pd.Index) -> pd.DataFrame:
        return self._marked(summarize(chunks, index, True))

    def _over_maps(self, statistic: Callable[[Array, Array], Array]) -> pd.DataFrame:
        """Summarize a function of each map's rates, by draw and area, and of the areas, which are those with a row."""
        values = []
        for cells in self._grid.reshape(len(self._grid), -1).T:
            areas = np.flatnonzero(self._row_of_cell[cells] >= 0)
            values.append(statistic(self._cell_draws(cells[areas]).reshape(-1, len(areas)), areas))
        draws = np.column_stack(values).reshape(*self._posterior.parameters.shape[:2], -1)
        return self._summarized([draws], self._by_group_and_time)

    @cached_property
    def _covariances(self) -> Array:
        """The blocks on the diagonal of Σ, by chain, draw and time."""
        count, years, fixed = len(self.groups), len(self.times), self._record.options["rho"]
        places = parameter_places(self.structure, self.groups, self.times, [], fixed is None and years > 1)
        shape = self._posterior.parameters.shape[:2]
        full = np.zeros((*shape, (2 + (1 + years) * count) * count + 1))
        full[..., list(places.values())] = self._posterior.parameters[..., : len(places)]
        rho = full[..., count : 2 * count]
        upper = full[..., (2 + count) * count : -1].reshape(*shape, years, count, count)
        if self.structure == "separable":
            rho[:], upper[:] = rho[..., :1].copy(), upper[:, :, :1].copy()
        return yearly_covariances(upper + np.triu(upper, 1).mT, rho if fixed is None else np.array(fixed))

    def _rows(self, new: pd.DataFrame | None = None, sized: bool = False, seed: int | None = None) -> Rows:
        if new is None:
            return super()._rows()
        require_table(new)
        _, groups, times = (axis.ids for axis in self._axes)
        terms = covariates.plain_terms(self._record.options["covariates"], self._table)
        slopes = dict(term.slope for term in self._posterior.terms.values() if term.slope is not None)
        known = {
            name: values.to_numpy() for name, values in self._new_covariates(terms, new, pd.DataFrame(slopes)).items()
        }
        known |= {ids.name: ALL for ids in (groups, times) if ids[0] == ALL}
        if groups[0] != ALL:
            join(column(new, groups.name), groups, "the fit")
        self._require_known_times(new)
        return super()._rows(new.assign(**known), sized, seed)._replace(table=new)
