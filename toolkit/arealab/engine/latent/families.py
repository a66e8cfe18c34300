"""The families that `family=` can name. Their log-likelihoods and derivatives are in `likelihoods.py`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..compiled import Array
from .likelihoods import BINOMIAL, DECAY, KNEE, LOG_BINOMIAL, LOG_KNEE, NEGATIVE_BINOMIAL, POISSON, Likelihood, counts

DISPERSION = "dispersion"


class Family(NamedTuple):
    """A distribution for counts, its inverse link, and the argument that names its size column."""

    kind: int
    link: Callable[[Array], Array]
    inverse_link: Callable[[Array], Array]
    size_argument: str

    @property
    def dispersed(self) -> bool:
        """Whether the family has a hyperparameter of its own."""
        return self.kind == NEGATIVE_BINOMIAL

    @property
    def bounded(self) -> bool:
        """Whether a count is out of a number of trials."""
        return self.size_argument == "trials"

    def likelihood(self, lower: Array, upper: Array, size: Array, offset: Array | None = None) -> Likelihood:
        """Return the likelihood of counts with these bounds."""
        return counts(self.kind, lower, upper, size, offset)

    def variance(self, rates: Array, sizes: Array, dispersion: Any) -> Array:
        """Return the variance of counts at these rates."""
        means = rates * sizes
        return means * (1 - rates if self.bounded else 1 + self.dispersed * dispersion * means)

    def draw(self, rates: Array, sizes: Array, dispersion: Any, rng: np.random.Generator) -> Array:
        """Draw counts at these rates."""
        if self.bounded:
            return rng.binomial(np.asarray(sizes).astype(np.int64), rates)
        means = rates * sizes
        if self.dispersed:
            means = rng.gamma(1 / dispersion, dispersion * means)
        return rng.poisson(np.minimum(means, 1e18))  # numpy's limit, which only a vague posterior reaches

    def distribution(self, rates: Array, sizes: Array, dispersion: Any) -> Any:
        """Return SciPy's distribution of counts at these rates."""
        from scipy import stats

        if self.bounded:
            return stats.binom(sizes, rates)
        means = rates * sizes
        return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * means)) if self.dispersed else stats.poisson(means)


def _risk(predictor: Array) -> Array:
    """Return e^η, flattened above `KNEE` so that it stays below 1."""
    risk = np.exp(np.minimum(predictor, LOG_KNEE))
    if (high := predictor > LOG_KNEE).any():
        risk[high] = 1 - (1 - KNEE) * np.exp(np.maximum(-DECAY * (predictor[high] - LOG_KNEE), -25))
    return risk


FAMILIES = {
    "poisson": Family(POISSON, np.log, np.exp, "exposure"),
    "negative-binomial": Family(NEGATIVE_BINOMIAL, np.log, np.exp, "exposure"),
    "binomial": Family(BINOMIAL, special.logit, special.expit, "trials"),
    "log-binomial": Family(LOG_BINOMIAL, np.log, _risk, "trials"),
}
