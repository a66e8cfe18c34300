"""Indirect standardization: the cases that each group would have at reference rates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import InputError, counted, listed, require_choice, warn
from ..inputs.columns.ages import parse_band
from ..inputs.columns.cells import names
from ..inputs.columns.validation import column, numbers, observations, refuse_rows, require_table
from .rates import crude_rates
from .totals import groups, marked, read_counts


def expected_counts(
    data: pd.DataFrame,
    *,
    count: str,
    population: str,
    strata: str | Sequence[str] | None = None,
    method: str = "pooled",
    area: str | None = None,
    reference: pd.DataFrame | None = None,
) -> pd.Series:
    """Return each row's population times the reference rate of its stratum.

    Parameters
    ----------
    data : DataFrame
        The table.
    count, population : str
        Its columns of cases, and of people or person-years.
    strata : str or list of str, optional
        The columns to adjust for, such as age and sex. Include the year to remove the overall trend.
    method : {"pooled", "own"}
        The rate of all areas together, or each area's own average, as in Lee (2020). The second leaves
        only an area's changes over time, and removes any lasting pattern from the map.
    area : str, optional
        The column of ids, for `method="own"`.
    reference : DataFrame, optional
        Another population to take the rates from, such as the nation, with the same column names.

    Returns
    -------
    Series
        On the index of `data`, ready to be the `exposure` of a fit.
    """
    require_choice("method", method, ("pooled", "own"))
    if method == "own" and area is None:
        raise InputError("method='own' needs the column of ids, as area=.")
    require_table(data)
    keys = [area] * (method == "own") + names(strata)
    source = data if reference is None else reference
    found, sizes = read_counts(source, count, population), numbers(data, population)
    refuse_rows(data[population], sizes < 0, "is negative", "Correct these cells.")
    both = {key: pd.concat([column(source, key), column(data, key)], ignore_index=True) for key in keys}
    both |= {key: _one_spelling(both[key]) for key in names(strata)}  # an id such as "01" is not an age
    codes, index = groups(pd.DataFrame(both, range(len(source) + len(data))), keys)
    theirs, ours = codes[: len(source)], codes[len(source) :]

    used = found.informative
    if (hidden := used & found.censored).any():
        warn(
            f"The reference rates take {counted(hidden.sum(), 'suppressed count')} at the middle of their bounds. "
            "For exact ones, pass totals that are not suppressed as reference=."
        )
    cases = np.where(np.isinf(found.upper), found.lower, (found.lower + found.upper) / 2)
    events, people = (np.bincount(theirs[used], values[used], len(index)) for values in (cases, found.size))
    if (lacking := (people[ours] == 0) & (sizes > 0)).any():
        raise InputError(
            f"There is no reference rate for {listed(index[np.unique(ours[lacking])])}: no row there has both "
            "a count and a population. Use wider strata, or check their spelling."
        )
    return marked(
        pd.Series(sizes * (events / np.where(people > 0, people, 1))[ours], data.index, name="expected"), data
    )


def _one_spelling(labels: pd.Series) -> pd.Series:
    """Make "85+" and "85 years and over" one stratum, if the labels are all age bands."""
    bands = {label: parse_band(label) for label in labels.dropna().unique()}
    if None in bands.values():
        return labels
    first = {band: label for label, band in reversed(bands.items())}
    return labels.astype(object).map({label: first[band] for label, band in bands.items()})


def smr(
    data: pd.DataFrame, *, count: str, expected: str, by: str | Sequence[str] | None = None, level: float = 0.95
) -> pd.DataFrame:
    """Return standardized mortality or morbidity ratios, observed over expected, with exact intervals.

    Parameters
    ----------
    data, count, by, level
        As in `crude_rates`.
    expected : str
        The column of expected counts, from `al.expected_counts`. They are taken as known.

    Returns
    -------
    DataFrame
        `count, expected, smr, lower, upper, reliability`. An SMR times the reference population's crude
        rate is the indirectly standardized rate.
    """
    if by is not None:
        # Add up first: a stratum whose reference rate is 0 may still have cases.
        require_table(data)
        sizes, (codes, index) = numbers(data, expected), groups(data, by)
        refuse_rows(data[expected], sizes < 0, "is negative", "Correct these cells.")
        found = observations(data, count, None, False)._replace(size=sizes).add_up(codes, len(index))
        data = marked(pd.DataFrame(found.as_columns(count) | {expected: found.size}, index), data)
    table = crude_rates(data, count=count, population=expected, per=1, level=level)
    return table.rename(columns={"population": "expected", "rate": "smr"})
