"""Telling times that differ from times that only arithmetic has parted, such as 66.18 - 66.08 and 70.3 - 70.2."""

from typing import NamedTuple

import numpy as np

SINGLE = float(np.finfo(np.float32).eps)
COARSEST = 2.0**-11  # a last binary digit above this is that of an exact fraction, such as a quarter


class RoundOff(NamedTuple):
    """Two times near t are one if they differ by no more than `floor` + `share` · t."""

    floor: float = 0.0
    share: float = 0.0

    def merge(self, times: np.ndarray) -> np.ndarray:
        """Give each run of nearly equal times its earliest value, or 0 if it has that."""
        values, places = np.unique(np.where(np.abs(times) <= self.floor, 0.0, times), return_inverse=True)
        slack = self.floor + self.share * np.abs(values)
        begins = np.append(True, np.diff(values) > slack[1:])
        runs = begins.cumsum() - 1
        earliest, latest = values[begins][runs], values[np.append(begins[1:], True)][runs]
        # A run that goes on for longer than round-off could is a fine grid of real times.
        return np.where(latest - earliest <= slack, earliest, values)[places].reshape(times.shape)

    def snap(self, times: np.ndarray, marks: np.ndarray) -> np.ndarray:
        """Move each time that is nearly one of the sorted `marks` onto it."""
        share = max(self.share, SINGLE * (times.dtype == np.float32))
        after = np.searchsorted(marks, times).clip(max=len(marks) - 1)
        below, above = marks[(after - 1).clip(0)], marks[after]
        nearest = np.where(times - below < above - times, below, above)
        return np.where(np.abs(times - nearest) <= self.floor + share * nearest, nearest, times)


def round_off(exits: np.ndarray, entries: np.ndarray) -> RoundOff:
    """Judge how far arithmetic may have moved some times, from their values and not from their dtype.

    A difference has the error of the dates or ages that it came from, however small it is itself. So the floor goes
    by the typical time, and that is a median so that one wild time cannot raise it.
    """
    spans = exits[exits > entries.min()] - entries.min()
    typical = float(np.quantile(spans, 0.5, method="higher")) if len(spans) else 0.0
    floors, shares = zip(*(_of_column(np.unique(times), typical) for times in (exits, entries)), strict=True)
    return RoundOff(max(floors), max(shares))


def _of_column(values: np.ndarray, typical: float) -> RoundOff:
    with np.errstate(over="ignore"):
        single = (values.astype(np.float32) == values).all()
    # Whole numbers are exact, unless they are so large that every result of arithmetic is whole.
    if (values % 1 == 0).all() and values.max() <= (2**24 if single else 1e13):
        return RoundOff(min(1e-9 * typical, 1e-3), 1e-15)
    if not single:
        return RoundOff(1e-9 * typical, 1e-14)
    # Single precision is too coarse for so wide a margin. But a difference of two such numbers ends at the binary
    # digit where they did, which shows its error.
    fractions, powers = np.frexp(values[values > 0])
    digits = (fractions * 2**24).astype(int)
    last = np.ldexp(digits & -digits, powers - 24)
    grain = float(np.median(last[last <= COARSEST])) if (last <= COARSEST).any() else 0.0
    floor, gaps = min(4 * grain, 1e-3 * typical), np.diff(values)
    blurred = ((gaps > floor) & (gaps <= 2 * floor)).any()  # real times are then as close as errors would be
    return RoundOff(max(floor * (not blurred), 1e-9 * typical), 2 * SINGLE)
