"""Causes of death or diagnoses: their rows share one population, and some contain others."""

import itertools
import re

import numpy as np
import pandas as pd
from scipy import special, stats

from ..errors import InputError, listed
from ..inputs.columns.cells import cell_codes, names
from .absent_rows import MOST_CELLS
from .ledger import Ledger, in_words
from .totals import settle_total, shares_vary, total_rows
from .vocabulary import mentions

_ICD = re.compile(r"\*?([A-Z])(\d\d)(?:\.(\d))?(?:\s*[-–]\s*\*?([A-Z])?(\d\d)(?:\.(\d))?)?")
MOST_ABSENT = 5  # absent causes in the median cell. With more, the summed bounds are too wide, so EM is used.
PRIOR_EVENTS, EM_STEPS = 10, 30
FEWEST_REVERSALS = 12  # cells where the rest should exceed a separate cause. Seeing none then has p = 6e-6.


def icd_codes(label: str) -> frozenset[int]:
    """Return the four-character ICD-10 codes that a label such as 'Pneumonia (J12-J18)' covers, numbered in order."""
    lists = [text for text in (*re.findall(r"\(([^()]*)\)", label), label) if not _ICD.sub("", text).strip(", ;")]
    codes: set[int] = set()
    for letter, number, digit, end_letter, end_number, end_digit in _ICD.findall(" ".join(lists)):
        first = ord(letter) * 1000 + int(number + (digit or "0"))
        if end_number:
            letter, number, digit = end_letter or letter, end_number, end_digit
        last = ord(letter) * 1000 + int(number + (digit or "9"))
        codes.update(range(first, last + 1))
    return frozenset(codes)


def settle_causes(ledger: Ledger, name: str) -> None:
    """Leave only causes that do not overlap."""
    if ledger.data[name].nunique() > 1 and mentions("multiple|mcd|contributing|any mention", name):
        raise InputError(
            f"A death can be listed under several values of {name!r}, so they cannot be added up. Keep one, with "
            f"where=[{f'{name}={ledger.data[name].iloc[0]}'!r}]."
        )
    if settle_total(ledger, name, total_rows(ledger, name), "cause"):
        if not mentions("causes?|sites?", total := in_words(ledger.data[name])) and len(total.split()) > 1:
            ledger.cautions.append(
                f"The counts are those of {total} alone. Any cause that is no part of it is left out."
            )
        return
    values = ledger.data[name]
    codes = {label: icd_codes(str(label)) for label in values.unique()}
    inside = np.zeros(len(values), bool)
    if any(codes.values()):
        inside = values.isin(_inner_labels(name, {label: own for label, own in codes.items() if own})).to_numpy()
    elif len(codes) > 1 and _includes_the_rest(ledger, name, whole := _largest(ledger, name)):
        inside = ~whole
        ledger.notes.append(
            f"{in_words(values[whole])!r} is never below the other values of {name!r} together, so it is taken to "
            f"include them. To fit one of those instead, add where=[{f'{name}={values[inside].iloc[0]}'!r}]."
        )
    elif len(codes) > 1:
        ledger.notes.append(
            f"The values of {name!r} are taken not to overlap. If one is part of another, leave it out with where=."
        )
    ledger.set_aside(inside, f"causes that are part of a broader one in the table ({in_words(values[inside], 3)})")


def _inner_labels(name: str, codes: dict[str, frozenset[int]]) -> list[str]:
    """Return the labels whose ICD codes lie within another label's. Refuse labels that partly overlap."""
    outer: dict[str, frozenset[int]] = {}
    for label in sorted(codes, key=lambda label: -len(codes[label])):
        if not any(codes[label] <= other for other in outer.values()):
            outer[label] = codes[label]
    for first, second in itertools.combinations([label for label in outer if len(outer[label]) > 1], 2):
        if outer[first] & outer[second]:
            raise InputError(
                f"The causes {listed([first, second])} overlap, so they cannot be added up. Leave one out, with "
                f"where=[{f'{name}!={second}'!r}]."
            )
    return [label for label in codes if label not in outer]


def _largest(ledger: Ledger, name: str) -> np.ndarray:
    codes = pd.factorize(ledger.data[name], use_na_sentinel=False)[0]
    return codes == np.bincount(codes, ledger.bounds()[0]).argmax()


def _includes_the_rest(ledger: Ledger, name: str, whole: np.ndarray) -> bool:
    """Tell whether one cause includes the others.

    It does if their sum never exceeds it, although by chance the sum of separate causes often would.
    """
    cells = ledger.compare(whole, ~whole, name).query("both")
    if (cells["parts_low"] > cells["whole_high"]).any():
        return False
    cells = cells.query("whole_low == whole_high and parts_low > 0")
    if len(cells) == 0:
        return False
    events = cells["whole_low"] + cells["parts_low"]
    reversals = stats.binom.sf(events // 2, events, cells["parts_low"].sum() / events.sum()).sum()
    return bool(reversals >= FEWEST_REVERSALS) and shares_vary(ledger, name, whole)


def share_population(ledger: Ledger, *causes: str) -> bool:
    """Tell whether rows that differ only in these columns have the same population."""
    sizes = pd.Series(ledger.sizes()).groupby(ledger.cells(*causes))
    return not (sizes.max() > 1.005 * sizes.min()).any()


def sum_causes(ledger: Ledger, hidden: tuple[int, int] | None, expected: bool) -> int:
    """Add up the causes in each cell, count its population once, and return how many causes there were.

    `hidden` bounds the count of a row that the export left out.
    """
    if not (causes := ledger.causes):
        return 1
    cells, kinds = ledger.cells(*causes), int(cell_codes(map(ledger.data.get, causes), len(ledger.data)).max()) + 1
    if ledger.has_duplicates():  # summing would hide them from the data report
        ledger.groups, ledger.causes = ledger.groups + causes, []
        return 1
    if ledger.size is not None:
        if not expected and not share_population(ledger, *causes):
            raise InputError(
                f"The values of {listed(causes)} have different populations, so they are not causes of one "
                "population's events. Name that in covariates=, or keep one value with where=."
            )
        sizes = pd.Series(ledger.sizes()).groupby(cells).transform("sum" if expected else "max")
        ledger.data = ledger.data.assign(**{ledger.size: sizes.to_numpy()})
    absent, labels = kinds - np.bincount(cells), in_words(ledger.data[causes[0]], 3)
    low, high = hidden or (0, 0)
    likely = high > 0 and np.median(absent) > MOST_ABSENT and len(absent) * kinds < MOST_CELLS
    ledger.add_up(causes, _likely_hidden(ledger, cells, (low, high)) if likely else (absent * low, absent * high))
    if kinds > 1:
        once = "" if expected else " Their population is counted once."
        ledger.cautions.append(f"The counts are the sum of {kinds:,} causes ({labels}).{once}")
    if not absent.any():
        return kinds
    lacking = f"A row for some cause is absent from {np.sum(absent > 0):,} of the {len(absent):,} sums."
    if not high:
        doubt = "" if hidden else "; if it was hidden, the rates are too low"
        ledger.cautions.append(f"{lacking} Each such row is taken as no events{doubt}.")
        return kinds
    treatment = "each such sum is fitted as a range"
    if likely:
        more = np.sum(ledger.bounds()) / 2 - np.nansum(ledger.shown())
        treatment = (
            f"their events were estimated from each cause's share where it is shown: about {round(more, -1):,.0f} in "
            "all, fitted as ranges. Small areas' rates rest heavily on that estimate"
        )
    ledger.cautions.append(
        f"{lacking} The export hides rows of {low} to {high} events, so {treatment}. An export that is not split by "
        "cause would give surer rates."
    )
    return kinds


def _likely_hidden(ledger: Ledger, cells: np.ndarray, hidden: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return a 95% range for the sum of each cell's suppressed rows.

    Forty rows of 0 to 9 only bound the sum by 0 and 360, although most are of rare causes and so near 0. So the EM
    algorithm fits counts ~ Poisson(population × the area's relative risk × the cause's rate at that age), with the
    suppressed counts as censored data.
    """
    data, first = ledger.data, np.unique(cells, return_index=True)[1]
    kinds = cell_codes(map(data.get, ledger.causes), len(data))
    areas, ages = (cell_codes(map(data.get, names(key)), len(data))[first] for key in (ledger.area, ledger.age))
    counts = np.full((len(first), kinds.max() + 1), np.nan)
    counts[cells, kinds] = np.mean(np.minimum(ledger.bounds(), ledger.bounds()[0] + hidden[1]), axis=0)
    absent, values = np.isnan(counts), np.arange(hidden[0], hidden[1] + 1)
    sizes = np.nan_to_num(ledger.sizes()[first]) if ledger.size else np.ones(len(first))
    # With populations, an area's relative risk is shrunk towards 1 by a gamma prior.
    prior, levels, counts = PRIOR_EVENTS if ledger.size else 1e-9, np.ones(areas.max() + 1), np.nan_to_num(counts)
    for _ in range(EM_STEPS):
        people = np.bincount(ages, sizes * levels[areas])[:, None] + 1e-9
        means = sizes[:, None] * (pd.DataFrame(counts).groupby(ages).sum().to_numpy() / people)[ages]
        levels = (prior + np.bincount(areas, counts.sum(axis=1))) / (prior + np.bincount(areas, means.sum(axis=1)))
        # The mean and variance of a Poisson count that is known to be hidden.
        chances = np.maximum(levels[areas, None] * means, 1e-9)[absent][:, None] ** values / special.factorial(values)
        chances /= chances.sum(axis=1, keepdims=True)
        counts[absent] = chances @ values
    rows = np.nonzero(absent)[0]
    mean = np.bincount(rows, counts[absent], len(first))
    margin = 2 * np.sqrt(np.bincount(rows, chances @ values**2 - counts[absent] ** 2, len(first)).clip(0))
    least, most = (bound * absent.sum(axis=1) for bound in hidden)
    return np.clip(np.floor(mean - margin), least, most), np.clip(np.ceil(mean + margin), least, most)
