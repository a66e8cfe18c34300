"""The rates of groups of rows, crude or age-adjusted, from one fit or from the fits of several strata."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ..engine.compiled import Array
from ..errors import InputError, counted, listed, require_between, warn
from ..inputs.columns.cells import names
from . import missing_bands
from .pooling import Rows, pool, shares, stacked
from .posterior import CHUNK_VALUES, Levels
from .privacy import predictor_columns
from .summaries import summarize

if TYPE_CHECKING:
    from .fit import Fit

Standard: TypeAlias = str | pd.Series | Mapping[Any, float]


class GroupRates(NamedTuple):
    """Each group's rate as a weighted sum of the rows' rates. A group that is not `known` has NaN."""

    sets: Sequence[Rows]
    weights: sparse.csr_array
    known: Array

    def draws(self) -> Iterator[Array]:
        """Yield the rates of a few groups at a time, by chain, draw and group."""
        chunks = self.sets[0].posterior.chunks(len(self.known))
        for chunk, rates in zip(chunks, pool(self.sets, self.weights), strict=True):
            rates[..., ~self.known[chunk]] = np.nan
            yield rates

    def blocks(self, width: int) -> Iterator[tuple[slice, Array]]:
        """Yield rates in blocks of `width` consecutive groups, such as one area's years, a few blocks at a time.

        Each item is the slice of blocks, and their rates by chain, draw, block and position in the block.
        """
        step = max(1, CHUNK_VALUES // (width * self.sets[0].posterior.size))
        for first in range(0, len(self.known) // width, step):
            own = slice(first * width, (first + step) * width)
            rates = np.concatenate(list(GroupRates(self.sets, self.weights[own], self.known[own]).draws()), axis=2)
            yield slice(first, first + step), rates.reshape(*rates.shape[:2], -1, width)


@dataclass(frozen=True, eq=False)
class Source:
    """Rows to pool, and the fits that can predict more of them.

    Attributes
    ----------
    fits, sets
        Each stratum's fit by its key, and its rows.
    strata
        The columns that make up a key. A single fit has none.
    population
        A column to weigh the rows by, in place of their exposure.
    seed
        For predictions. By default each fit's.
    """

    fits: Mapping[Any, "Fit"]
    sets: Sequence[Rows]
    strata: Sequence[str] = ()
    population: str | None = None
    seed: int | None = None

    @property
    def table(self) -> pd.DataFrame:
        """The rows of each set in turn."""
        return self._stacked[0]

    def groups(self, by: Any) -> Levels:
        """Return the combinations of some columns, or one group of all rows."""
        from ..explore.totals import groups  # exploring is slow to import

        codes, index = groups(self.table, by)
        return Levels(index, codes)

    def rates(self, groups: Levels, age: str | None = None, standard: Any = None, strata: Any = None) -> GroupRates:
        """Return each group's exposure-weighted rate, or with `age` its directly standardized rate.

        A row whose code is negative is in no group.
        """
        if age is not None:
            return self._adjusted(groups, age, standard, strata)
        count = len(groups.ids)
        weights = shares(np.where(groups.codes < 0, count, groups.codes), self._stacked[1], count + 1)[:count]
        return GroupRates(self.sets, weights, np.isin(np.arange(count), groups.codes))

    def standardize(self, age: str, by: Any, standard: Any, strata: Any, per: float) -> pd.DataFrame:
        """Summarize each group's directly standardized rate."""
        require_between("per", per, 0, np.inf)
        groups = self.groups(by)
        draws = self._adjusted(groups, age, standard, strata).draws()
        return summarize((per * rates for rates in draws), groups.ids, False)

    @cached_property
    def _stacked(self) -> tuple[pd.DataFrame, Array]:
        table, sizes = stacked(self.sets, self.population)
        return table, np.nan_to_num(sizes)

    def _adjusted(self, groups: Levels, age: str, standard: Any, strata: Any) -> GroupRates:
        from ..explore.standardization import weighting

        (table, sizes), count, sets = self._stacked, len(groups.ids), list(self.sets)
        slots, places, weights = weighting(table, sizes, age, standard, strata)
        codes, weights = groups.codes, weights.ravel()
        # A stratum that no group has in some band gets no weight there.
        absent = np.tile((weights[places] > 0) & np.isin(np.arange(len(places)), slots), (count, 1))
        absent[codes[codes >= 0], slots[codes >= 0]] = False
        first = next(iter(self.fits.values()))
        read = [*self.strata, *first._table.columns.intersection(predictor_columns(first), sort=False)]
        roles = missing_bands.roles(table, slots, read, [age, *names(strata)], first.area)
        if absent.any():
            missing_bands.refuse_groups_of_ages(table, slots, groups.ids.names)
            try:
                added = missing_bands.placeholders(table, sizes, slots, groups, absent, roles)
                predicted, order = self._predicted(added.table)
            except InputError as error:
                reason = str(error)
            else:
                sets += predicted
                pairs = zip((codes, slots, sizes), added[1:], strict=True)
                codes, slots, sizes = (np.append(ours, theirs[order]) for ours, theirs in pairs)
                absent[added.codes, added.slots] = False
                reason = "They have no rows at all, and the model needs more than their ids."
            if (short := absent.any(axis=1)).any():
                warn(
                    f"No age-adjusted rate for {counted(short.sum(), 'group')} with no rows in some band of {age!r}: "
                    f"{listed(groups.ids[short])}. {reason} Add the rows with empty counts, and fit again."
                )
        if roles.ignore_age and len(places) > 1:
            warn(f"The model does not use {age!r}, so this is not adjusted for age. Add a term such as rw1({age}).")
        cells = np.where(codes < 0, count * len(weights), codes * len(weights) + places[slots])
        across = sparse.kron(sparse.eye_array(count), weights.reshape(1, -1), "csr")
        within = shares(cells, sizes, across.shape[1] + 1)[:-1]
        return GroupRates(sets, sparse.csr_array(across @ within), absent.sum(axis=1) == 0)

    def _predicted(self, new: pd.DataFrame) -> tuple[list[Rows], Array]:
        """Predict each new row with its stratum's fit. Return the sets of rows, and their positions in `new`."""
        from ..explore.totals import groups

        if len(new) == 0:
            return [], np.arange(0)
        codes, keys = groups(new, self.strata)
        if self.strata and (strays := [key for key in keys if key not in self.fits]):
            raise InputError(f"There is no fit for {listed(strays)}.")
        fits = [self.fits[key] for key in keys] if self.strata else self.fits.values()
        sets = [fit._rows(new[codes == number], seed=self.seed) for number, fit in enumerate(fits)]
        return sets, np.argsort(codes, kind="stable")
