"""Likelihoods of counts that are known exactly, or only to lie in an interval."""

import math
from typing import NamedTuple

import numpy as np

from .compiled import Array, kernel

POISSON, BINOMIAL = 0, 1
NEGLIGIBLE = 1e-17


class Expansion(NamedTuple):
    """Each row's log-likelihood at some η, its first derivative, and minus its second."""

    value: Array
    gradient: Array
    curvature: Array


class Likelihood(NamedTuple):
    """One log-concave factor for each row of the predictor. Build it with `counts`.

    The rest of the engine knows a family only through `expand`, so a new one is a branch of `_one_row`.
    Values are measured from the best that any η could give a count, which keeps their precision
    when counts are in the millions.
    """

    kind: int
    rows: Array  # lower bound, upper bound, size, and what to add to the predictor

    def expand(self, predictor: Array) -> Expansion:
        """Evaluate every row and its two derivatives."""
        return Expansion(*expand(self, predictor))

    def values(self, predictors: Array) -> Array:
        """Evaluate every row, for each row of a matrix of predictors."""
        return _values(self.kind, self.rows, np.ascontiguousarray(predictors))

    def constants(self) -> Array:
        """Return what to add to the values for the full log-likelihood."""
        return _constants(self.kind, self.rows)

    def guess(self) -> Array:
        """Return the predictor that gives the crude rates, kept finite."""
        lower, upper, size, shift = self.rows.T
        count = np.where(np.isfinite(upper), (lower + upper) / 2, lower)
        rest = np.maximum(lower, 1) if self.kind == POISSON else size - count + 0.5
        return np.log((count + 0.5) / rest) - shift


def counts(kind: int, lower: Array, upper: Array, size: Array, offset: Array | None = None) -> Likelihood:
    """Return the likelihood of Poisson counts with a log link, or binomial counts with a logit link.

    Parameters
    ----------
    kind : {POISSON, BINOMIAL}
        The distribution.
    lower, upper : ndarray
        Bounds on each count, both included, and equal where the count is known.
    size : ndarray
        Positive exposures, or numbers of trials.
    offset : ndarray, optional
        Added to the predictor.
    """
    shift = np.zeros(len(size)) if offset is None else offset
    if kind == POISSON:
        shift = shift + np.log(size / np.maximum(lower, 1))  # so that the link is log(mean / count)
    else:
        upper = np.minimum(upper, size)
    return Likelihood(kind, np.column_stack([lower, upper, size, shift]).astype(float))


@kernel
def _saturated(kind: int, count: float, size: float) -> float:
    """Return the highest log-probability that any rate gives a count."""
    if count == 0 or (kind == BINOMIAL and count == size):
        return 0.0
    if kind == POISSON:
        return count * math.log(count) - count - math.lgamma(count + 1)
    ways = math.lgamma(size + 1) - math.lgamma(count + 1) - math.lgamma(size - count + 1)
    return ways + count * math.log(count / size) + (size - count) * math.log1p(-count / size)


@kernel
def _constants(kind: int, rows: Array) -> Array:
    result = np.zeros(len(rows))
    for row in range(len(rows)):
        if rows[row, 0] == rows[row, 1]:
            result[row] = _saturated(kind, rows[row, 0], rows[row, 2])
    return result


@kernel
def _poisson(count: float, log_ratio: float) -> tuple[float, float, float]:
    ratio = math.exp(log_ratio)
    if count == 0:
        return -ratio, -ratio, ratio
    return count * (log_ratio - (ratio - 1)), count * (1 - ratio), count * ratio


@kernel
def _binomial(count: float, trials: float, logit: float) -> tuple[float, float, float]:
    odds = math.exp(-abs(logit))
    log_total = math.log1p(odds)
    value = 0.0
    if count > 0:
        value += count * (min(logit, 0.0) - log_total - math.log(count / trials))
    if count < trials:
        value += (trials - count) * (min(-logit, 0.0) - log_total - math.log1p(-count / trials))
    risk = (odds if logit < 0 else 1.0) / (1 + odds)
    return value, count - trials * risk, trials * odds / (1 + odds) ** 2


@kernel
def _censored(kind: int, lower: float, upper: float, size: float, link: float) -> tuple[float, float, float]:
    """Return log P(lower ≤ Y ≤ upper) and its derivatives.

    The gradient is E(Y | interval) − E(Y), and the curvature Var(Y) − Var(Y | interval). The sum
    runs outwards from the interval's most probable count until its terms no longer matter.
    """
    if abs(link) > 300 or math.isnan(link):
        return -np.inf, 0.0, 0.0
    odds = math.exp(link) * (max(lower, 1.0) if kind == POISSON else 1.0)
    mean = odds if kind == POISSON else size * odds / (1 + odds)
    variance = mean if kind == POISSON else mean / (1 + odds)
    margin = 10 * math.sqrt(variance) + 40
    if (lower == 0 or lower < mean - margin) and upper > mean + margin:
        return 0.0, 0.0, 0.0
    peak = min(max(np.floor(mean), lower), upper)
    if kind == POISSON:
        at_peak = peak * math.log(mean) - mean - math.lgamma(peak + 1)
    else:
        at_peak = _binomial(peak, size, link)[0] + _saturated(kind, peak, size)
    total, first, second = 1.0, 0.0, 0.0
    for direction in (1.0, -1.0):
        count, term = peak, 1.0
        while lower <= count + direction <= upper and term > NEGLIGIBLE:
            larger = max(count, count + direction)
            ratio = odds * (1.0 if kind == POISSON else size - larger + 1) / larger
            term *= ratio if direction > 0 else 1 / ratio
            count += direction
            total += term
            first += term * (count - peak)
            second += term * (count - peak) ** 2
    shift = first / total
    return at_peak + math.log(total), peak + shift - mean, max(variance - (second / total - shift**2), 0.0)


@kernel
def _one_row(kind: int, lower: float, upper: float, size: float, link: float) -> tuple[float, float, float]:
    if lower != upper:
        return _censored(kind, lower, upper, size, link)
    return _poisson(lower, link) if kind == POISSON else _binomial(lower, size, link)


@kernel
def expand(likelihood: Likelihood, predictor: Array) -> Array:
    """Return the three rows of an `Expansion`, in a form that other kernels can call."""
    kind, rows = likelihood
    result = np.empty((3, len(rows)))
    for row in range(len(rows)):
        found = _one_row(kind, rows[row, 0], rows[row, 1], rows[row, 2], predictor[row] + rows[row, 3])
        result[0, row], result[1, row], result[2, row] = found
    return result


@kernel
def _values(kind: int, rows: Array, predictors: Array) -> Array:
    result = np.empty_like(predictors)
    for index in range(len(predictors)):
        for row in range(len(rows)):
            link = predictors[index, row] + rows[row, 3]
            result[index, row] = _one_row(kind, rows[row, 0], rows[row, 1], rows[row, 2], link)[0]
    return result
