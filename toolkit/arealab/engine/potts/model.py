"""What stays fixed while the Potts model is sampled, and the state that moves."""

from typing import NamedTuple

import numpy as np

from ..compiled import Array, inlined, kernel
from .lattice import Lattice

REACH = 6.0
SCORES = np.linspace(-REACH, REACH, 3001)
# The rows of `Model.tables`. The first four are also the entries of `State.scores`.
AREA_SD, AREA_RHO, YEAR_SD, YEAR_RHO, SIGMA, THETA, LOG_DETERMINANT, THETA_TIME, DILUTION = range(9)


class Model(NamedTuple):
    """The data and the priors.

    Attributes
    ----------
    kind, rows
        The likelihood, with its rows by year and area. A cell with no count has a size of 0.
    varying, fixed : ndarray
        The covariates, by covariate, year and area. The intercept is in neither.
    scales : ndarray
        What each varying covariate was divided by.
    lattice : Lattice
        The graph. The Leroux effect ignores its weights.
    tables : ndarray
        At each of `SCORES`: the hyperparameters, and Leroux's log-determinant at that ρ. The coupling in space is
        θ times the `DILUTION` at the score of the coupling in time. In Lee's model those are 1 and 0.
    normalizers : ndarray
        Log Z on an even grid over the range of `SCORES`, by the score of the coupling in time and that of θ.
    alpha : ndarray
        The mean and the sd of α's normal prior, and the smallest |α|.
    fixed_priors : ndarray
        The means and the sds of the intercept and of δ.
    p_off : float
        The prior probability that a strength is 0. If this is 0, every strength is 1.
    p_lasting : float
        The prior probability that a class of a linked map acts in every year.
    """

    kind: int
    rows: Array
    varying: Array
    fixed: Array
    scales: Array
    lattice: Lattice
    tables: Array
    normalizers: Array
    alpha: Array
    fixed_priors: Array
    p_off: float
    p_lasting: float


class State(NamedTuple):
    """One draw of everything.

    Attributes
    ----------
    classes, coefficients : ndarray
        γ and β, by covariate, year and area, with one year if they are constant. β is stale while integrated out.
    means, sds : ndarray
        α and σ times their strength, by covariate, period and class. Those of class 0 are 0.
    full_means, sd_scores : ndarray
        α and the score of σ at full strength. The classes from 1 go by falling α.
    strengths : ndarray
        λ, by covariate and sign: that of the positive classes, and that of the negative.
    theta_scores : ndarray
        Those of θ and of the coupling in time, by covariate, period and which of the two.
    latent, windows : ndarray
        In the linked model, the map that follows the Potts prior, and by covariate and class the first year of its
        window and the year after its last. `classes` is that map inside the windows. Other models use neither.
    levels, years, fixed, scores : ndarray
        a, ψ, δ, and the sd and ρ of each of the first two.
    """

    classes: Array
    coefficients: Array
    means: Array
    sds: Array
    full_means: Array
    sd_scores: Array
    strengths: Array
    theta_scores: Array
    latent: Array
    windows: Array
    levels: Array
    years: Array
    fixed: Array
    scores: Array


@inlined
def _between(score: float, knots: int) -> tuple[int, float]:
    """Return the knot below a score, and how far the score lies towards the next."""
    place = (min(max(score, -REACH), REACH - 1e-9) + REACH) / (2 * REACH) * (knots - 1)
    return int(place), place - int(place)


@inlined
def look_up(tables: Array, row: int, score: float) -> float:
    """Interpolate one of the tables."""
    below, share = _between(score, tables.shape[1])
    return tables[row, below] + share * (tables[row, below + 1] - tables[row, below])


@kernel
def couplings(model: Model, score: float, time_score: float) -> tuple[float, float, float]:
    """Return the couplings in space and in time that have these scores, and log Z there."""
    tables, (row, share) = model.tables, _between(time_score, len(model.normalizers))
    below, above = look_up(model.normalizers, row, score), look_up(model.normalizers, row + 1, score)
    theta = look_up(tables, THETA, score) * look_up(tables, DILUTION, time_score)
    return theta, look_up(tables, THETA_TIME, time_score), below + share * (above - below)


@kernel
def at_strength(model: Model, strengths: Array, alpha: float, score: float) -> tuple[float, float]:
    """Return a class's α and σ, from its α and the score of its σ at full strength."""
    strength = strengths[int(alpha < 0)]
    return strength * alpha, strength * look_up(model.tables, SIGMA, score)
