"""Reading survival data: each person's entry time, exit time, and event or censoring."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, counted, listed, warn
from .ids import canonical_order, distinct, match, spelling
from .tied_times import RoundOff, round_off
from .validation import column, numbers, refuse_rows, require_table

CENSORED_WORDS = {"0", "censored", "censor", "cens", "alive", "none", "no", "no event", "false"}
MIN_ROWS_TO_WARN = 20  # with this many rows, no censoring at all suggests an unrecognized code for it


class FollowUp(NamedTuple):
    """Each person's entry and exit, and their outcome: 0 if censored, or else 1 + a position in `causes`.

    A person is at risk after their entry and up to their exit. One who enters at 0 is at risk at 0 too.
    Times that differ only by `round_off` have been made equal.
    """

    entry: np.ndarray
    exit: np.ndarray
    outcome: np.ndarray
    causes: pd.Index
    round_off: RoundOff

    @property
    def observed(self) -> np.ndarray:
        """Who was ever at risk."""
        return (self.exit > self.entry) | (self.entry == 0)

    def of(self, rows: Any) -> "FollowUp":
        """Return the follow-up of these rows."""
        return self._replace(entry=self.entry[rows], exit=self.exit[rows], outcome=self.outcome[rows])

    def own_times(self, asked: np.ndarray) -> np.ndarray:
        """Replace each asked time by the entry or exit time that it equals within round-off, if any."""
        return self.round_off.snap(asked, np.union1d(self.entry, self.exit))

    def aligned(self, edges: np.ndarray) -> "FollowUp":
        """Replace each entry and exit by the one of the sorted `edges` that it equals within round-off, if any."""
        return self._replace(entry=self.round_off.snap(self.entry, edges), exit=self.round_off.snap(self.exit, edges))

    def at_risk(self, times: np.ndarray) -> np.ndarray:
        """Count the people at risk at each time."""
        entries = np.sort(np.where(self.entry == 0, -np.inf, self.entry))
        return np.searchsorted(entries, times) - np.searchsorted(np.sort(self.exit), times)

    def tally(self, times: np.ndarray) -> np.ndarray:
        """Count the exits by outcome (rows) and time (columns). `times` is sorted, and includes every exit time."""
        cells = self.outcome * len(times) + np.searchsorted(times, self.exit)
        return np.bincount(cells, minlength=(len(self.causes) + 1) * len(times)).reshape(-1, len(times))

    def code_of(self, cause: Any) -> int:
        """Return a cause's code in `outcome`. The default cause is the only one, or else the one labelled 1."""
        code = cause_position(self.causes, cause) + 1
        if not np.any(self.outcome[self.observed] == code):
            raise InputError(f"The cause {self.causes[code - 1]} has no events among those who were ever at risk.")
        return code


def cause_position(causes: pd.Index, cause: Any) -> int:
    """Return a cause's position in `causes`, ignoring case and type: 1, 1.0 and "1" are the same."""
    known = pd.Index([spelling(value).casefold() for value in causes])
    found = match(pd.Index([spelling(1 if cause is None or cause is True else cause).casefold()]), known).positions[0]
    if found < 0 and cause is not None:
        raise InputError(f"The cause {cause!r} has no events. The causes that do: {listed(causes) or 'none'}.")
    if found < 0 and len(causes) > 1:
        raise InputError(f"There are several causes: {listed(causes)}. Choose one with cause=.")
    return max(int(found), 0)


def follow_up(
    data: pd.DataFrame, time: str, event: str, entry: str | None = None, censored: Any = None, eventless: bool = False
) -> FollowUp:
    """Read and check the time, event and entry columns. At least one event is required, unless `eventless`."""
    require_table(data)
    exits = _times(data, time)
    entries = np.zeros(len(data)) if entry is None else _times(data, entry)
    tolerance = round_off(exits, entries)
    entries, exits = tolerance.merge(np.array([entries, exits]))
    for name, times in ((time, exits), (entry, entries)):
        if (times < 0).any():
            fix = "Times count up from the start. Check the order of the dates."
            refuse_rows(column(data, name), times < 0, "is negative", fix)
    if entry is not None:
        fix = f"{time!r} is the time of exit, on the same clock as {entry!r}, and not the length of follow-up."
        refuse_rows(column(data, time), exits < entries, f"is an exit before the entry in {entry!r}", fix)
    found = FollowUp(entries, exits, *_outcomes(column(data, event), censored), tolerance)
    if never_at_risk := np.sum(~found.observed):
        warn(f"Left out {counted(never_at_risk, 'row')} with the exit at the moment of entry, and so no time at risk.")
    if not found.observed.any() or not (eventless or found.outcome[found.observed].any()):
        raise InputError(f"Column {event!r} has no events: nobody who was at risk has anything but censoring.")
    return found


def _times(data: pd.DataFrame, name: str) -> np.ndarray:
    values = column(data, name)
    if values.dtype.kind in "Mm":
        raise InputError(f"Column {name!r} holds dates or durations. Make it a number, such as (end - start).dt.days.")
    times = numbers(data, name)
    refuse_rows(values, ~np.isfinite(times), "is empty or infinite", "For a survivor, give the time last seen.")
    return times


def _outcomes(values: pd.Series, censored: Any) -> tuple[np.ndarray, pd.Index]:
    blank = values.isna().to_numpy() | values.astype(object).isin([""]).to_numpy()
    refuse_rows(values, blank, "is empty", "If those people were censored, fill it in with 0.")
    is_boolean = pd.api.types.infer_dtype(values) == "boolean"
    codes, labels = distinct(values.astype(int) if is_boolean else values, f"Column {values.name!r}")
    if pd.api.types.is_numeric_dtype(labels):
        odd = ((labels < 0) | (labels % 1 != 0)) & ~labels.isin(np.ravel(censored))
        fix = "Use 0 for censored and 1, 2, ... for the causes."
        refuse_rows(values, np.asarray(odd)[codes], "is not a cause", fix)
        labels = labels.astype(int) if (labels % 1 == 0).all() else labels
    words = pd.Index([spelling(label).casefold() for label in labels])
    if words.has_duplicates:
        raise InputError(
            f"Column {values.name!r} spells a cause in two ways: {listed(labels[words.duplicated(False)])}."
        )
    given = CENSORED_WORDS if censored is None else np.ravel(np.array(censored, object))
    as_integers = is_boolean and censored is not None
    is_censored = words.isin([spelling(int(each) if as_integers else each).casefold() for each in given])
    if not is_censored.any() and len(values) >= MIN_ROWS_TO_WARN:
        warn(f"Nobody in {values.name!r} is censored. If one of {listed(labels)} means that, name it with censored=.")
    causes = np.flatnonzero(~is_censored)
    causes = causes[canonical_order(labels[causes])]
    outcomes = np.zeros(len(labels), int)
    outcomes[causes] = 1 + np.arange(len(causes))
    return outcomes[codes], labels[causes].rename("cause")
