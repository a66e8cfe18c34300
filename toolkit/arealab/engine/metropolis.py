"""The random-walk Metropolis sampler, as plain as it can be: for teaching, and as a baseline."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .compiled import Array


class Walk(NamedTuple):
    """Where the chain stood after each step, what was proposed, and whether it was accepted."""

    draws: Array
    proposals: Array
    accepted: Array


def metropolis(
    log_density: Callable[[Array], float], start: ArrayLike, step: ArrayLike, draws: int, seed: int | None = None
) -> Walk:
    """Walk over a density, accepting every step up and some steps down.

    Parameters
    ----------
    log_density : callable
        The log of the target, up to a constant, as a function of a vector.
    start : array-like
        The first position.
    step : float or array-like
        The sd of the normal proposal, for all coordinates or for each.
    draws : int
        The number of steps.
    seed : int, optional
        The same seed gives the same walk.
    """
    rng = np.random.default_rng(seed)
    here = np.atleast_1d(np.asarray(start, dtype=float))
    current = log_density(here)
    walk = Walk(np.empty((draws, len(here))), np.empty((draws, len(here))), np.zeros(draws, bool))
    for index in range(draws):
        there = walk.proposals[index] = here + np.multiply(step, rng.standard_normal(len(here)))
        proposed = log_density(there)
        if np.log(rng.random()) < proposed - current:
            here, current, walk.accepted[index] = there, proposed, True
        walk.draws[index] = here
    return walk
