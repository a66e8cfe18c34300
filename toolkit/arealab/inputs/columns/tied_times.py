"""Treating times as tied if they differ only by floating-point error, such as 66.18 - 66.08 and 70.3 - 70.2."""

from typing import NamedTuple

import numpy as np

FLOAT32_EPS = float(np.finfo(np.float32).eps)
MAX_ROUNDING_UNIT = 2.0**-11  # a lowest set bit above this shows an exact fraction, such as 0.25


class RoundOff(NamedTuple):
    """A tolerance: two times near t are tied if they differ by at most `absolute` + `relative` · t."""

    absolute: float = 0.0
    relative: float = 0.0

    def merge(self, times: np.ndarray) -> np.ndarray:
        """Replace each run of nearly equal times by its earliest value. Times that are nearly 0 become 0."""
        values, places = np.unique(np.where(np.abs(times) <= self.absolute, 0.0, times), return_inverse=True)
        tolerance = self.absolute + self.relative * np.abs(values)
        begins = np.append(True, np.diff(values) > tolerance[1:])
        runs = begins.cumsum() - 1
        earliest, latest = values[begins][runs], values[np.append(begins[1:], True)][runs]
        # A run that is wider than the tolerance is a fine grid of distinct times, and is left alone.
        return np.where(latest - earliest <= tolerance, earliest, values)[places].reshape(times.shape)

    def snap(self, times: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Replace each time by the one of the sorted `targets` that it equals within the tolerance, if any."""
        relative = max(self.relative, FLOAT32_EPS * (times.dtype == np.float32))
        after = np.searchsorted(targets, times).clip(max=len(targets) - 1)
        below, above = targets[(after - 1).clip(0)], targets[after]
        nearest = np.where(times - below < above - times, below, above)
        return np.where(np.abs(times - nearest) <= self.absolute + relative * nearest, nearest, times)


def round_off(exits: np.ndarray, entries: np.ndarray) -> RoundOff:
    """Estimate the rounding error in these times, from their values and not from their dtype.

    Even a small difference carries the error of the dates or ages that were subtracted. So the absolute tolerance
    scales with the median time, which one outlier cannot raise.
    """
    spans = exits[exits > entries.min()] - entries.min()
    typical = float(np.quantile(spans, 0.5, method="higher")) if len(spans) else 0.0
    absolutes, relatives = zip(*(_of_column(np.unique(times), typical) for times in (exits, entries)), strict=True)
    return RoundOff(max(absolutes), max(relatives))


def _of_column(values: np.ndarray, typical: float) -> RoundOff:
    with np.errstate(over="ignore"):
        single = (values.astype(np.float32) == values).all()
    # Whole numbers are exact, unless they are so large that every result of arithmetic is whole.
    if (values % 1 == 0).all() and values.max() <= (2**24 if single else 1e13):
        return RoundOff(min(1e-9 * typical, 1e-3), 1e-15)
    if not single:
        return RoundOff(1e-9 * typical, 1e-14)
    # So wide a margin would merge distinct float32 times. Instead, estimate the error from the lowest set bit:
    # a difference of two float32 numbers has no bits below the last bit of those numbers.
    fractions, powers = np.frexp(values[values > 0])
    digits = (fractions * 2**24).astype(int)
    last = np.ldexp(digits & -digits, powers - 24)
    unit = float(np.median(last[last <= MAX_ROUNDING_UNIT])) if (last <= MAX_ROUNDING_UNIT).any() else 0.0
    absolute, gaps = min(4 * unit, 1e-3 * typical), np.diff(values)
    blurred = ((gaps > absolute) & (gaps <= 2 * absolute)).any()  # real times are then as close as errors would be
    return RoundOff(max(absolute * (not blurred), 1e-9 * typical), 2 * FLOAT32_EPS)
