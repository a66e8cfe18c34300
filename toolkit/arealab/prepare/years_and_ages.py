"""Years and age bands: those that are partial, unstated, or overlap others."""

import itertools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..inputs.columns.ages import age_bands, parse_band
from ..inputs.columns.ids import spelling
from .ledger import Ledger, in_words, where_label
from .totals import FEWEST_EVENTS, settle_total, total_rows
from .vocabulary import is_named, is_total, is_unstated, mentions, words

Span = tuple[float, float]
OLDEST = 130  # an age above this is a code for unknown
_PARTIAL = r"partial|part|incomplete|to date|ytd|so far|through|thru"
_PART_OF_A_YEAR = r"[qh] [1-4]|quarters?|half|([1-9]|1[01]) months|to (jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov)\w*"
_PERIOD = re.compile(r"(?:[A-Z]{2} ?)?(\d{4})(?:\s*([-–—/]|to)\s*(\d{4}|\d\d))?\s*(?:\(.*\)|[*†]+|[^\W\d][^\d]*)?")


def finest(spans: Iterable[Span]) -> set[Span]:
    """Choose spans that do not overlap. Prefer the widest coverage, then the most spans, then the latest."""
    best: list[tuple[tuple[float, int, float], float, set[Span]]] = [((0, 0, 0), -np.inf, set())]
    for first, last in sorted(set(spans), key=lambda span: span[::-1]):
        (covered, number, late), _, chosen = max((each for each in best if each[1] < first), key=lambda each: each[0])
        best.append(((covered + min(last, 1e4) - first + 1, number + 1, late + first), last, chosen | {(first, last)}))
    return max(best, key=lambda each: each[0])[2]


def year_spans(labels: Iterable[Any]) -> dict[Any, Span] | None:
    """Read labels such as '2015-19' or '2024 (provisional)' as first and last years. None if any is not a year.

    A financial year such as '2019/20' is read as its first year.
    """
    spans: dict[Any, Span] = {}
    for label in labels:
        text = spelling(label)
        if not (found := _PERIOD.fullmatch(text)) or mentions(r"jan\w*|feb\w*|spring|summer", text[4:].split("(")[0]):
            return None
        first, end = int(found[1]), found[3] or found[1]
        last = int(end) if len(end) == 4 else first + (int(end) - first) % 100
        if found[3] and not 0 < last - first < 30:  # a month
            return None
        spans[label] = first, first if last == first + 1 and (found[2] == "/" or len(end) == 2) else last
    short = [re.fullmatch(r"\d{4}\D(0\d|1[0-2])", spelling(label)) for label in spans]
    months = all(short) and len({last - first for first, last in spans.values()}) > 1
    return None if months else spans


def _rows_of(values: pd.Series, labels: Iterable[Any]) -> np.ndarray:
    return values.isin(list(labels)).to_numpy()


def _is_partial(label: str) -> bool:
    months = re.search(r"\bjan\w* (to )?(?!dec)[a-z]{3}", words(label))
    return (mentions(_PARTIAL, label) or bool(months)) and not re.search(r"\d{4}.*\d{4}", label)


def settle_partial_years(ledger: Ledger) -> None:
    """Set aside the years that the table calls partial, and give a caution for those it calls provisional."""
    for name in [name for name in ledger.data if name == ledger.time or is_named("time", name)]:
        values = ledger.data[name]
        partial = where_label(values, _is_partial)
        if where_label(values, lambda text: re.fullmatch(r"\d{4}", text)).any():
            partial |= where_label(values, lambda text: mentions(_PART_OF_A_YEAR, text))
        if partial.all():
            ledger.cautions.append(f"The counts are for part of a year ({in_words(values)}), so the rates are too low.")
        else:
            years = in_words(values[partial].map(lambda label: re.sub(r"\s*\(.*", "", spelling(label))))
            ledger.set_aside(
                partial, f"a partial year ({years}), whose events would be set against a whole year's population"
            )
        values = ledger.data[name]
        if (early := where_label(values, lambda text: mentions("provisional|preliminary", text))).any():
            years = in_words(values[early].map(lambda label: re.sub(r"\s*\(.*", "", spelling(label))))
            ledger.cautions.append(f"The counts for {years} are provisional, and may rise as late records arrive.")


def settle_periods(ledger: Ledger) -> None:
    """Keep periods that do not overlap."""
    if ledger.time is None:
        return
    values = ledger.data[ledger.time]
    spans = year_spans(values[~where_label(values, lambda text: is_total(text) or is_unstated(text))].unique())
    if spans:
        kept = finest(spans.values())
        rows = _rows_of(values, (label for label, span in spans.items() if span not in kept))
        ledger.set_aside(rows, f"periods that overlap others ({in_words(values[rows])}), and would count events twice")


def settle_times(ledger: Ledger) -> None:
    """Keep either the years or their total, set aside unstated years, and make the rest numbers or ordered periods."""
    if (time := ledger.time) is None:
        return
    dated = where_label(ledger.data[time], lambda text: re.fullmatch(r"(19|20)\d\d", text)).mean() > 0.4

    def unstated(text: str) -> bool:
        return is_unstated(text) or (dated and text in ("0", "9999"))

    odd = where_label(ledger.data[time], lambda text: is_total(text) or unstated(text))
    if odd.all() or (odd.any() and settle_total(ledger, time, total_rows(ledger, time, odd), "year")):
        ledger.time = None
        return
    ledger.set_aside(where_label(ledger.data[time], unstated), "no year is stated")
    values = ledger.data[time]
    if values.dtype.kind == "i" or not (spans := year_spans(values.unique())):
        return
    if all(first == last for first, last in spans.values()):
        values = values.map({label: span[0] for label, span in spans.items()}).astype(int)
    else:
        labels = {label: f"{first}-{last}" for label, (first, last) in spans.items()}
        values = values.map(labels).astype(pd.CategoricalDtype(sorted(set(labels.values())), ordered=True))
    ledger.data = ledger.data.assign(**{time: values})


def notice_a_short_year(ledger: Ledger) -> None:
    """Give a caution if the last year's rate is so low that it looks partial. Set it aside if it has no events."""
    if ledger.time is None or ledger.size is None or ledger.data[ledger.time].dtype.kind != "i":
        return
    low, high = ledger.bounds()
    rows = pd.DataFrame({"low": low, "high": high, "size": ledger.sizes()})[np.isfinite(high)]
    years = rows.groupby(ledger.data[ledger.time].to_numpy()[rows.index]).sum()
    if len(years) > 1:
        last, usual = years.iloc[-1], (years["low"] / years["size"]).iloc[-4:-1].min() * years["size"].iloc[-1]
        if last["high"] == 0 and usual > FEWEST_EVENTS:
            ledger.set_aside(
                _rows_of(ledger.data[ledger.time], [last.name]), f"a year with no events yet ({last.name})"
            )
        elif last["high"] < 0.75 * usual - 3 * np.sqrt(usual):
            ledger.cautions.append(
                f"The rate in {last.name} is {1 - last['high'] / usual:.0%} below the years just before it. If that "
                "year is incomplete, the rates and the trend are too low."
            )
            ledger.notes.append(f"To leave {last.name} out, add where=[{f'{ledger.time}!={last.name}'!r}].")


def _bands(values: pd.Series) -> dict[Any, Span]:
    parsed = {label: parse_band(label) for label in values.dropna().unique()}
    return {label: band for label, band in parsed.items() if band is not None and band[0] <= OLDEST}


def settle_wide_bands(ledger: Ledger) -> None:
    """Set aside bands such as 'under 75' among finer ones, or the finer ones where they leave a gap in it."""
    if (age := ledger.age) is None:
        return
    values, bands = ledger.data[age], _bands(ledger.data[age])
    spans = set(bands.values())

    def rows(chosen: Iterable[Span]) -> np.ndarray:
        return _rows_of(values, (label for label, band in bands.items() if band in chosen))

    for wide in sorted(spans, key=lambda span: min(span[1], 1e4) - span[0]):
        if len(inside := finest(span for span in spans - {wide} if wide[0] <= span[0] and span[1] <= wide[1])) > 1:
            sums = ledger.compare(rows([wide]), rows(inside), age).query("both").sum()
            if sums["whole_low"] <= sums["parts_cap"]:  # the finer bands hold all its events, whatever it is called
                spans.remove(wide)
    kept = finest(spans)
    years = {year for first, last in kept for year in range(int(first), int(min(last, OLDEST)) + 1)}
    if all(first in years and min(last, OLDEST) in years for first, last in spans) and _nested(spans, kept):
        extra = rows(set(bands.values()) - kept)
        ledger.set_aside(
            extra, f"age bands that overlap others ({in_words(values[extra])}), and would count events twice"
        )


def _nested(spans: set[Span], kept: set[Span]) -> bool:
    """Tell whether the dropped bands are subtotals or parts of the kept ones, unlike '0-5' beside '5-10'."""
    firsts, lasts = ({span[side] for span in kept} for side in (0, 1))
    return all(
        (first in firsts and last in lasts) or any(start <= first and last <= end for start, end in kept)
        for first, last in spans - kept
    )


def are_numbered(ages: pd.Series) -> bool:
    """Tell whether ages may be group numbers, counted from 0 or 1, and not years of age."""
    return bool(ages.dtype.kind in "if" and ages.min() <= 1 and ages.max() < 25)


def settle_ages(ledger: Ledger) -> None:
    """Keep either the age bands or their total, set aside unstated ages, and put the bands in order."""
    if (age := ledger.age) is None:
        return
    if not (adjusted := where_label(ledger.data[age], lambda text: mentions(r"adjusted|standardi[sz]ed", text))).all():
        ledger.set_aside(adjusted, "the source's own age-adjusted figures, which are for all ages together")
    odd = ~_rows_of(ledger.data[age], _bands(ledger.data[age]))
    if are_numbered(ledger.data[age]):  # the Census Bureau's group 0 is all ages
        odd |= _rows_of(ledger.data[age], [0])
    if where_label(ledger.data[age], is_total).all() or (
        odd.any() and settle_total(ledger, age, total_rows(ledger, age, odd), "age")
    ):
        ledger.age = None
        return
    unstated = where_label(ledger.data[age], lambda text: is_unstated(text) or (parse_band(text) or (0,))[0] > OLDEST)
    ledger.set_aside(unstated, "no age is stated, so they fit in no age band")
    if len(ledger.data) == 0:
        raise InputError(f"Column {age!r} has no ages in it. Choose another age=.")
    if pd.to_numeric(pd.Series(ledger.data[age].unique(), dtype=object), errors="coerce").notna().all():
        values = pd.to_numeric(ledger.data[age].astype(object))
        bands = _bands_from_first_ages(np.unique(values))
        ledger.data = ledger.data.assign(**{age: values.map(bands) if bands else values})
        if not bands:
            return
        ledger.notes.append(
            f"Each number in {age!r} is taken as the first age of a band, and the last band as {bands[max(bands)]}."
        )
    ledger.data = age_bands(ledger.data, age)


def _bands_from_first_ages(ages: np.ndarray) -> dict[float, str]:
    """Read 0, 5, ..., 85 or 0, 1, ..., 85 as bands, of which the last is open. Other numbers are left alone."""
    single, fives = (np.diff(ages) == 1).all(), (ages[ages > 1] % 5 == 0).all()
    if len(ages) < 4 or ages[0] != 0 or not 75 <= ages[-1] <= OLDEST or not (single or fives):
        return {}
    bands = {first: f"{first:g}" + f"-{end - 1:g}" * bool(end > first + 1) for first, end in itertools.pairwise(ages)}
    return bands | {ages[-1]: f"{ages[-1]:g}+"}
