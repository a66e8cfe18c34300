"""The draws that Laplace and MCMC return, and how a long run reports progress and is stopped."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from .compiled import Array, kernel


@dataclass(frozen=True)
class Draws:
    """Posterior draws, with chain and draw as the first two axes.

    Attributes
    ----------
    theta : ndarray
        The hyperparameters, as normal scores.
    precise, field : ndarray
        The first few entries of x in double precision (fixed effects, which a covariate may
        multiply by thousands), and the rest in single precision.
    checks : dict
        The method's own measures of how well it did.
    gibbs_parameters : ndarray, optional
        Any hyperparameters that are not in θ.
    pointwise : ndarray, optional
        What the criteria need of each row, if quadrature has worked that out. See `laplace/approximation.py`.
    """

    theta: Array
    precise: Array
    field: Array
    checks: dict[str, float]
    gibbs_parameters: Array | None = None
    pointwise: Array | None = None


@kernel
def add_columns(total: Array, draws: Array, positions: Array) -> None:
    """Add `draws[..., positions]` to `total`. NumPy's `take` would first copy all of an array that has gaps."""
    for chain in range(draws.shape[0]):
        for draw in range(draws.shape[1]):
            for place in range(len(positions)):
                total[chain, draw, place] += draws[chain, draw, positions[place]]


class Stopped(Exception):
    """The fit was stopped before it had any draws to return."""


@dataclass(frozen=True)
class Monitor:
    """Carries progress out of a run, as `report(stage, done, total)`, and a stop signal into it."""

    report: Callable[[str, int, int], None] = lambda stage, done, total: None
    stop: threading.Event = field(default_factory=threading.Event)

    def checkpoint(self) -> None:
        """Raise `Stopped` if the run has been asked to stop."""
        if self.stop.is_set():
            raise Stopped("The fit was stopped before it had any draws.")
