"""Ranks, annual changes, contrasts and reliability flags: the methods that `Fit` and `Strata` share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..errors import require_between, require_whole
from ..inputs.columns.cells import names
from . import changes, ranking, reliability
from .grouping import Source, Standard
from .posterior import Levels
from .summaries import summarize


class Verbs(ABC):
    """Ranks, changes, contrasts and flags, each worked out in every draw and then summarized."""

    def ranks(self, top: int = 10, age: str | None = None, *, standard: Standard = "us2000") -> pd.DataFrame:
        """Return the rank of each area's rate, where 1 is the highest.

        Parameters
        ----------
        top : int
            `p_top` is the probability of being among this many highest.
        age : str, optional
            A column of age bands. The rates are then age-adjusted. Otherwise they pool all of an area's rows.
        standard : str, Series or dict
            As in `al.standardize`. It is cut to the bands that the table has.

        Returns
        -------
        DataFrame
            By area: the summary of its rank, and `p_top`. An area with no rate has no rank, and takes no place
            from the others. Areas with equal rates share their places.
        """
        require_whole("top", top, 1)
        return self._marked(ranking.ranks(self._area_draws(age, standard), self._area_levels().ids, top))

    def annual_change(
        self,
        time: str,
        by: str | Sequence[str] | None = None,
        start: Any = None,
        end: Any = None,
        age: str | None = None,
        *,
        standard: Standard = "us2000",
    ) -> pd.DataFrame:
        """Return the change in the rate per year, in percent: −2 is a fall of 2% a year.

        In each draw a straight line is fitted to the log of each time's pooled rate, with every time counting equally.

        Parameters
        ----------
        time : str
            A column of years, dates, or spans such as "2010-2014". Gaps keep their length.
        by : str or list of str, optional
            Columns such as the area, for a change in each. By default, all rows together.
        start, end : optional
            The first and the last time to use. By default the table's.
        age, standard : optional
            As in `ranks`.

        Returns
        -------
        DataFrame
            By group: the summary, and `p_increase`, the probability that the rate rose.
        """
        source = self._source("annual_change")
        return self._marked(changes.annual_change(source, time, by, start, end, age, standard))

    def contrast(
        self,
        column: str,
        first: Any,
        second: Any,
        by: str | Sequence[str] | None = None,
        age: str | None = None,
        scale: str = "ratio",
        *,
        standard: Standard = "us2000",
    ) -> pd.DataFrame:
        """Compare the rate at the second value with that at the first: `("year", 2010, 2019)` is 2019 / 2010.

        Parameters
        ----------
        column : str
            Any column of the table, whether or not the model uses it.
        first, second
            Two of its values. The first is the reference. The rows of each are pooled by exposure.
        by : str or list of str, optional
            Columns such as the area, for a contrast in each. By default, all rows together.
        age, standard : optional
            As in `ranks`.
        scale : {"ratio", "difference"}
            The second over the first, or the second less the first in the units of `rates`.

        Returns
        -------
        DataFrame
            By group: the summary, and `p_higher`, the probability that the second is the higher.
        """
        source = self._source("contrast")
        return self._marked(changes.contrast(source, column, first, second, by, age, standard, scale))

    def reliability(
        self,
        min_population: float | None = None,
        min_precision: float = 1,
        *,
        by: str | Sequence[str] | None = None,
        age: str | None = None,
        standard: Standard = "us2000",
    ) -> pd.DataFrame:
        """Flag the rates that should not be published: each row's, or each area's or group's.

        Parameters
        ----------
        min_population : float, optional
            A rate is `small` if its rows' exposure adds up to less. By default 100, or no limit if the exposure is
            not a population, as with expected counts, surveys and Cox models. In MSTCAR a row is `small` if its
            area and group are in any year.
        min_precision : float
            The least `precision`, which is the median over the width of the 95% interval.
        by : str or list of str, optional
            Judge the pooled rates of these groups, such as the areas.
        age, standard : optional
            As in `ranks`. With no `by`, the groups are then the areas.

        Returns
        -------
        DataFrame
            With `precision`, `small`, and `reliable`: precise enough and not small. It is on the index of the data,
            like `rates`. For groups it begins with the summary of the rate that was judged.
        """
        fewest = self._fewest_people if min_population is None else min_population
        require_between("min_population", fewest, 0, np.inf, closed=True)
        require_between("min_precision", min_precision, 0, np.inf, closed=True)
        if by is None and age is None:
            return self._marked(self._row_flags(fewest, min_precision))
        if by is None or names(by) == [self.area]:
            groups, draws = self._area_levels(), self._area_draws(age, standard)
        else:
            source = self._source("reliability by anything but area")
            draws = source.rates(groups := source.groups(by), age, standard).draws()
        rates, small = summarize(draws, groups.ids, False), np.bincount(groups.codes, self._sizes(), len(groups.ids))
        return self._marked(rates.join(reliability.flags(rates, small < fewest, min_precision)))

    def _area_draws(self, age: str | None = None, standard: Standard = "us2000") -> Iterator[Array]:
        """Yield the rates of a few areas at a time, by chain, draw and area, with NaN where there is none."""
        return self._source("Pooling").rates(self._area_levels(), age, standard).draws()

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """Set `attrs["simulated"]` on a table of results, if the data were simulated."""
        if self.simulated:
            table.attrs["simulated"] = True
        return table

    @property
    @abstractmethod
    def simulated(self) -> bool:
        """Whether the data came from `al.simulate`."""

    @property
    @abstractmethod
    def area(self) -> str | None:
        """The column that holds the areas, if one is known."""

    @property
    @abstractmethod
    def _fewest_people(self) -> float:
        """The default of `min_population`."""

    @abstractmethod
    def _source(self, what: str) -> Source:
        """Return the rows to pool, or refuse `what` if they have no rates."""

    @abstractmethod
    def _area_levels(self) -> Levels:
        """Return the areas, and that of each row."""

    @abstractmethod
    def _sizes(self) -> Array:
        """Return each row's exposure, or 0 where it is unknown."""

    @abstractmethod
    def _row_flags(self, min_population: float, min_precision: float) -> pd.DataFrame:
        """Return `reliability` by row."""
