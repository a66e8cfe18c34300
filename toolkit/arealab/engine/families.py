"""The table of families."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .compiled import Array
from .likelihoods import BINOMIAL, POISSON, Likelihood, counts


class Family(NamedTuple):
    """A distribution for counts, its inverse link, and the argument that names its size column."""

    kind: int
    link: Callable[[Array], Array]
    inverse_link: Callable[[Array], Array]
    size_argument: str

    def likelihood(self, lower: Array, upper: Array, size: Array, offset: Array | None = None) -> Likelihood:
        """Return the likelihood of counts with these bounds."""
        return counts(self.kind, lower, upper, size, offset)


FAMILIES = {
    "poisson": Family(POISSON, np.log, np.exp, "exposure"),
    "binomial": Family(BINOMIAL, special.logit, special.expit, "trials"),
}
