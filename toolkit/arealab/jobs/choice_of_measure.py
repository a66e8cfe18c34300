"""Which measure a table allows: an age-adjusted rate, a ratio to expected counts, or only a crude rate."""

import numpy as np

from ..errors import InputError, collected_warnings, warn
from ..exports.report.measure import CRUDE, CRUDE_CAUTION, PROPORTION, RATIO, STANDARD_NAMES, Measure, adjusted
from ..inputs.columns.ages import age_bounds
from ..inputs.columns.validation import numbers
from ..prepare.tidying import Tidied
from ..prepare.vocabulary import is_named
from ..prepare.years_and_ages import are_numbered


def measure_of(tidied: Tidied, count: str, standard: str, bounded: bool) -> tuple[Measure, list[str]]:
    """Return the best measure that the table allows, and its cautions. `bounded` is true for a binomial family."""
    if not bounded and _are_expected(tidied, count):
        return Measure(RATIO), []
    if tidied.age is not None and (found := _adjusted(tidied, tidied.age, standard)):
        return found
    return Measure(PROPORTION if bounded else CRUDE), [CRUDE_CAUTION]


def _are_expected(tidied: Tidied, count: str) -> bool:
    """Tell whether the sizes are expected counts: by name, or as non-integers that sum to about the observed total."""
    sizes, counts = numbers(tidied.data, tidied.size), numbers(tidied.data, count)
    known = ~np.isnan(sizes + counts)
    alike = abs(sizes[known].sum() - counts[known].sum()) < 0.02 * counts[known].sum()
    return is_named("expected", tidied.size) or bool(alike and (sizes[known] % 1 > 0).any())


def _adjusted(tidied: Tidied, age: str, standard: str) -> tuple[Measure, list[str]] | None:
    ages = tidied.data[age].drop_duplicates()
    try:
        age_bounds(ages)
    except InputError:
        warn(f"The numbers in {age!r} are not single years of age. To adjust for age, write bands such as '45-54'.")
        return None
    # Group numbers (1, 2, 3, ...) are not ages, so they cannot be matched to a published standard.
    numbered = are_numbered(ages)
    choices = [standard, *["us2000_adults"] * (standard == "us2000")] * (not numbered)
    for choice in (*choices, "pooled"):
        try:
            with collected_warnings() as pooled:
                measure = adjusted(ages.to_frame(), age, choice)
        except InputError:
            continue
        cautions = ["The standard population does not tell some of the age bands apart, so they share one weight."]
        cautions *= bool(pooled)
        if choice == "pooled" != standard:
            cautions.append(
                f"The age bands do not line up with those of {STANDARD_NAMES[standard]}, so the rates are adjusted to "
                f"{STANDARD_NAMES[choice]}. They cannot be compared with published age-adjusted rates."
            )
        return measure, cautions
    return None
