"""One chain of the exact sampler for a latent Gaussian model.

Each row's log-likelihood is written, once, as a quadratic plus a remainder r. Under the quadratics the field x is
Gaussian at any θ, so it can be written as x = mean(θ) + color(z) with z standard normal. The chain moves θ and z, whose
exact posterior is

    p(θ, z | y) ∝ g(θ) · N(z; 0, I) · exp(r(η(θ, z))).

Here g is the posterior that θ would have if the quadratics were exact. When r is small, θ and z are almost independent,
and each is easy to draw. When it is not, the chain is slower but still exact.

A sweep is `update_field` and then `update_theta`, and sometimes `update_theta_locally`. The Gaussian is that of
`latent/gaussian.py`, or for a large space-time term that of `kronecker/gaussian.py`.
"""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..compiled import Array, kernel
from ..kronecker.gaussian import KroneckerGaussian
from ..laplace.averaged_expansion import AveragedExpansion
from ..laplace.mode import Mode
from ..latent.gaussian import Gaussian
from ..latent.likelihoods import Likelihood
from ..latent.model import LatentModel, NumericalError
from .proposals import Mixture, OverrelaxedProposal, Proposal, fit_overrelaxed

MOST_STEPS = 48
ROUGH_SHARE = 0.1  # of the moves of θ that keep the heavy-tailed proposal, once there is a closer one


class State(NamedTuple):
    """A point (θ, z), with the field there, the remainder, and the remainder's gradient in z."""

    gaussian: Gaussian
    likelihood: Likelihood
    noise: Array
    field: Array
    remainder: float
    gradient: Array

    @property
    def log_density(self) -> float:
        """Log g(θ) + r."""
        return self.gaussian.log_posterior + self.remainder


class Coordinates:
    """The map from (θ, z) to the field x and the remainder r, by way of a Gaussian at each θ.

    Attributes
    ----------
    longest_turn, watched
        For a Gaussian that is too narrow in some directions. See `kronecker/gaussian.py`.
    """

    model: LatentModel
    gaussian: Callable[[Array], Gaussian]
    longest_turn, watched = 1.0, np.zeros(0, int)

    def state(self, gaussian: Gaussian, noise: Array) -> State:
        """Work out the field and the remainder at z."""
        likelihood = self.model.likelihood_at(gaussian.theta)
        return State(gaussian, likelihood, noise, *gaussian.evaluate(likelihood, noise))

    def locate(self, theta: Array, noise: Array) -> State:
        """Return the state at (θ, z)."""
        return self.state(self.gaussian(theta), noise)


class Reparameterization(AveragedExpansion, Coordinates):
    """The map for a model that is factorized whole."""

    def of(self, model: LatentModel) -> "Reparameterization":
        """Return the same map for the model with other Gibbs parameters."""
        other = copy.copy(self)
        other.model = model
        return other


class SplitCoordinates(Coordinates):
    """The map for a model with a term that is split into maps."""

    def __init__(self, mode: Mode) -> None:
        expansion = cast(KroneckerGaussian, mode.gaussian).expansion
        self.model, self.gaussian = mode.gaussian.model, cast(Any, partial(KroneckerGaussian, expansion))
        self.longest_turn, self.watched = expansion.longest_turn, expansion.watched


def metropolis(state: State, new: State, log_ratio: float, rng: np.random.Generator) -> tuple[State, float]:
    """Return the new state or the old, and the chance that the new one had."""
    chance = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
    return (new if rng.random() < chance else state), chance


def update_field(state: State, step: float, longest_turn: float, rng: np.random.Generator) -> tuple[State, float]:
    """Draw z given θ, from N(z; 0, I) exp(r), by split Hamiltonian Monte Carlo.

    Under the Gaussian part alone, z and its momentum turn in a circle, and a quarter turn gives an independent draw. So
    that part is solved exactly, as a rotation, and the gradient of r updates the momentum between rotations. Returns
    the next state and the acceptance probability.
    """
    # Varied steps avoid resonance, and the odd short trajectory frees a chain from a steep tail.
    step *= rng.uniform(0.7, 1.3)
    turn = rng.uniform(0.8, 1.2 * longest_turn) * math.pi / 2
    count = min(math.ceil(turn / step), MOST_STEPS)
    angle = min(turn / count, step) * (1 if rng.random() < 0.9 else 10 ** rng.uniform(-2, 0))
    new, momentum = state, rng.standard_normal(len(state.noise))
    before = state.noise @ state.noise + momentum @ momentum
    for _ in range(count):
        noise = _kick_and_turn(new.noise, momentum, new.gradient, angle)
        new = State(state.gaussian, state.likelihood, noise, *state.gaussian.evaluate(state.likelihood, noise))
        if not math.isfinite(new.remainder):
            return state, 0.0
        momentum += angle / 2 * new.gradient
    gain = (before - new.noise @ new.noise - momentum @ momentum) / 2
    return metropolis(state, new, gain + new.remainder - state.remainder, rng)


@kernel
def _kick_and_turn(noise: Array, momentum: Array, gradient: Array, angle: float) -> Array:
    """Give the momentum half a step of the gradient, rotate it with z in place, and return the new z."""
    cos, sin, turned = math.cos(angle), math.sin(angle), np.empty(len(noise))
    for index in range(len(noise)):
        kicked = momentum[index] + angle / 2 * gradient[index]
        turned[index], momentum[index] = cos * noise[index] + sin * kicked, cos * kicked - sin * noise[index]
    return turned


def _try_theta(
    coordinates: Coordinates, state: State, theta: Array, log_hastings: float, rng: np.random.Generator
) -> tuple[State, float, float]:
    """Return the next state, the acceptance probability, and how much higher the log-density is at this θ."""
    try:
        new = coordinates.locate(theta, state.noise)
    except NumericalError:
        return state, 0.0, -np.inf
    rise = new.log_density - state.log_density
    return *metropolis(state, new, rise + log_hastings, rng), rise


class Jump(NamedTuple):
    """A proposed move of θ, the rise in log-density along it, and its acceptance probability."""

    start: Array
    end: Array
    rise: float
    chance: float


def update_theta(
    coordinates: Coordinates, state: State, proposal: Proposal | Mixture | OverrelaxedProposal, rng: np.random.Generator
) -> tuple[State, Jump]:
    """Draw θ given z, from g(θ) exp(r), by a Metropolis-Hastings step that can cross the whole posterior."""
    start = state.gaussian.theta
    end = proposal.draw(start, rng)
    log_hastings = float(proposal.log_density(start) - proposal.log_density(end))
    state, chance, rise = _try_theta(coordinates, state, end, log_hastings, rng)
    return state, Jump(start, end, rise, chance)


def update_theta_locally(
    coordinates: Coordinates, state: State, axes: Array, rng: np.random.Generator
) -> tuple[State, float]:
    """Draw θ given z, from g(θ) exp(r), by a random walk. It helps where r ties θ to z and long jumps fail."""
    return _try_theta(coordinates, state, state.gaussian.theta + axes @ rng.standard_normal(len(axes)), 0.0, rng)[:2]


class Chain:
    """Runs the updates in turn, and tunes them during the first `warmup` sweeps only."""

    def __init__(self, mode: Mode, coordinates: Coordinates, warmup: int, rng: np.random.Generator) -> None:
        self.coordinates, self.rng, self.warmup, self.sweeps = coordinates, rng, warmup, 0
        self.first_guess = self.proposal = Proposal(mode.gaussian.theta, mode.axes)
        modes = [Proposal(each.gaussian.theta, each.axes) for each in mode.others]
        self.between_modes = Mixture([self.first_guess, *modes]) if modes else None
        self.step, self.stride, self.walk_share = 0.8, 1.0, 0.1
        self.field_acceptance = 0.0
        self._visited: list[Array] = []
        self._jumps: list[Jump] = []
        self.overrelaxed: OverrelaxedProposal | None = None
        self.state = self._scattered_start(mode)

    def _scattered_start(self, mode: Mode) -> State:
        """Start away from the mode, so that R-hat can show a failure to mix, but where r is not extreme."""
        model = mode.gaussian.model
        away, noise = (mode.axes @ self.rng.normal(0, 1.5, len(mode.axes)), self.rng.standard_normal(model.size))
        center = self.coordinates.locate(mode.gaussian.theta, 0 * noise)
        for scale in 0.7 ** np.arange(20):
            try:
                state = self.coordinates.locate(mode.gaussian.theta + scale * away, scale * noise)
            except NumericalError:
                continue
            if state.remainder > center.remainder - 10 - len(model.likelihood.rows):
                return state
        return center

    def sweep(self) -> State:
        """Update z, then θ."""
        self.state, field_chance = update_field(self.state, self.step, self.coordinates.longest_turn, self.rng)
        jump, walk_chance = None, None
        if len(self.proposal.center):
            close = self.overrelaxed if self.overrelaxed and self.rng.random() > ROUGH_SHARE else None
            self.state, jump = update_theta(self.coordinates, self.state, close or self.proposal, self.rng)
            if self.between_modes is not None:
                self.state = update_theta(self.coordinates, self.state, self.between_modes, self.rng)[0]
            if self.rng.random() < self.walk_share:
                self.state, walk_chance = update_theta_locally(
                    self.coordinates, self.state, self.stride * self.proposal.axes, self.rng
                )
        self.sweeps += 1
        if self.sweeps <= self.warmup:
            self._tune(field_chance, jump, walk_chance)
        else:
            kept = self.sweeps - self.warmup
            self.field_acceptance += (field_chance - self.field_acceptance) / kept
        return self.state

    def _tune(self, field_chance: float, jump: Jump | None, walk_chance: float | None) -> None:
        rate = (self.sweeps + 3) ** -0.6
        self.step = min(max(self.step * math.exp(rate * (field_chance - 0.85)), 0.005), 3.0)
        if walk_chance is not None:
            self.stride *= math.exp(2 * rate * (walk_chance - 0.35))
        if jump is None:
            return
        self._visited.append(self.state.gaussian.theta)
        self._jumps.append(jump)
        if self.sweeps % 50 == 0:
            self._refit_proposal()
        # Where a factorization is cheap, this fit would cost more than it saves.
        if self.sweeps in (trial := 2 * self.warmup // 3, self.warmup) and self.coordinates.model.costly:
            self._fit_overrelaxed(trial)

    def _fit_overrelaxed(self, trial: int) -> None:
        """Try it from the sweep `trial`. At the end of warm-up, refit it if its moves were mostly accepted."""
        starts, ends, rises, chances = map(np.array, zip(*self._jumps, strict=True))
        settled = slice(self.warmup // 10, None)
        wanted = self.sweeps == trial or (self.overrelaxed is not None and chances[trial:].mean() > 0.45)
        self.overrelaxed = (
            fit_overrelaxed(self.first_guess, starts[settled], ends[settled], rises[settled]) if wanted else None
        )
        if self.sweeps > trial and self.overrelaxed is not None:
            self.walk_share = 0.0

    def _refit_proposal(self) -> None:
        """Fit θ's proposal to the warm-up's draws, shrunk towards the curvature at the mode while they are few."""
        settled = slice(self.sweeps // 5, None)
        visited = np.array(self._visited[settled])
        acceptance = float(np.mean([jump.chance for jump in self._jumps[settled]]))
        effective = len(visited) * max(acceptance, 0.1) / 2
        share = effective / (effective + 5 * visited.shape[1])
        center, axes = self.first_guess.center, self.first_guess.axes
        covariance = share * np.atleast_2d(np.cov(visited.T)) + (1 - share) * axes @ axes.T
        center = share * visited.mean(axis=0) + (1 - share) * center
        self.proposal = Proposal(center, np.linalg.cholesky(covariance))
        self.walk_share = 0.1 if acceptance > 0.45 else 1.0
