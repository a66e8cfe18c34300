"""Causes of death or diagnoses: their rows share one population, and some contain others."""

import itertools
import re

import numpy as np
import pandas as pd
from scipy import stats

from ..errors import InputError, counted, listed
from ..inputs.cells import cell_codes
from .ledger import Ledger, in_words
from .totals import settle_total, shares_vary, total_rows
from .vocabulary import mentions

_ICD = re.compile(r"\*?([A-Z])(\d\d)(?:\.(\d))?(?:\s*[-–]\s*\*?([A-Z])?(\d\d)(?:\.(\d))?)?")
FEWEST_REVERSALS = 12  # expected, so that seeing none has a chance of 6 in a million


def icd_codes(label: str) -> frozenset[int]:
    """Return the four-character ICD-10 codes that a label such as 'Pneumonia (J12-J18)' covers, numbered in order."""
    lists = [text for text in (*re.findall(r"\(([^()]*)\)", label), label) if not _ICD.sub("", text).strip(", ;")]
    codes: set[int] = set()
    for letter, number, digit, end_letter, end_number, end_digit in _ICD.findall(" ".join(lists)):
        last = (end_letter or letter, end_number, end_digit) if end_number else (letter, number, digit)
        codes.update(
            range(
                ord(letter) * 1000 + int(number + (digit or "0")),
                ord(last[0]) * 1000 + int(last[1] + (last[2] or "9")) + 1,
            )
        )
    return frozenset(codes)


def settle_causes(ledger: Ledger, name: str) -> None:
    """Leave only causes that do not overlap."""
    if ledger.data[name].nunique() > 1 and mentions("multiple|mcd|contributing|any mention", name):
        raise InputError(
            f"A death can be listed under several values of {name!r}, so they cannot be added up. Keep one, with "
            f"where=[{f'{name}={ledger.data[name].iloc[0]}'!r}]."
        )
    if settle_total(ledger, name, total_rows(ledger, name), "cause"):
        return
    values = ledger.data[name]
    codes = {label: icd_codes(str(label)) for label in values.unique()}
    inside = np.zeros(len(values), bool)
    if any(codes.values()):
        inside = values.isin(_inner_labels(name, {label: own for label, own in codes.items() if own})).to_numpy()
    elif len(codes) > 1 and _holds_the_rest(ledger, name, whole := _largest(ledger, name)):
        inside = ~whole
        ledger.notes.append(
            f"{in_words(values[whole])!r} is never below the other values of {name!r} together, so it is taken to "
            f"include them. To fit one of those instead, add where=[{f'{name}={values[inside].iloc[0]}'!r}]."
        )
    ledger.set_aside(inside, f"causes that are part of a broader one in the table ({in_words(values[inside], 3)})")


def _inner_labels(name: str, codes: dict[str, frozenset[int]]) -> list[str]:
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


def _holds_the_rest(ledger: Ledger, name: str, whole: np.ndarray) -> bool:
    """Tell whether the rest never outnumber one cause, where by chance separate causes often would."""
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
    if ledger.cells().max() + 1 < len(cells):  # summing would hide the copies from the report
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
    ledger.add_up(causes, (absent * low, absent * high))
    if kinds > 1:
        once = "" if expected else " Their population is counted once."
        ledger.cautions.append(f"The counts are the sum of {kinds:,} causes ({labels}).{once}")
    if absent.any():
        lacking = (
            f"{np.mean(absent > 0):.0%} of the sums lack a row for some cause ({counted(absent.sum(), 'row')} in all)."
        )
        ledger.cautions.append(
            f"{lacking} The export hides rows of {low} to {high} events, so each such sum is fitted as a range that "
            "begins at the events shown. Where the range is wide the rate rests on other areas. An export that is not "
            "split by cause would give surer rates."
            if high
            else f"{lacking} They are taken as none{'' if hidden else '; if they were hidden, the rates are too low'}."
        )
    return kinds
