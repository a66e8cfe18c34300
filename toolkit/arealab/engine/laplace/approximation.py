"""Nested Laplace approximation: a corrected Gaussian for x at each θ, and a sum over θ."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..compiled import Array
from ..draws import Draws, Monitor
from ..latent.model import NumericalError
from ..threads import cores, in_order
from . import many_rows
from .expectation_propagation import SkewCorrection, propagate
from .integration import integrate
from .mode import Mode

KEPT_BYTES = 200e6  # factorizations are kept for drawing while they fit in this, and likewise quadratics
BATCH_VALUES = 100_000  # so that a batch of draws stays in the processor's cache
POINTWISE_VALUES = 5  # that the criteria need of each row
TOGETHER = 16  # points that start from the same earlier ones, so that threads cannot change the result
PROBES = 128  # draws on which the shared skewness is measured
# Up to these leverages, of any one row and in all, the criteria come from the draws. Past them, from quadrature.
MOST_LEVERAGE, MOST_TOTAL_LEVERAGE = 0.3, 50


def approximate(
    mode: Mode, count: int, precise: int, rng: np.random.Generator, monitor: Monitor, workers: int | None = None
) -> Draws:
    """Return `count` draws from the approximate posterior.

    The first `precise` entries of x are kept in double precision. Each point of θ has a generator of its own, so the
    draws do not depend on the `workers`.
    """
    model, rows = mode.gaussian.model, len(mode.gaussian.predictor)
    if many_rows.has_many_rows(model) and (found := many_rows.reweighted(model, mode, count, precise, rng, monitor)):
        return found
    workers = workers or (cores() if model.costly else 1)
    posterior = _HyperparameterPosterior(mode, monitor, workers)
    integral = integrate(posterior.log_posterior, len(model.start), count, rng, model.costly)

    slots = rng.permutation(count)  # so that any slice of the draws is a fair sample
    theta = np.empty((1, count, len(model.start)))
    theta[0, slots] = mode.gaussian.theta + integral.draws @ mode.axes.T
    leading = np.empty((1, count, precise))
    rest = np.empty((1, count, model.outputs - precise), np.float32)
    batch = 16 * max(1, BATCH_VALUES // max(model.size, rows) // 16)
    points, sizes = np.unique(integral.owners, return_counts=True)
    probes, generators = np.diff(np.round(sizes.cumsum() * PROBES / count), prepend=0), rng.spawn(len(points))

    def draw_at(place: int) -> _RowMeasures:
        skew, mine = posterior.recall(points[place]), slots[integral.owners == points[place]]
        for chosen in np.split(mine, range(batch, len(mine), batch)):
            monitor.checkpoint()
            fields = model.read_out(skew.draw(len(chosen), generators[place]))
            leading[0, chosen], rest[0, chosen] = fields[:, :precise], fields[:, precise:]
        return _measure(skew, int(probes[place]), batch, generators[place])

    averages = _RowAverages(rows, rows if model.pooled is None else len(model.pooled[1]), len(model.start))
    for place, measures in enumerate(in_order(draw_at, range(len(points)), workers)):
        averages.add(measures, integral.points[points[place]], sizes[place] / count)
        monitor.report("Drawing", int(sizes[: place + 1].sum()), count)
    return Draws(
        theta,
        leading,
        rest,
        averages.checks() | {"coverage": integral.coverage},
        pointwise=averages.pointwise(mode.axes),
    )


class _HyperparameterPosterior:
    """The corrected log p(θ | y), with a memory of where it has been evaluated."""

    def __init__(self, mode: Mode, monitor: Monitor, workers: int) -> None:
        self.mode, self.model, self.monitor, self.workers = mode, mode.gaussian.model, monitor, workers
        self.points: list[Array] = []
        self._kept: dict[int, SkewCorrection] = {}
        rows = len(mode.gaussian.predictor)
        self._room = KEPT_BYTES / (8 * (2 * len(self.model.pattern.rows) + 20 * rows)), KEPT_BYTES / (24 * rows)
        first = propagate(self.model, mode.gaussian.theta, mode.gaussian.mean, None)
        self._starts, self._quadratics = np.zeros((1, len(mode.axes))), [(first.gaussian.mean, first.refitted())]

    def _correct(self, point: Array, known: int) -> SkewCorrection:
        """Start from the nearest of the first `known` points."""
        self.monitor.checkpoint()
        nearest = int(np.argmin(np.sum((self._starts[:known] - point) ** 2, axis=1)))
        return propagate(self.model, self.mode.gaussian.theta + self.mode.axes @ point, *self._quadratics[nearest])

    def _try(self, known: int, point: Array) -> SkewCorrection | None:
        try:
            return self._correct(point, known)
        except NumericalError:
            return None

    def _remember(self, point: Array, skew: SkewCorrection | None) -> float:
        self.points.append(point)
        # How many points it will take is not known beforehand.
        self.monitor.report("Integrating", len(self.points), max(2 ** len(self.points).bit_length(), 128))
        if skew is None:
            return -np.inf
        if len(self._kept) < self._room[0]:
            self._kept[len(self.points) - 1] = skew
        if len(self._quadratics) < self._room[1]:
            self._starts = np.vstack([self._starts, point])
            self._quadratics.append((skew.gaussian.mean, skew.refitted()))
        return skew.gaussian.log_posterior + skew.log_evidence

    def log_posterior(self, points: Array) -> Array:
        values: list[float] = []
        for some in np.split(points, range(TOGETHER, len(points), TOGETHER)):
            skews = in_order(partial(self._try, len(self._starts)), some, self.workers)
            values += [self._remember(point, skew) for point, skew in zip(some, skews, strict=True)]
        return np.array(values)

    def recall(self, index: int) -> SkewCorrection:
        return self._kept.pop(index, None) or self._correct(self.points[index], len(self._starts))


class _RowMeasures(NamedTuple):
    """What one θ adds to the averages. `lacks` is what the evidence lacks, as measured by each of a few draws."""

    unmatched: bool
    tail_errors: Array
    leverages: Array
    shared: Array
    lacks: list[float]
    pointwise: Array


def _measure(skew: SkewCorrection, probes: int, batch: int, rng: np.random.Generator) -> _RowMeasures:
    shared, lacks = np.zeros((2, len(skew.sd))), []
    for first in range(0, probes, batch):
        found = skew.shared_skewness(min(batch, probes - first), rng)
        shared += found.sum(axis=1)
        lacks += list(found[0] @ skew.skewness / 24)
    return _RowMeasures(not skew.mismatch < 3, skew.tail_errors(), skew.leverages, shared, lacks, skew.pointwise())


class _RowAverages:
    """Sums over θ, for each row: of what checks the approximation, and of what the criteria need."""

    def __init__(self, rows: int, counts: int, dimensions: int) -> None:
        self._unmatched = 0.0
        # The normal equations for regressing each pointwise value on 1 and θ.
        self._squares, self._products = (
            np.zeros((dimensions + 1,) * 2),
            np.zeros((dimensions + 1, POINTWISE_VALUES, counts)),
        )
        self._probes: list[Array] = []  # each has what the evidence lacks, and then θ
        self._tail_errors, self._shared, self._leverages = np.zeros(rows), np.zeros((2, rows)), np.zeros(rows)
        self._means, self._logs = np.zeros((3, counts)), np.full((3, counts), -np.inf)

    def add(self, measures: _RowMeasures, point: Array, share: float) -> None:
        self._unmatched += share * measures.unmatched
        self._tail_errors += share * measures.tail_errors
        self._leverages += share * measures.leverages
        self._shared += measures.shared
        self._probes += [np.append(lack, point) for lack in measures.lacks]
        *means, log_predictive, log_cpo = measures.pointwise
        powers, values = np.append(1, point), measures.pointwise.copy()
        values[2] -= values[1] ** 2
        self._squares += share * np.outer(powers, powers)
        self._products += share * powers[:, None, None] * values
        self._means += share * np.array(means)
        self._logs = np.logaddexp(self._logs, np.log(share) + np.array([log_predictive, -log_cpo, -2 * log_cpo]))

    def checks(self) -> dict[str, float]:
        """Measure what expectation propagation leaves out.

        To second order its log evidence lacks Σ_i skewness_i × shared skewness_i / 12 (Opper, Paquet and Winther,
        2013). The covariance of that with θ is how far it would move the mean of θ.
        """
        shared, probes = self._shared[0] / self._shared[1], np.array(self._probes) - np.mean(self._probes, axis=0)
        shifts = probes[:, 0] @ probes[:, 1:] / len(probes) / np.maximum(probes[:, 1:].std(axis=0), 0.1)
        return {
            "unmatched": self._unmatched,
            "tail_error": float(self._tail_errors.max()),
            "shared_skewness": float(np.abs(shared).max()),
            "shift": float(np.linalg.norm(shifts)),
        }

    def pointwise(self, axes: Array) -> Array | None:
        """Return each row's mean η, the mean and variance of ℓ, the log mean of e^ℓ, log CPO, and how sure that is.

        Leaving a row out reweights θ, and the last is the effective share of those weights. After it come the
        slopes in θ of each of the others, which carry them to other priors.
        """
        if self._leverages.max() <= MOST_LEVERAGE and self._leverages.sum() <= MOST_TOTAL_LEVERAGE:
            return None
        (predictor, mean, square), (log_predictive, inverse, squared) = self._means, self._logs
        slopes = np.tensordot(np.linalg.solve(axes.T, np.linalg.pinv(self._squares)[1:]), self._products, 1)
        values = [predictor, mean, square - mean**2, log_predictive, -inverse, np.exp(2 * inverse - squared)]
        return np.vstack([*values, *slopes.swapaxes(0, 1)])
