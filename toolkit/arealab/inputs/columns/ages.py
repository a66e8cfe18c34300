"""Age bands: parsing labels such as "85+", ordering them, and checking for gaps and overlaps."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listed
from .cells import cell_codes, names
from .ids import spelling
from .validation import column, refuse_rows, require_table

_NOISE = re.compile(
    r"^y_|^age [a-z ]+[,:]|^\[(?=[^,]*$)|(?<!inf)\]$|\b(?:aged?|ages|of|old|de|from)\b"
    r"|(?<![a-z])(?:years?|yrs?|y|a[nñ]os?|ans?|anni|år|jaar|jahren?|jahre?)(?![a-z])|\s"
)
_AND, _OVER = "and|or|&|e|et|ou|o|und|oder|og|eller|en", "over|older|above|up|more|plus|più|mehr|älter|eldre|äldre"
_AGE = "([0-9]{1,3})"
_HALF_OPEN = rf"\[{_AGE},{_AGE}\)|{_AGE}(?:[-–]|to|bis)(?:<|under|unter){_AGE}|{_AGE}tot{_AGE}"  # [5,10), 5 to <10
# Each pattern for a band, and a function from its numbers to the first and last whole year of age.
_FORMS: dict[str, Any] = {
    _AGE: lambda age: (age, age),
    f"{_AGE}(?:[-–—_]|to|through|a|à|bis){_AGE}": lambda first, last: (first, last),
    _HALF_OPEN: lambda first, end: (first, end - 1),
    f"(?:<|under|below|lessthan|youngerthan|lt|menor(?:es)?|menos|moins|unter){_AGE}": lambda end: (0, end - 1),
    f"(?:<=|≤|upto|finoa){_AGE}|{_AGE}(?:and|or)(?:under|younger|less)": lambda last: (0, last),
    rf"(?:>=|≥|ge){_AGE}|{_AGE}(?:\+|plus|e?mais|m[aá]s|ouder|(?:{_AND})(?:{_OVER}))"
    rf"|\[{_AGE},inf[\])]": lambda first: (first, np.inf),
    f"(?:>|over|above|olderthan){_AGE}": lambda before: (before + 1, np.inf),
}


def parse_band(label: Any) -> tuple[float, float] | None:
    """Return the first and last whole year of an age band, or None if the label is not one."""
    if isinstance(label, pd.Interval):  # from pd.cut
        first = np.ceil(label.left) if label.closed_left else np.floor(label.left) + 1
        return max(first, 0), np.floor(label.right) if label.closed_right else np.ceil(label.right) - 1
    text = _NOISE.sub("", spelling(label).lower())
    for form, bounds in _FORMS.items():
        if found := re.fullmatch(form, text):
            first, last = bounds(*(int(age) for age in found.groups() if age))
            return (first, last) if first <= last else None
    return None


def age_bounds(labels: Iterable[Any]) -> pd.DataFrame:
    """Read age bands such as `<1`, `1-4 years`, `85+` and `85 years and over`.

    Parameters
    ----------
    labels : iterable
        Repeats are fine. Bands that overlap or leave a gap are an error.

    Returns
    -------
    DataFrame
        By label, youngest first: the `first` and `last` whole year of age. An open band's last is infinite.
    """
    parsed = {label: parse_band(label) for label in dict.fromkeys(labels)}
    if unread := [label for label, bounds in parsed.items() if bounds is None]:
        raise InputError(
            f"Cannot read the age bands {listed(unread)}. Write them as '<1', '1-4' or '85+', and drop rows for all "
            "ages or for unknown age. A band such as '01-Apr' is a spreadsheet's doing: export it again as text."
        )
    table = pd.DataFrame(list(parsed.values()), list(parsed), ["first", "last"])
    table = table.sort_values(["first", "last"], kind="stable")
    for (younger, _, end), (older, start, _) in itertools.pairwise(table.drop_duplicates().itertuples()):
        if start <= end:
            raise InputError(
                f"The age bands {younger!r} and {older!r} overlap at age {start:g}. Drop subtotals, and write each "
                "band with its last age included, as in '0-4' and '5-9'."
            )
        if start > end + 1:
            ages = f"age {end + 1:g}" if start == end + 2 else f"ages {end + 1:g} to {start - 1:g}"
            raise InputError(
                f"The age bands {younger!r} and {older!r} leave a gap: none covers {ages}. Add the missing band."
            )
    return table


def age_bands(data: pd.DataFrame, age: str, by: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Return the table with its age bands checked and ordered by age, not as text.

    Parameters
    ----------
    data : DataFrame
        The table.
    age : str
        Its column of bands, which becomes an ordered categorical. Two spellings of a band become one.
    by : str or list of str, optional
        Columns such as the year, each of whose combinations must have every band.
    """
    require_table(data)
    labels = column(data, age).astype(object)
    refuse_rows(labels, labels.isna().to_numpy(), "is empty", "Drop the rows of unknown age.")
    bounds = age_bounds(sorted(labels.unique(), key=str))
    codes = pd.Series(bounds.groupby("first").ngroup().to_numpy(), bounds.index).loc[labels].to_numpy()
    bands = pd.Categorical.from_codes(codes, bounds.drop_duplicates().index, ordered=True)

    keys = names(by)
    strata = cell_codes((column(data, key) for key in keys), len(data))
    present = np.zeros((strata.max() + 1, len(bands.categories)), bool)
    present[strata, codes] = True
    if not present.all():
        short = np.flatnonzero(~present.all(axis=1))
        where = ", ".join(f"{key} = {listed(data[key][strata == short[0]][:1])}" for key in keys)
        raise InputError(
            f"The age bands {listed(bands.categories[~present[short[0]]])} are missing where {where}"
            f"{f', and some are in {len(short) - 1:,} more' if len(short) > 1 else ''}. Add the rows, or let "
            "al.prepare.complete_grid add them as unknown."
        )
    result = data.copy()
    result[age] = bands
    return result
