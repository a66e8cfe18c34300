"""Which measure a table allows: an age-adjusted rate, a ratio to expected counts, or only a crude rate."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, collected_warnings, warn
from ..explore.standardization import weighting
from ..inputs.ages import age_bounds
from ..inputs.columns import numbers
from ..prepare.tidying import Tidied
from ..prepare.vocabulary import is_named

STANDARD_NAMES = {
    "us2000": "the US 2000 standard population",
    "us2000_adults": "the adults of the US 2000 standard population",
    "who": "the WHO world standard population",
    "europe2013": "the 2013 European standard population",
    "pooled": "the combined population of all the areas",
}


class Measure(NamedTuple):
    """The headline: an "age-adjusted rate", a "ratio to expected", a "crude rate" or a "proportion".

    Only the first has an `age` column, a `standard` with its name, and `bands`, youngest first.
    """

    kind: str
    age: str | None = None
    standard: Any = None
    standard_name: str = ""
    bands: Sequence[str] = ()


def measure_of(tidied: Tidied, count: str, standard: str, bounded: bool) -> tuple[Measure, list[str]]:
    """Return the best measure that the table allows, and the cautions that go with it."""
    if not bounded and _are_expected(tidied, count):
        return Measure("ratio to expected", bands=[]), []
    if tidied.age is not None and (adjusted := _adjusted(tidied, tidied.age, standard)):
        return adjusted
    plural = "proportions" if bounded else "rates"
    caution = (
        f"These {plural} are crude: they are not adjusted for age. An area with older people can rank high for that "
        "reason alone. Counts and populations by age band would allow a fair comparison."
    )
    return Measure("proportion" if bounded else "crude rate", bands=[]), [caution]


def _are_expected(tidied: Tidied, count: str) -> bool:
    """Know expected counts by their name, or as fractions that add up to about the observed ones."""
    sizes, counts = numbers(tidied.data, tidied.size), numbers(tidied.data, count)
    known = ~np.isnan(sizes + counts)
    alike = abs(sizes[known].sum() - counts[known].sum()) < 0.02 * counts[known].sum()
    return is_named("expected", tidied.size) or bool(alike and (sizes[known] % 1 > 0).any())


def _adjusted(tidied: Tidied, age: str, standard: str) -> tuple[Measure, list[str]] | None:
    ages = tidied.data[age].drop_duplicates()
    try:
        bands = [str(band) for band in age_bounds(ages).index]
    except InputError:
        warn(f"The numbers in {age!r} are not single years of age. To adjust for age, write bands such as '45-54'.")
        return None
    # Groups that are numbered from 1 are no ages, and so have no place in a published standard.
    numbered = ages.dtype.kind in "if" and ages.min() <= 1 and ages.max() < 25
    choices = [standard, *["us2000_adults"] * (standard == "us2000")] * (not numbered)
    for choice in (*choices, "pooled"):
        try:
            with collected_warnings() as pooled:
                weighting(ages.to_frame(), np.ones(len(ages)), age, choice)
        except InputError:
            continue
        cautions = ["The standard population does not tell some of the age bands apart, so they share one weight."]
        cautions *= bool(pooled)
        if choice == "pooled" != standard:
            cautions.append(
                f"The age bands do not line up with those of {STANDARD_NAMES[standard]}, so the rates are adjusted to "
                f"{STANDARD_NAMES[choice]}. They cannot be compared with published age-adjusted rates."
            )
        return Measure("age-adjusted rate", age, choice, STANDARD_NAMES[choice], bands), cautions
    return None
