"""Deciding whether a blank, a mark or a code such as -999 is a zero, a suppressed count or a missing value."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow.compute as pc

from ...errors import counted, listed, warn
from . import column_names, suppression_marks, wonder
from .column_types import TextColumn
from .footnotes import SUPPRESSION, Bounds, Legend, stated_bounds
from .number_formats import matches

_CENSUS_CODE = r"-([235689])\1{8}"
_SURE_CODE = rf"-(?:9{{3,}}(?:\.9+)?|9998|8888|7777)|{_CENSUS_CODE}"
_LIKELY_CODE = r"-(?:[12789]|77|888?|9[89]|99\.9)"


def is_remark(column: TextColumn) -> bool:
    """Return whether a column holds remarks, such as "Suppressed", that may explain blanks in other columns."""
    if column.may_be_numbers:
        return False
    return bool(
        column_names.REMARK.search(column.name)
        or (len(column.texts) < 50 and matches(column.texts, "(?i)suppress").any())
    )


class MissingValues:
    """Interprets the marks and blanks of one file, and records the choices for the warnings.

    Parameters
    ----------
    legend, footer
        What the file's notes say, and WONDER's footer if it has one.
    remarks : list of TextColumn
        Columns of footnotes or flags.
    hidden : dict
        The user's marks for hidden counts, with their bounds.

    Attributes
    ----------
    unknown : dict
        For each column, how many times each mark was read as missing.
    """

    def __init__(
        self,
        legend: Legend,
        footer: wonder.Footer | None,
        remarks: Sequence[TextColumn],
        hidden: Mapping[str, tuple[int, int]],
    ) -> None:
        self._legend, self._footer, self._remarks, self._hidden = legend, footer, remarks, hidden
        self._dash, self._dash_reason = legend.is_zero("-"), "as the file's notes or its source define it"
        self._zeros: dict[str, dict[str, int]] = {}
        self._counts: list[str] = []  # the columns of counts that have gaps
        self.unknown: dict[str, dict[str, int]] = {}

    def codes_for_missing(self, column: TextColumn, values: np.ndarray) -> list[float]:
        """Return the column's missing-value codes, such as -999. Warn of doubtful ones, such as -9, and keep them."""
        if not (negative := values < 0).any():
            return []
        name, codes = column.name, np.unique(values[negative])[:20]  # any code is among the lowest
        census, sure, likely = (
            np.array([bool(re.fullmatch(pattern, f"{code:.10g}")) for code in codes])
            for pattern in (_CENSUS_CODE, _SURE_CODE, _LIKELY_CODE)
        )
        if not (sure | likely).all():  # among real negative values, only a far outlier is a code
            largest = np.nanmax(np.abs(values[~np.isin(values, codes[sure])]))
            return codes[census | (sure & (codes / 100 < -largest))].tolist()
        if all(self._legend.entry(f"{code:.10g}") for code in codes):
            return codes.tolist()
        others = values[values >= 0]
        signed = re.search(r"(?i)change|chg|net|diff|mig|growth|resid|balance|trend", name)
        if sure.any() and not (signed and codes.min() / 100 > -others.max(initial=0)):
            return codes.tolist()
        # In a score such as -1, 0, 1, the negative value is next to the others. A code is far from them.
        apart = codes.max() < -2 or (len(others) and others.min() > 1)
        if not signed and (apart or column_names.is_count(name) or column_names.RATE.search(name)):
            shown = pc.unique(column.cells_in(negative)).to_pylist()
            warn(
                f"The only negative values in column {name!r} are {listed(shown)}, and they were kept. If they mean "
                f'"no value", pass missing={shown}. If they hide counts, give their bounds in suppressed=.'
            )
        return []

    def check_dashes(self, columns: Sequence[tuple[np.ndarray, float]]) -> None:
        """Read dashes as 0 if, in every integer column that has them, the other cells add up to the total."""
        adding = [np.nansum(values) == total for values, total in columns if not np.nansum(values % 1)]
        if self._dash is None and adding and all(adding):
            self._dash, self._dash_reason = True, "since the other cells add up to the totals"

    def fill(
        self, column: TextColumn, values: np.ndarray, bounds: np.ndarray | None, codes: Sequence[float]
    ) -> tuple[np.ndarray, np.ndarray | None] | None:
        """Return a column's numbers and bounds with blanks, marks and codes resolved, or None if a dash is unclear."""
        name, values = column.name, values.astype(float)
        found = {mark: column.rows_with(mark) for mark in column.marks}
        found |= {f"{code:.10g}": values == code for code in codes}
        values[np.isin(values, codes)] = np.nan
        counts = column.holds_counts(values)
        if column.dashes and self._dash is None and (np.isnan(values).all() or (counts and not (values == 0).any())):
            return None
        self._counts += [name] * counts
        for mark in list(found):
            if self._dash if mark in column.dashes else self._legend.is_zero(mark):
                values[rows := found.pop(mark)] = 0
                self._zeros.setdefault(name, {})[mark] = int(rows.sum())

        ends = np.full((2, len(values)), np.nan) if bounds is None else bounds
        any_zero = bool((values == 0).any())
        if (bare := ends[0] < 0).any():
            stated = self._legend.rule or (None, wonder.largest_suppressed(self._footer))
            ends[:, bare] = self._choose_bounds(name, "Suppressed", bare, stated, any_zero)
        for mark, rows in found.items():
            if counts and (given := self._legend.bounds(mark)):
                ends[:, rows] = self._choose_bounds(name, mark, rows, given, any_zero)
            else:
                self.unknown.setdefault(name, {})[mark] = int(rows.sum())
        if counts and (blank := column.rows_with("")).any():
            self._bound_blanks(name, blank, ends, any_zero)
        whole = column.dashes and not column.has_decimals and bool(np.all(values == np.floor(values)))
        return values.astype(np.int64) if whole else values, None if np.isnan(ends).all() else ends

    def _bound_blanks(self, name: str, blank: np.ndarray, ends: np.ndarray, any_zero: bool) -> None:
        """Give bounds to blank counts that are suppressed according to the user, a column of remarks or the notes."""
        if "" in self._hidden:
            ends[:, blank] = np.c_[list(self._hidden[""])]
            return
        own = [column for column in self._remarks if column.name.startswith(name)]
        for column in own or self._remarks:
            for text in pc.unique(column.cells_in(blank)).to_pylist()[:100]:
                if text not in self._hidden and not re.search(rf"(?i){SUPPRESSION}|^\[?[cx]\]?$", text):
                    continue
                rows = blank & column.rows_with(text)
                blank = blank & ~rows
                if text in self._hidden:
                    ends[:, rows] = np.c_[list(self._hidden[text])]
                elif stated := stated_bounds(text[:2000]) or self._legend.bounds(text[:100]):
                    ends[:, rows] = self._choose_bounds(name, "", rows, stated, any_zero, f"column {column.name!r}")
                elif rows.any():
                    self.unknown.setdefault(name, {})[""] = self.unknown.get(name, {}).get("", 0) + int(rows.sum())
                    warn(
                        f"{name!r} has {counted(rows.sum(), 'blank')} that column {column.name!r} marks as hidden "
                        f"({text[:60]!r}). They were read as missing, which biases rates upwards if they are low "
                        "counts. Look up the source's rule, and pass it, as in suppressed={'': (1, 4)}."
                    )
        if blank.any() and (stated := self._legend.bounds("")):
            ends[:, blank] = self._choose_bounds(name, "", blank, stated, any_zero)

    def _choose_bounds(
        self, name: str, mark: str, rows: np.ndarray, stated: Bounds, any_zero: bool, source: str = "the footer"
    ) -> np.ndarray:
        """Return the bounds of suppressed counts, deciding whether the lower is 0 or 1, and warn of the choice."""
        low, high = stated
        if any_zero and not low:
            low, reason = 1, "zeros are shown as such"
        elif low is not None:
            reason = f"{source} says so"
        elif self._footer and self._footer.hides("zero"):
            low, reason = 1, "rows with zeros are hidden"
        else:
            low, reason = 0, "no zero appears"
        warn(
            f"{name!r} has {counted(rows.sum(), 'suppressed count')}, taken as {low}-{high} ({reason}). For other "
            f"bounds, pass suppressed={{{mark!r}: (low, high)}}."
        )
        return np.array([[low], [high]])

    def report(self) -> None:
        """Warn once of the marks that were read as zero, and once of those read as missing."""
        if self._zeros:
            dashes = any(re.match(suppression_marks.DASH, mark) for tally in self._zeros.values() for mark in tally)
            reason = self._dash_reason if dashes else "as the file's notes say"
            warn(f"Read {_summary(self._zeros)} as 0, {reason}. If that is wrong, pass missing= or suppressed=.")
        unknown = {name: {mark: n for mark, n in tally.items() if mark} for name, tally in self.unknown.items()}
        if unknown := {name: tally for name, tally in unknown.items() if tally}:
            example = next((mark for name in self._counts for mark in unknown.get(name, ())), None)
            advice = (
                " Where a mark hides low counts, that biases rates upwards: look up the source's rule, and pass it, "
                f"as in suppressed={{{example!r}: (1, 4)}}."
            )
            warn(f"Read {_summary(unknown)} as missing.{advice if example else ''}")
        if "" in self._hidden and not self._counts:
            warn(
                "suppressed= gives bounds for blanks, but no column of counts has one. Rates and populations get none."
            )


def _summary(tallies: Mapping[str, Mapping[str, int]]) -> str:
    found = dict.fromkeys(mark for tally in tallies.values() for mark in tally)
    cells = sum(sum(tally.values()) for tally in tallies.values())
    return f"{listed(found)} ({counted(cells, 'cell')} of {listed(tallies, 3)})"
