"""The exact sampler, for a model with `adaptive` or `correlated=True` terms.

Their own hyperparameters, the *Gibbs parameters*, get two updates beside those of `sampler.py`. The first is from their
conditional given the field, and is always accepted. The second holds z still and lets the field follow, which moves
further when the data say little.
"""

import copy

import numpy as np

from ..compiled import Array
from ..laplace.many_rows import FEWEST_ROWS, MOST_VALUES, CompressedRows
from ..laplace.mode import Mode, initial_gaussian
from ..latent.gaussian import Gaussian, color, uncolor
from ..latent.model import LatentModel, NumericalError
from .sampler import Chain, Reparameterization, State, metropolis

SETTLING_STEPS = 40


def _alternate(
    coordinates: Reparameterization, gaussian: Gaussian, steps: int, rng: np.random.Generator
) -> tuple[Reparameterization, Gaussian]:
    """Draw the field and the Gibbs parameters in turn, as if the quadratics were exact. That is reversible."""
    for _ in range(steps):
        field = gaussian.mean + color(gaussian.root, rng.standard_normal((1, coordinates.model.size)))[0]
        coordinates = coordinates.of(coordinates.model.redrawn(gaussian.theta, field, rng))
        gaussian = coordinates.gaussian(gaussian.theta)
    return coordinates, gaussian


class CompressedReparameterization(Reparameterization):
    """The same map, which skips the rows if there are many on a small field. See `laplace/many_rows.py`."""

    def __init__(self, mode: Mode) -> None:
        super().__init__(mode)
        model = self.model
        many_rows = len(model.likelihood.rows) >= FEWEST_ROWS and model.size <= MOST_VALUES and model.dispersion is None
        self._compressed = CompressedRows(model, self.fixed, mode.gaussian.mean) if many_rows else None

    def gaussian(self, theta: Array) -> Gaussian:
        """Return the Gaussian at θ. If it is compressed, its `predictor` is not the rows'."""
        if self._compressed is None:
            return super().gaussian(theta)
        found = self._compressed(theta, model=self.model)
        found.model, found.quadratic, found.root = self.model, self.fixed, found.root._replace(design=self.model.design)
        return found


def settle(model: LatentModel, rng: np.random.Generator) -> LatentModel:
    """Return the model with typical Gibbs parameters, so that the expansion is fitted near the posterior."""
    gaussian = initial_gaussian(model)
    coordinates: Reparameterization = CompressedReparameterization(Mode(gaussian, np.zeros((0, 0))))
    visited = []
    for _ in range(SETTLING_STEPS):
        coordinates, gaussian = _alternate(coordinates, gaussian, 1, rng)
        visited.append(coordinates.model.gibbs_parameters)
    typical = copy.copy(model)
    typical.gibbs_parameters = np.mean(visited[SETTLING_STEPS // 2 :], axis=0)
    return typical


class GibbsChain(Chain):
    """A chain that also moves the Gibbs parameters."""

    coordinates: Reparameterization

    def __init__(self, mode: Mode, coordinates: Reparameterization, warmup: int, rng: np.random.Generator) -> None:
        super().__init__(mode, coordinates, warmup, rng)
        # A step that skips the rows is worth repeating in proportion to them.
        self.most_steps = int(np.clip(len(coordinates.model.likelihood.rows) / coordinates.model.size / 40, 2, 12))
        self.steps = float(self.most_steps)
        self._move(*_alternate(coordinates, self.state.gaussian, 3, rng))

    def sweep(self) -> State:
        """Update z and θ, and then the Gibbs parameters in both ways."""
        super().sweep()
        try:
            self._update_given_field()
            chance = self._move(*_alternate(self.coordinates, self.state.gaussian, round(self.steps), self.rng))
        except NumericalError:
            chance = 0.0
        if self.sweeps <= self.warmup:
            self.steps = float(np.clip(self.steps * np.exp((chance - 0.6) / np.sqrt(self.sweeps)), 1, self.most_steps))
        return self.state

    def _update_given_field(self) -> None:
        """Draw the Gibbs parameters from their conditional, and work out the z that now gives the same field."""
        state, theta = self.state, self.state.gaussian.theta
        coordinates = self.coordinates.of(self.coordinates.model.redrawn(theta, state.field, self.rng))
        gaussian = coordinates.gaussian(theta)
        noise = uncolor(gaussian.root, state.field - gaussian.mean, len(coordinates.model.constraints), self.rng)
        self.coordinates, self.state = coordinates, coordinates.state(gaussian, noise)

    def _move(self, coordinates: Reparameterization, gaussian: Gaussian) -> float:
        """Accept other Gibbs parameters at the same z by the change in the remainder, and return the chance of that."""
        new = coordinates.state(gaussian, self.state.noise)
        self.state, chance = metropolis(self.state, new, new.remainder - self.state.remainder, self.rng)
        self.coordinates = coordinates if self.state is new else self.coordinates
        return chance
