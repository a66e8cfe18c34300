"""Nested Laplace approximation: a corrected Gaussian for x at each θ, and a sum over θ."""

import numpy as np

from ..compiled import Array
from ..draws import Draws, Monitor
from ..latent.model import NumericalError
from . import many_rows
from .expectation_propagation import SkewCorrection, propagate
from .integration import integrate
from .mode import Mode

KEPT_BYTES = 200e6  # factorizations are kept for drawing while they fit in this, and likewise quadratics
BATCH_VALUES = 1_500_000
PROBES = 128  # draws on which the shared skewness is measured
# Up to these leverages, of any one row and in all, the criteria come from the draws. Past them, from quadrature.
MOST_LEVERAGE, MOST_TOTAL_LEVERAGE = 0.3, 50


def approximate(mode: Mode, count: int, precise: int, rng: np.random.Generator, monitor: Monitor) -> Draws:
    """Return `count` independent draws from the approximate posterior.

    The first `precise` entries of x are kept in double precision.
    """
    model = mode.gaussian.model
    if many_rows.has_many_rows(model) and (found := many_rows.reweighted(model, mode, count, precise, rng, monitor)):
        return found
    posterior = _HyperparameterPosterior(mode, monitor)
    integral = integrate(posterior.log_posterior, len(model.start), count, rng, model.costly)

    slots = rng.permutation(count)  # so that any slice of the draws is a fair sample
    theta = np.empty((1, count, len(model.start)))
    theta[0, slots] = mode.gaussian.theta + integral.draws @ mode.axes.T
    leading = np.empty((1, count, precise))
    rest = np.empty((1, count, model.outputs - precise), np.float32)
    rows = len(mode.gaussian.predictor)
    batch, done, averages = (
        max(1, BATCH_VALUES // max(model.size, rows)),
        0,
        _RowAverages(rows, rows if model.pooled is None else len(model.pooled[1]), rng.spawn(1)[0]),
    )
    for point in np.unique(integral.owners):
        skew, mine = posterior.recall(point), slots[integral.owners == point]
        averages.add(skew, integral.points[point], len(mine) / count, batch)
        for first in range(0, len(mine), batch):
            monitor.checkpoint()
            chosen = mine[first : first + batch]
            fields = model.read_out(skew.draw(len(chosen), rng))
            leading[0, chosen], rest[0, chosen] = fields[:, :precise], fields[:, precise:]
            done += len(chosen)
            monitor.report("Drawing", done, count)
    return Draws(
        theta, leading, rest, averages.checks() | {"coverage": integral.coverage}, pointwise=averages.pointwise()
    )


class _HyperparameterPosterior:
    """The corrected log p(θ | y), with a memory of where it has been evaluated."""

    def __init__(self, mode: Mode, monitor: Monitor) -> None:
        self.mode, self.model, self.monitor = mode, mode.gaussian.model, monitor
        self.points: list[Array] = []
        self._kept: dict[int, SkewCorrection] = {}
        rows = len(mode.gaussian.predictor)
        self._room = KEPT_BYTES / (8 * (2 * len(self.model.pattern.rows) + 20 * rows)), KEPT_BYTES / (24 * rows)
        first = propagate(self.model, mode.gaussian.theta, mode.gaussian.mean, None)
        self._starts, self._quadratics = np.zeros((1, len(mode.axes))), [(first.gaussian.mean, first.refitted())]

    def _correct(self, point: Array) -> SkewCorrection:
        self.monitor.checkpoint()
        nearest = int(np.argmin(np.sum((self._starts - point) ** 2, axis=1)))
        return propagate(self.model, self.mode.gaussian.theta + self.mode.axes @ point, *self._quadratics[nearest])

    def log_posterior(self, point: Array) -> float:
        self.points.append(point)
        # How many points it will take is not known beforehand.
        self.monitor.report("Integrating", len(self.points), max(2 ** len(self.points).bit_length(), 128))
        try:
            skew = self._correct(point)
        except NumericalError:
            return -np.inf
        if len(self._kept) < self._room[0]:
            self._kept[len(self.points) - 1] = skew
        if len(self._quadratics) < self._room[1]:
            self._starts = np.vstack([self._starts, point])
            self._quadratics.append((skew.gaussian.mean, skew.refitted()))
        return skew.gaussian.log_posterior + skew.log_evidence

    def recall(self, index: int) -> SkewCorrection:
        return self._kept.pop(index, None) or self._correct(self.points[index])


class _RowAverages:
    """Sums over θ, for each row: of what checks the approximation, and of what the criteria need."""

    def __init__(self, rows: int, counts: int, rng: np.random.Generator) -> None:
        self._rng, self._share, self._unmatched = rng, 0.0, 0.0
        self._probes: list[Array] = []  # each has what the evidence lacks, and then θ
        self._tail_errors, self._shared, self._leverages = np.zeros(rows), np.zeros((2, rows)), np.zeros(rows)
        self._means, self._logs = np.zeros((3, counts)), np.full((3, counts), -np.inf)

    def add(self, skew: SkewCorrection, point: Array, share: float, batch: int) -> None:
        self._share += share
        self._unmatched += share * (not skew.mismatch < 3)
        self._tail_errors += share * skew.tail_errors()
        self._leverages += share * skew.leverages
        while (due := min(round(self._share * PROBES) - len(self._probes), batch)) > 0:
            products, squares = skew.shared_skewness(due, self._rng)
            self._shared += products.sum(axis=0), squares.sum(axis=0)
            self._probes += [np.append(lack, point) for lack in products @ skew.skewness / 24]
        *means, log_predictive, log_cpo = skew.pointwise()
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

    def pointwise(self) -> Array | None:
        """Return each row's mean η, the mean and variance of ℓ, the log mean of e^ℓ, log CPO, and how sure that is.

        Leaving a row out reweights θ, and the last is the effective share of those weights.
        """
        if self._leverages.max() <= MOST_LEVERAGE and self._leverages.sum() <= MOST_TOTAL_LEVERAGE:
            return None
        (predictor, mean, square), (log_predictive, inverse, squared) = self._means, self._logs
        return np.array([predictor, mean, square - mean**2, log_predictive, -inverse, np.exp(2 * inverse - squared)])
