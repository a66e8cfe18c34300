"""Likelihoods of counts that are known exactly, or only to lie in an interval."""

import math
from typing import NamedTuple

import numpy as np

from .. import vector_math
from ..compiled import Array, inlined, kernel, summing_kernel

POISSON, BINOMIAL, NEGATIVE_BINOMIAL, LOG_BINOMIAL = 0, 1, 2, 3
# The log link holds up to this probability. Past it, 1 − p decays exponentially, at the rate that keeps p smooth.
KNEE = 0.99
LOG_KNEE, DECAY = math.log(KNEE), KNEE / (1 - KNEE)
NEGLIGIBLE = 1e-17
_RECIPROCALS = 1 / np.arange(32).clip(1)


class Derivatives(NamedTuple):
    """Each row's log-likelihood at some η, its first derivative, and minus its second."""

    value: Array
    gradient: Array
    curvature: Array


class Likelihood(NamedTuple):
    """The log-likelihood of each row, as a concave function of its predictor η. Build it with `counts`.

    The rest of the engine knows a family only through `expand_row`, so a new family is a branch there. Values are
    relative to the saturated model, which keeps their precision when counts are in the millions. The negative
    binomial's are relative to the saturated Poisson.
    """

    kind: int
    rows: Array  # lower bound, upper bound, size, and what to add to the predictor
    levels: Array  # the part of a known count's value that does not depend on η
    dispersion: float

    def dispersed(self, dispersion: float) -> "Likelihood":
        """Return the negative binomial whose variance is μ + dispersion · μ²."""
        return self._replace(levels=_levels(self.kind, self.rows, dispersion), dispersion=dispersion)

    def expand(self, predictor: Array) -> Derivatives:
        """Evaluate every row and its two derivatives."""
        return Derivatives(*expand(self, predictor))

    def values(self, predictors: Array) -> Array:
        """Evaluate every row, for each row of a matrix of predictors."""
        return _values(self, np.ascontiguousarray(predictors))

    def constants(self) -> Array:
        """Return what to add to the values for the full log-likelihood."""
        return _constants(_law(self.kind), self.rows)

    def guess(self) -> Array:
        """Return the predictor that gives the crude rates, kept finite."""
        lower, upper, size, shift = self.rows.T
        count = np.where(np.isfinite(upper), (lower + upper) / 2, lower)
        rest = {BINOMIAL: size - count + 0.5, LOG_BINOMIAL: size + 1}.get(self.kind, np.maximum(lower, 1))
        return np.log((count + 0.5) / rest) - shift


def counts(kind: int, lower: Array, upper: Array, size: Array, offset: Array | None = None) -> Likelihood:
    """Return the likelihood of counts: with a logit link for `BINOMIAL`, and otherwise a log link.

    Parameters
    ----------
    kind : {POISSON, BINOMIAL, LOG_BINOMIAL, NEGATIVE_BINOMIAL}
        The distribution. The last has a dispersion of 1 until `dispersed` gives it another.
    lower, upper : ndarray
        Bounds on each count, both included, and equal where the count is known.
    size : ndarray
        Exposures, or numbers of trials. A count of 0 in a size of 0 says nothing.
    offset : ndarray, optional
        Added to the predictor.
    """
    shift = np.zeros(len(size)) if offset is None else offset
    if kind in (BINOMIAL, LOG_BINOMIAL):
        upper = np.minimum(upper, size)
    else:
        with np.errstate(divide="ignore"):
            shift = shift + np.log(size / np.maximum(lower, 1))  # so that the link is log(mean / count)
    rows = np.column_stack([lower, upper, size, shift]).astype(float)
    return Likelihood(kind, rows, _levels(_law(kind), rows, 1.0), 1.0)


def _law(kind: int) -> int:
    return BINOMIAL if kind == LOG_BINOMIAL else kind


@kernel
def _saturated(kind: int, count: float, size: float) -> float:
    """Return the highest log-probability that any rate gives a binomial or a Poisson count."""
    if count == 0 or (kind == BINOMIAL and count == size):
        return 0.0
    if kind != BINOMIAL:
        return count * math.log(count) - count - math.lgamma(count + 1)
    ways = math.lgamma(size + 1) - math.lgamma(count + 1) - math.lgamma(size - count + 1)
    return ways - _level(kind, count, size, 1.0)


@kernel
def _constants(kind: int, rows: Array) -> Array:
    result = np.zeros(len(rows))
    for row in range(len(rows)):
        if rows[row, 0] == rows[row, 1]:
            result[row] = _saturated(kind, rows[row, 0], rows[row, 2])
    return result


@kernel
def _stirling_error(value: float) -> float:
    """Return log Γ(value) less Stirling's formula for it."""
    if value < 30:
        return math.lgamma(value) - (value - 0.5) * math.log(value) + value - math.log(2 * math.pi) / 2
    return (1 / 12 - (1 / 360 - 1 / (1260 * value * value)) / (value * value)) / value


@kernel
def _level(kind: int, count: float, size: float, dispersion: float) -> float:
    if kind == POISSON or count == 0 or (kind == BINOMIAL and count == size):
        return 0.0
    if kind == BINOMIAL:
        return -count * math.log(count / size) - (size - count) * math.log1p(-count / size)
    # Written so that nothing large cancels as the dispersion nears 0.
    shape = 1 / dispersion
    return _stirling_error(count + shape) - _stirling_error(shape) - math.log1p(count * dispersion) / 2


@kernel
def _levels(kind: int, rows: Array, dispersion: float) -> Array:
    result = np.empty(len(rows))
    for row in range(len(rows)):
        result[row] = _level(kind, rows[row, 0], rows[row, 2], dispersion)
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
    total = 1 + odds
    share = 1 / total
    log_total = math.log(total) - ((total - 1) - odds) * share  # as exact as log1p, and much faster
    value = count * min(logit, 0.0) + (trials - count) * min(-logit, 0.0) - trials * log_total
    risk = (odds if logit < 0 else 1.0) * share
    return value, count - trials * risk, trials * odds * share * share


@kernel
def _log_binomial(lower: float, upper: float, trials: float, link: float) -> tuple[float, float, float]:
    # log p and log(1 − p), each with its first derivative and minus its second.
    if link <= LOG_KNEE:
        risk = math.exp(link)
        odds = risk / (1 - risk)
        hit, miss = (link, 1.0, 0.0), (math.log(1 - risk), -odds, odds * (1 + odds))
    else:
        log_rest = math.log(1 - KNEE) - DECAY * (link - LOG_KNEE)
        against = math.exp(log_rest) / (1 - math.exp(log_rest))
        hit, miss = (-math.log1p(against), DECAY * against, DECAY**2 * against * (1 + against)), (log_rest, -DECAY, 0.0)
    if lower == upper:
        rest = trials - lower
        return lower * hit[0] + rest * miss[0], lower * hit[1] + rest * miss[1], lower * hit[2] + rest * miss[2]
    value, gradient, curvature = _interval(BINOMIAL, lower, upper, trials, min(hit[0] - miss[0], 299.0), 1.0)
    slope = hit[1] - miss[1]
    return value, gradient * slope, max(curvature * slope**2 + gradient * (hit[2] - miss[2]), 0.0)


@kernel
def _negative_binomial(count: float, shape: float, log_ratio: float) -> tuple[float, float, float]:
    mean = max(count, 1.0) * math.exp(log_ratio)
    damping = shape / (shape + mean)
    value = count * log_ratio - (count + shape) * math.log1p((mean - count) / (count + shape))
    return value, damping * (count - mean), damping * mean * (count + shape) / (shape + mean)


@kernel
def _censored(
    kind: int, lower: float, upper: float, size: float, link: float, dispersion: float
) -> tuple[float, float, float]:
    """Return log P(lower ≤ Y ≤ upper) and its derivatives.

    The gradient is the mean, over the interval, of a known count's gradient. The curvature is the
    mean of its curvature less the variance of its gradient. The sum runs outwards from the
    interval's most probable count until its terms no longer matter.
    """
    odds = math.exp(link) * (1.0 if kind == BINOMIAL else max(lower, 1.0))
    mean = size * odds / (1 + odds) if kind == BINOMIAL else odds
    variance = mean / (1 + odds) if kind == BINOMIAL else mean
    # In every family, P(y) / P(y − 1) = odds · (start + slope · (y − 1)) / y.
    start, slope, damping = (size, -1.0, 1.0) if kind == BINOMIAL else (1.0, 0.0, 1.0)
    if kind == NEGATIVE_BINOMIAL:
        slope, damping = dispersion, 1 / (1 + dispersion * mean)
        odds *= damping
    else:
        margin = 10 * math.sqrt(variance) + 40
        if (lower == 0 or lower < mean - margin) and upper > mean + margin:
            return 0.0, 0.0, 0.0
    peak = min(max(np.floor(mean * (1 - max(slope, 0.0))), lower), upper)
    at_peak = _saturated(kind, peak, size) + _level(kind, peak, size, dispersion)
    if kind == BINOMIAL:
        at_peak += _binomial(peak, size, link)[0]
    else:
        log_ratio = math.log(mean / max(peak, 1.0))
        at_peak += (_poisson(peak, log_ratio) if kind == POISSON else _negative_binomial(peak, 1 / slope, log_ratio))[0]
    total, first, second = 1.0, 0.0, 0.0
    for direction in (1.0, -1.0):
        count, term = peak, 1.0
        while lower <= count + direction <= upper and term > NEGLIGIBLE:
            larger = max(count, count + direction)
            ratio = odds * (start + slope * (larger - 1)) / larger
            term *= ratio if direction > 0 else 1 / ratio
            count += direction
            total += term
            first += term * (count - peak)
            second += term * (count - peak) ** 2
    shift = first / total
    curvature = variance * (1 + max(slope, 0.0) * (peak + shift)) - (second / total - shift**2)
    return at_peak + math.log(total), damping * (peak + shift - mean), damping**2 * max(curvature, 0.0)


@kernel
def _interval(
    kind: int, lower: float, upper: float, size: float, link: float, dispersion: float
) -> tuple[float, float, float]:
    """Evaluate a censored count. The negative binomial's long upper tail is taken as 1 less the rest."""
    if abs(link) > 300 or math.isnan(link):
        return -np.inf, 0.0, 0.0
    if kind != NEGATIVE_BINOMIAL or upper < np.inf or (link < 0 and lower > 0):
        return _censored(kind, lower, upper, size, link, dispersion)
    if lower == 0:
        return 0.0, 0.0, 0.0
    log_rest, gradient, curvature = _censored(kind, 0.0, lower - 1, size, link + math.log(lower), dispersion)
    odds = 1 / math.expm1(-log_rest)
    return -math.log1p(odds), -odds * gradient, max(odds * ((1 + odds) * gradient**2 - curvature), 0.0)


@kernel
def value_at(kind: int, lower: float, upper: float, size: float, link: float) -> float:
    """Return one Poisson or binomial value, less its level. The `link` includes the row's shift."""
    if lower != upper:
        return _interval(kind, lower, upper, size, link, 1.0)[0]
    return _poisson(lower, link)[0] if kind == POISSON else _binomial(lower, size, link)[0]


@inlined
def _is_usual_suppression(kind: int, lower: float, upper: float, link: float) -> bool:
    return kind == POISSON and lower <= 1 and lower < upper < len(_RECIPROCALS) and abs(link) < 20


@inlined
def _usual_suppression(lower: float, upper: float, link: float, mean: float) -> tuple[float, float]:
    """Return the value and gradient of a Poisson count from 0 or 1 to a small limit, by Horner's rule."""
    total, slope = 1.0, 0.0
    for count in range(int(upper), int(lower), -1):
        ratio = mean * _RECIPROCALS[count]
        total, slope = 1 + total * ratio, (total + slope) * ratio
    return lower * link - mean + math.log(total), lower - mean + slope / total


@summing_kernel
def fill_values(kind: int, rows: Array, predictor: Array, values: Array) -> None:
    """Fill in Poisson or binomial values, less their levels, for a sampler that needs no derivatives."""
    if kind == POISSON:
        flat = rows.reshape(-1)  # so that the compiler knows the spacing
        for row in range(len(values)):
            count, link = flat[4 * row], max(predictor[row] + flat[4 * row + 3], -700.0)
            values[row] = count * (link + 1) - max(count, 1.0) * vector_math.exp(link)
    for row in range(len(values)):
        lower, upper = rows[row, 0], rows[row, 1]
        if kind == POISSON and lower == upper:
            continue
        link = predictor[row] + rows[row, 3]
        if lower == upper:
            values[row] = _binomial(lower, rows[row, 2], link)[0]
        elif _is_usual_suppression(kind, lower, upper, link):
            values[row] = _usual_suppression(lower, upper, link, -values[row] if lower == 0 else math.exp(link))[0]
        else:
            values[row] = _interval(kind, lower, upper, rows[row, 2], link, 1.0)[0]


@inlined
def expand_row(
    kind: int, rows: Array, levels: Array, dispersion: float, row: int, predictor: float
) -> tuple[float, float, float]:
    """Return one row's value and derivatives, from the fields of a `Likelihood`."""
    count, upper, size, link = rows[row, 0], rows[row, 1], rows[row, 2], predictor + rows[row, 3]
    if kind == LOG_BINOMIAL:
        value, gradient, curvature = _log_binomial(count, upper, size, link)
    elif count != upper:
        value, gradient, curvature = _interval(kind, count, upper, size, link, dispersion)
    elif kind == POISSON:
        value, gradient, curvature = _poisson(count, link)
    elif kind == BINOMIAL:
        value, gradient, curvature = _binomial(count, size, link)
    else:
        value, gradient, curvature = _negative_binomial(count, 1 / dispersion, link)
    return value + (levels[row] if count == upper else 0.0), gradient, curvature


@kernel
def expand(likelihood: Likelihood, predictor: Array) -> Array:
    """Return the three rows of an `Derivatives`, in a form that other kernels can call."""
    kind, rows, levels, dispersion = likelihood
    result = np.empty((3, len(rows)))
    for row in range(len(rows)):
        result[0, row], result[1, row], result[2, row] = expand_row(kind, rows, levels, dispersion, row, predictor[row])
    return result


@kernel
def values_and_gradients(likelihood: Likelihood, predictor: Array) -> tuple[Array, Array]:
    """Return what a sampler needs of `expand`. Known Poisson counts, the usual case, go several at a time."""
    kind, rows, levels, dispersion = likelihood
    values, gradients = np.empty(len(rows)), np.empty(len(rows))
    if kind == POISSON:
        flat = rows.reshape(-1)  # so that the compiler knows the spacing
        for row in range(len(values)):
            count, link = flat[4 * row], predictor[row] + flat[4 * row + 3]
            gradient = count - max(count, 1.0) * vector_math.exp(link)
            values[row], gradients[row] = count * link + gradient, gradient
    for row in range(len(values)):
        lower, upper, link = rows[row, 0], rows[row, 1], predictor[row] + rows[row, 3]
        if _is_usual_suppression(kind, lower, upper, link):
            values[row], gradients[row] = _usual_suppression(
                lower, upper, link, -gradients[row] if lower == 0 else math.exp(link)
            )
        elif kind != POISSON or lower != upper or 0 < lower < 1:
            values[row], gradients[row], _ = expand_row(kind, rows, levels, dispersion, row, predictor[row])
    return values, gradients


@kernel
def _values(likelihood: Likelihood, predictors: Array) -> Array:
    result = np.empty_like(predictors)
    for index in range(len(predictors)):
        values = expand(likelihood, predictors[index])[0]
        for row in range(len(values)):
            result[index, row] = values[row]
    return result
