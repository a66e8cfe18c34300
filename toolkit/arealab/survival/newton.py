"""Maximizing a partial likelihood by Newton-Raphson, even when some coefficients are infinite."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from ..errors import InputError, listed
from ..models.latent.identification import first_dependent
from .monotone_likelihood import RecessionCone, tied_groups
from .risk_sets import RiskSets, Shares

NEWTON_STEPS, HALVINGS = 100, 30
CONVERGED = 1e-10  # the square of a step's length, in standard errors
LONGEST_STEP = 5  # the most that an early step may change the log ratio of two people's hazards


class Point(NamedTuple):
    """The partial likelihood at some coefficients of the columns `values`."""

    sets: RiskSets
    values: np.ndarray
    coefficients: np.ndarray
    log_likelihood: float
    shares: Shares
    means: np.ndarray  # of the columns, in each event's risk set

    @property
    def residuals(self) -> np.ndarray:
        """Schoenfeld residuals: each case's covariates minus their mean among those at risk. Their sum is the score."""
        return self.values[self.sets.cases] - self.means

    def information(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the information matrix: the columns' covariance in each risk set, summed with weights by event."""
        expected = self.shares.expected(weights * np.ones(len(self.means)))
        return self.values.T * expected @ self.values - self.means.T * weights @ self.means


class Maximum(NamedTuple):
    """The maximum of a partial likelihood.

    If it is at infinity, `point` is the maximum of the limiting model, which gives the finite coefficients and their
    errors. `reached` is Newton's last iterate, with large numbers in place of infinities, and is used to predict. At a
    finite maximum, `reached` equals `estimates`.
    """

    estimates: np.ndarray  # by covariate: a number, an infinity, or NaN
    point: Point
    to_covariates: np.ndarray  # turns the point's coefficients into the covariates'
    reached: np.ndarray


def maximize(sets: RiskSets, matrix: pd.DataFrame) -> Maximum:
    """Maximize the likelihood. The columns are orthogonalized first, so a year and its square cause no trouble."""
    values, to_covariates = _orthogonal(sets, matrix)
    point, converged = _newton_raphson(sets, values)
    reached, kept = to_covariates @ point.coefficients, np.eye(values.shape[1])
    while (direction := _recession_direction(point, converged)) is not None:
        limiting = point.sets.within(tied_groups(point.values @ direction))
        centered = limiting.centered(point.values)
        _, sds, axes = np.linalg.svd(centered / np.sqrt(len(centered)), full_matrices=False)
        varying = (sds > 1e-7) & (sds > sds.min())  # the smallest sd is the one along `direction`
        rotation = axes[varying].T / sds[varying]
        kept, (point, converged) = kept @ rotation, _newton_raphson(limiting, centered @ rotation)
    if not converged:
        raise InputError("The regression did not converge. Look for a covariate with a wild value, such as 99999.")
    estimates, cone = to_covariates @ kept @ point.coefficients, RecessionCone(sets, values)
    objectives = to_covariates / np.linalg.norm(to_covariates, axis=1, keepdims=True)
    lost = np.linalg.qr(kept, "complete")[0][:, kept.shape[1] :]
    for place in np.flatnonzero(np.linalg.norm(objectives @ lost, axis=1) > 1e-7):
        estimates[place] = cone.limit(objectives[place])
    return Maximum(estimates, point, to_covariates @ kept, reached)


def _orthogonal(sets: RiskSets, matrix: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return orthogonal columns with unit variance, and the matrix that makes them from the covariates."""
    raw = matrix.to_numpy()
    raw = raw - np.median(raw, axis=0)
    centered = sets.centered(raw)
    lengths = np.linalg.norm(raw[sets.components >= 0], axis=0)
    if found := first_dependent(pd.DataFrame(centered, columns=matrix.columns), lengths):
        name, others = found
        where = "within the strata, or " * bool(sets.strata.any()) + "among those who are at risk together at an event"
        problem = f"collinear with {listed(others)}" if len(others) else "constant"
        raise InputError(
            f"The effect of {name!r} cannot be estimated: it is {problem} {where}. Drop it from the formula"
            + (", or use fewer strata." if sets.strata.any() else ", or merge a rare level with another.")
        )
    triangle = np.linalg.qr(centered, "r") / np.sqrt(len(centered))
    to_covariates = linalg.solve_triangular(triangle, np.eye(len(triangle)))
    return centered @ to_covariates, to_covariates


def _evaluate(sets: RiskSets, values: np.ndarray, coefficients: np.ndarray) -> Point:
    predictor = values @ coefficients
    shares = sets.shares(predictor)
    log_likelihood = np.sum(predictor[sets.cases] - shares.log_totals)
    return Point(sets, values, coefficients, log_likelihood, shares, shares.means(values))


def _newton_raphson(sets: RiskSets, values: np.ndarray) -> tuple[Point, bool]:
    """Run Newton-Raphson with step halving. Return the last point, and whether it converged."""
    point = _evaluate(sets, values, np.zeros(values.shape[1]))
    for _ in range(NEWTON_STEPS):
        score, (curvatures, axes) = point.residuals.sum(axis=0), np.linalg.eigh(point.information())
        step = axes @ (score @ axes / curvatures.clip(1e-15 * len(values)))
        if step @ score < CONVERGED:
            last = _evaluate(sets, values, point.coefficients + step)
            return last if last.log_likelihood > point.log_likelihood - 1e-6 else point, True
        # With a rare strong exposure the first step is enormous, and would land where there is no curvature.
        step *= min(1, max(LONGEST_STEP, np.ptp(values @ point.coefficients)) / np.ptp(values @ step))
        for length in 0.5 ** np.arange(HALVINGS):
            new = _evaluate(sets, values, point.coefficients + length * step)
            if new.log_likelihood >= point.log_likelihood - 1e-12 * (1 + abs(point.log_likelihood)):
                break
        else:
            break
        point = new
    return point, False


def _recession_direction(point: Point, converged: bool) -> np.ndarray | None:
    """Return a direction along which the likelihood never stops rising, if there is one."""
    # Along such a direction, curvature ≤ (Newton's step)² × (range of x · d)², so a larger one rules it out.
    widest = 4 * np.sum(point.values**2, axis=1).max()
    if converged and (np.linalg.eigvalsh(point.information()) > 10 * CONVERGED * widest).all():
        return None
    at_zero = _evaluate(point.sets, point.values, 0 * point.coefficients)
    return RecessionCone(point.sets, point.values).best_direction(at_zero.residuals.sum(axis=0))
