"""The exact sampler, for a model with the terms of `coupled.py`.

To the updates of `sampler.py` it adds two of those terms' own hyperparameters, the *extras*. One is given the field,
and always moves. The other is given z, and so lets the field follow, which goes further when the data say little.
"""

import copy

import numpy as np

from ..compiled import Array
from ..laplace.many_rows import FEWEST_ROWS, MOST_VALUES, Squeezed
from ..laplace.mode import Peak, first_gaussian
from ..latent.gaussian import Gaussian, color, uncolor
from ..latent.model import LatentModel, NumericalError
from .sampler import Chain, Split, State, metropolis

SETTLING_STEPS = 40


def _alternate(split: Split, gaussian: Gaussian, steps: int, rng: np.random.Generator) -> tuple[Split, Gaussian]:
    """Draw the field and the extras in turn, as if the parabolas were the truth. For the extras that is reversible."""
    for _ in range(steps):
        field = gaussian.mean + color(gaussian.root, rng.standard_normal((1, split.model.size)))[0]
        split = split.of(split.model.redrawn(gaussian.theta, field, rng))
        gaussian = split.gaussian(gaussian.theta)
    return split, gaussian


class QuickSplit(Split):
    """A split that, when there are many rows on a small field, gets each Gaussian without going back to them."""

    def __init__(self, peak: Peak) -> None:
        super().__init__(peak)
        model = self.model
        tall = len(model.likelihood.rows) >= FEWEST_ROWS and model.size <= MOST_VALUES and model.dispersion is None
        self._squeezed = Squeezed(model, self.fixed, peak.gaussian.mean) if tall else None

    def gaussian(self, theta: Array) -> Gaussian:
        """Return the Gaussian at θ. If it is squeezed, its `predictor` is not the rows'."""
        if self._squeezed is None:
            return super().gaussian(theta)
        found = self._squeezed(theta, model=self.model)
        found.model, found.parabolas, found.root = self.model, self.fixed, found.root._replace(design=self.model.design)
        return found


def settle(model: LatentModel, rng: np.random.Generator) -> LatentModel:
    """Return the model with typical extras, so that the parabolas are fitted near the posterior."""
    gaussian = first_gaussian(model)
    split: Split = QuickSplit(Peak(gaussian, np.zeros((0, 0))))
    visited = []
    for _ in range(SETTLING_STEPS):
        split, gaussian = _alternate(split, gaussian, 1, rng)
        visited.append(split.model.extras)
    typical = copy.copy(model)
    typical.extras = np.mean(visited[SETTLING_STEPS // 2 :], axis=0)
    return typical


class CoupledChain(Chain):
    """A chain that also moves the extras."""

    def __init__(self, peak: Peak, split: Split, warmup: int, rng: np.random.Generator) -> None:
        super().__init__(peak, split, warmup, rng)
        # A step that skips the rows is worth repeating in proportion to them.
        self.most_steps = int(np.clip(len(split.model.likelihood.rows) / split.model.size / 40, 2, 12))
        self.steps = float(self.most_steps)
        self._move(*_alternate(split, self.state.gaussian, 3, rng))

    def sweep(self) -> State:
        """Update z and θ, and then the extras in both ways."""
        super().sweep()
        try:
            self._update_given_field()
            chance = self._move(*_alternate(self.split, self.state.gaussian, round(self.steps), self.rng))
        except NumericalError:
            chance = 0.0
        if self.sweeps <= self.warmup:
            self.steps = float(np.clip(self.steps * np.exp((chance - 0.6) / np.sqrt(self.sweeps)), 1, self.most_steps))
        return self.state

    def _update_given_field(self) -> None:
        """Draw the extras from their conditional, and work out the z that now gives the same field."""
        state, theta = self.state, self.state.gaussian.theta
        split = self.split.of(self.split.model.redrawn(theta, state.field, self.rng))
        gaussian = split.gaussian(theta)
        noise = uncolor(gaussian.root, state.field - gaussian.mean, len(split.model.constraints), self.rng)
        self.split, self.state = split, state._replace(gaussian=gaussian, noise=noise)

    def _move(self, split: Split, gaussian: Gaussian) -> float:
        """Accept other extras at the same z by the change in the remainder, and return the chance of that."""
        new = split.state(gaussian, self.state.noise)
        self.state, chance = metropolis(self.state, new, new.remainder - self.state.remainder, self.rng)
        self.split = split if self.state is new else self.split
        return chance
