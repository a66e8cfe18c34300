"""Which measure a report leads with."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, collected_warnings, warn
from ...explore.standardization import weighting
from ...inputs.columns.ages import age_bounds
from ...inputs.columns.validation import column
from ...results.fit import Fit
from ...results.privacy import used_columns
from ...results.record import COX
from ...results.reliability import has_populations

ADJUSTED, RATIO, CRUDE, PROPORTION = "age-adjusted rate", "ratio to expected", "crude rate", "proportion"
HAZARD_RATIO, MEAN_COUNT = "hazard ratio", "mean count"
CRUDE_CAUTION = (
    "These figures are crude: they are not adjusted for age. An area can rank high only because its people are older, "
    "so this is no map of risk. Counts and populations by age band would allow a fair comparison."
)
BIRTHS_CAUTION = "These figures are crude: they do not allow for differences in the mothers' ages, or in anything else."
STANDARD_NAMES = {
    "us2000": "the US 2000 standard population",
    "us2000_adults": "the adults of the US 2000 standard population",
    "who": "the WHO world standard population",
    "europe2013": "the 2013 European standard population",
    "pooled": "the combined population of all the areas",
}
_AGE, _TIME = r"(?i)(?<![a-z])age", r"(?i)(?<![a-z])(year|period|time|date|month)"


class Measure(NamedTuple):
    """What a report estimates. Only an age-adjusted rate has an `age` column, a `standard`, and `bands`.

    The bands run from youngest to oldest.
    """

    kind: str
    age: str | None = None
    standard: Any = None
    bands: Sequence[str] = ()

    def __str__(self) -> str:
        return f"the {self.kind}" + ("" if self.age is None else f" for {self.ages}, to {self.standard_name}")

    @property
    def standard_name(self) -> str:
        """The standard, as a sentence would name it."""
        return STANDARD_NAMES[self.standard] if isinstance(self.standard, str) else "the analyst's standard population"

    @property
    def ages(self) -> str:
        """The ages that the bands span, in words."""
        if self.standard_name == STANDARD_NAMES["pooled"] and all(band.isdecimal() for band in self.bands):
            return f"the age groups {self.bands[0]} to {self.bands[-1]}"  # which may be codes, and not years
        bounds = age_bounds(self.bands)
        first, last = bounds["first"].min(), bounds["last"].max()
        if np.isinf(last):
            return f"ages {first:.0f} and over" if first else "all ages"
        return f"ages {first:.0f} to {last:.0f}"


def adjusted(data: pd.DataFrame, age: str, standard: Any) -> Measure:
    """Return the rate that is adjusted over a table's bands, or say why the standard does not fit them."""
    weighting(data, np.ones(len(data)), age, standard)
    return Measure(ADJUSTED, age, standard, [str(band) for band in age_bounds(column(data, age).unique()).index])


def measure_of(fit: Fit, age: str | None, standard: Any) -> Measure:
    """Return the best measure that a fit allows. With no `age`, look among its model's columns for age bands."""
    if age is not None:
        fit._area_draws(age, standard)  # raises if the rates cannot be adjusted
        with collected_warnings():  # given when the rates are worked out
            return adjusted(fit._table, age, standard)
    if fit.family == COX:
        return Measure(HAZARD_RATIO)
    if not fit._family.bounded and not has_populations(fit._record, fit._observations):
        return Measure(RATIO if fit._record.size is not None else MEAN_COUNT)
    # Ages that are plain numbers could be the codes of groups.
    if (age := model_column(fit, _AGE)) is not None and fit._table[age].dtype.kind not in "iuf":
        try:
            with collected_warnings():
                return adjusted(fit._table, age, standard)
        except InputError as error:
            warn(f"The report is not adjusted for {age!r}. {error}")
    return Measure(PROPORTION if fit._family.bounded else CRUDE)


def model_column(fit: Fit, pattern: str = _TIME) -> str | None:
    """Return the first model column that varies within areas and whose name matches, by default a time column."""
    outcomes = fit._record.count, fit._record.size, fit.area
    names = [name for name in used_columns(fit) if name not in outcomes and re.search(pattern, str(name))]
    names = [name for name in names if not str(name).endswith(("_min", "_max"))]
    if pattern == _TIME:  # as in "Ten-Year Age Groups"
        names = [name for name in names if not re.search(_AGE, str(name))]
    varied = [name for name in names if fit._table.groupby(fit._area_levels().codes)[name].nunique().max() > 1]
    return varied[0] if varied and fit.family != COX else None
