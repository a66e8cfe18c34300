"""The fits of one model to many strata."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..errors import InputError, counted, listed
from ..inputs.columns.ids import canonical_order, distinct
from . import display, pooling
from .fit import Fit
from .grouping import Source, Standard
from .posterior import Levels
from .ranks_and_changes import Verbs


class Strata(Mapping[Any, Fit], Verbs):
    """A mapping from each stratum to its `Fit`, in the order of the strata, with their tables stacked.

    A key is a value of the one `by` column, or a tuple of values. `ranks`, `annual_change`, `contrast` and
    `reliability` pool the strata as if they were one fit. For one stratum alone, ask its own `Fit`.

    Attributes
    ----------
    by : list of str
        The columns that define the strata.
    failures : dict
        Why each stratum that has no fit failed.
    """

    def __init__(
        self, by: list[str], fits: dict[Any, Fit], positions: dict[Any, np.ndarray], failures: dict[Any, str]
    ) -> None:
        self.by, self.failures, self._fits, self._positions = by, failures, fits, positions

    def __getitem__(self, key: Any) -> Fit:
        key = key[0] if isinstance(key, tuple) and len(key) == len(self.by) == 1 else key
        if key in self.failures:
            raise KeyError(f"The stratum {key!r} failed: {self.failures[key]}")
        return self._fits[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def warnings(self) -> dict[Any, tuple[str, ...]]:
        """The warnings of each stratum that has any."""
        return {key: fit.warnings for key, fit in self.items() if fit.warnings}

    @property
    def simulated(self) -> bool:
        """Whether the data came from `al.simulate`."""
        return any(fit.simulated for fit in self.values())

    def summary(self) -> pd.DataFrame:
        """Return the fixed effects and hyperparameters, by stratum and then by `parameter`."""
        return self._stacked(lambda fit: fit.summary().rename_axis("parameter"))

    def effect(self, term: str, plus: str | None = None, *, part: str | None = None) -> pd.DataFrame:
        """Return `Fit.effect`, by stratum and then by id."""
        return self._stacked(lambda fit: fit.effect(term, plus, part=part))

    def rates(self) -> pd.DataFrame:
        """Return every row's rate, on the index of the table and in its order. Failed strata are left out."""
        return self._marked(self._by_row(lambda fit: fit.rates()))

    def aggregate(
        self,
        by: str | Sequence[str] | None = None,
        what: str = "rate",
        *,
        population: str | None = None,
        per: float = 1,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Pool rows as `Fit.aggregate` does, across strata too."""
        seed = next(iter(self.values()))._seed(seed)
        return self._marked(pooling.aggregate(self._all_rows(), by, what, population or self._weights, per, seed))

    def standardize(
        self,
        age: str,
        by: str | Sequence[str] | None = None,
        *,
        standard: Standard = "us2000",
        strata: str | Sequence[str] | None = None,
        population: str | None = None,
        per: float = 100_000,
    ) -> pd.DataFrame:
        """Return age-adjusted rates as `Fit.standardize` does, where each age may have had a fit of its own."""
        source = Source(self._fits, self._all_rows(), self.by, population or self._weights)
        return self._marked(source.standardize(age, by, standard, strata, per))

    @property
    def area(self) -> str | None:
        """The column that holds the areas, if the fits know of one."""
        return next(iter(self.values())).area

    def _source(self, what: str) -> Source:
        return Source(self._fits, self._all_rows(what), self.by, self._weights)

    def _area_levels(self) -> Levels:
        own = [fit._area_levels() for fit in self.values()]
        codes, ids = distinct([id for levels in own for id in levels.ids], "The strata")
        order, starts = canonical_order(ids), np.cumsum([0, *(len(levels.ids) for levels in own)])
        rows = np.concatenate([levels.codes + start for levels, start in zip(own, starts, strict=False)])
        return Levels(ids[order].rename(self.area), np.argsort(order)[codes[rows]])

    def _sizes(self) -> Array:
        return np.concatenate([fit._sizes() for fit in self.values()])

    @property
    def _fewest_people(self) -> float:
        return max(fit._fewest_people for fit in self.values())

    def _row_flags(self, min_population: float, min_precision: float) -> pd.DataFrame:
        return self._by_row(lambda fit: fit._row_flags(min_population, min_precision))

    def _by_row(self, table_of: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        order = np.argsort(np.concatenate([self._positions[key] for key in self]))
        return pd.concat([table_of(fit) for fit in self.values()]).iloc[order]

    @property
    def _weights(self) -> str | None:
        """The column of survey weights. Each fit rescaled its own weights, so pooling needs the originals."""
        record = next(iter(self.values()))._record
        return None if record.model else record.options.get("weights")

    def _all_rows(self, what: str = "Pooling") -> list[pooling.Rows]:
        if self.failures:
            raise InputError(f"Totals would be wrong without {listed(self.failures)}, which failed. See .failures.")
        next(iter(self.values()))._require_counts(what)
        return [fit._rows() for fit in self.values()]

    def _stacked(self, table_of: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        tables = [table_of(fit) for fit in self.values()]
        keys = [key if len(self.by) > 1 else (key,) for key in self]
        labels = pd.DataFrame(keys, columns=self.by).iloc[np.repeat(range(len(keys)), [len(each) for each in tables])]
        stacked = pd.concat(tables)
        levels = [values for _, values in (*labels.items(), *stacked.index.to_frame().items())]
        # Coded in order of appearance, so that age bands are not sorted as text and look-ups are quick.
        codes, ids = zip(*(pd.factorize(values) for values in levels), strict=True)
        return self._marked(stacked.set_axis(pd.MultiIndex(ids, codes, names=[values.name for values in levels])))

    def _lines(self) -> list[str]:
        first = next(iter(self.values()))
        head = [display.SIMULATED] * self.simulated + [
            first.formula,
            f"{counted(len(self), 'fit')} by {listed(self.by)}",
        ]
        lines = [" · ".join(head), *(f"Failed, {key!r}: {reason}" for key, reason in self.failures.items())]
        if self.warnings:
            lines.append(f"{len(self.warnings)} of them have warnings, in .warnings: {listed(self.warnings)}.")
        return lines

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        head, *warnings = self._lines()
        return display.as_card(escape(head) + display.as_warnings(warnings))
