"""One chain of the exact sampler for a latent Gaussian model.

Each row's log-likelihood is written, once, as a quadratic plus a remainder r. Under the quadratics the field x is
Gaussian at any θ, so it can be written as x = mean(θ) + color(z) with z standard normal. The chain moves θ and z, whose
exact posterior is

    p(θ, z | y) ∝ g(θ) · N(z; 0, I) · exp(r(η(θ, z))).

Here g is the posterior that θ would have if the quadratics were exact. When r is small, θ and z are almost independent,
and each is easy to draw. When it is not, the chain is slower but still exact.

A sweep is `update_field` and then `update_theta`, and sometimes `update_theta_locally`.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..laplace.averaged_expansion import AveragedExpansion
from ..laplace.mode import Mode
from ..latent.gaussian import CovarianceRoot, Gaussian, color, whiten
from ..latent.likelihoods import Likelihood, expand
from ..latent.model import LatentModel, NumericalError
from ..latent.quadratic_expansion import QuadraticExpansion, quadratic_gradients, quadratic_values
from ..linalg.design_matrix import to_predictor

FREEDOM = 5  # of the Student-t proposal, whose tails are heavier than any posterior of a normal score
MOST_STEPS = 48


class State(NamedTuple):
    """A point (θ, z), with the field there, the remainder, and the remainder's gradient in η."""

    gaussian: Gaussian
    likelihood: Likelihood
    noise: Array
    field: Array
    remainder: float
    gradient: Array


class Proposal:
    """A guess at the posterior of θ: its center, and a square root of its covariance."""

    def __init__(self, center: Array, axes: Array) -> None:
        self.center, self.axes, self.inverse = center, axes, np.linalg.inv(axes)
        self._log_volume = float(np.linalg.slogdet(axes)[1])

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw from the Student-t."""
        stretch = math.sqrt(FREEDOM / rng.chisquare(FREEDOM))
        return self.center + stretch * self.axes @ rng.standard_normal(len(self.center))

    def log_density(self, theta: Array) -> float:
        """Evaluate the Student-t, up to a constant that does not depend on its center or axes."""
        score = self.inverse @ (theta - self.center)
        return -(FREEDOM + len(theta)) / 2 * math.log1p(score @ score / FREEDOM) - self._log_volume


class Mixture:
    """An even mixture of proposals, one for each mode of θ."""

    def __init__(self, proposals: Sequence[Proposal]) -> None:
        self.proposals = proposals

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw from one of them, at random."""
        return self.proposals[int(rng.integers(len(self.proposals)))].draw(rng)

    def log_density(self, theta: Array) -> float:
        """Evaluate the mixture, up to a constant."""
        return float(np.logaddexp.reduce([each.log_density(theta) for each in self.proposals]))


class Reparameterization(AveragedExpansion):
    """The map from (θ, z) to the field x and the remainder r."""

    def of(self, model: LatentModel) -> "Reparameterization":
        """Return the same map for the model with other Gibbs parameters."""
        other = copy.copy(self)
        other.model = model
        return other

    def state(self, gaussian: Gaussian, noise: Array) -> State:
        """Work out the field and the remainder at z."""
        likelihood = self.model.likelihood_at(gaussian.theta)
        found = _field_and_remainder(gaussian.root, gaussian.mean, gaussian.quadratic, likelihood, noise)
        return State(gaussian, likelihood, noise, *found)

    def locate(self, theta: Array, noise: Array) -> State:
        """Return the state at (θ, z)."""
        return self.state(self.gaussian(theta), noise)


@kernel
def _field_and_remainder(
    root: CovarianceRoot, mean: Array, quadratic: QuadraticExpansion, likelihood: Likelihood, noise: Array
) -> tuple[Array, float, Array]:
    field = color(root, noise.reshape(1, -1)) + mean
    predictor = to_predictor(root.design, field)[0]
    exact = expand(likelihood, predictor)
    return (
        field[0],
        (exact[0] - quadratic_values(quadratic, predictor)).sum(),
        exact[1] - quadratic_gradients(quadratic, predictor),
    )


def metropolis(state: State, new: State, log_ratio: float, rng: np.random.Generator) -> tuple[State, float]:
    """Return the new state or the old, and the chance that the new one had."""
    chance = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
    return (new if rng.random() < chance else state), chance


def update_field(state: State, step: float, rng: np.random.Generator) -> tuple[State, float]:
    """Draw z given θ, from N(z; 0, I) exp(r), by split Hamiltonian Monte Carlo.

    Under the Gaussian part alone, z and its momentum turn in a circle, and a quarter turn gives an independent draw. So
    that part is solved exactly, as a rotation, and the gradient of r updates the momentum between rotations. Returns
    the next state and the acceptance probability.
    """
    # Varied steps avoid resonance, and the odd short trajectory frees a chain from a steep tail.
    step *= rng.uniform(0.7, 1.3)
    turn = rng.uniform(0.8, 1.2) * math.pi / 2
    count = min(math.ceil(turn / step), MOST_STEPS)
    angle = min(turn / count, step) * (1 if rng.random() < 0.9 else 10 ** rng.uniform(-2, 0))
    gaussian, momentum = state.gaussian, rng.standard_normal(len(state.noise))
    fixed = gaussian.root, gaussian.mean, gaussian.quadratic, state.likelihood
    noise, field, remainder, gradient, gain = _trajectory(*fixed, state.noise, state.gradient, momentum, angle, count)
    new = State(gaussian, state.likelihood, noise, field, remainder, gradient)
    return metropolis(state, new, gain + new.remainder - state.remainder, rng)


@kernel
def _trajectory(
    root: CovarianceRoot,
    mean: Array,
    quadratic: QuadraticExpansion,
    likelihood: Likelihood,
    noise: Array,
    gradient: Array,
    momentum: Array,
    angle: float,
    count: int,
) -> tuple[Array, Array, float, Array, float]:
    """Take `count` leapfrog steps. Return the new state's arrays, and the gain in the Gaussian log-density."""
    before = noise @ noise + momentum @ momentum
    cos, sin = math.cos(angle), math.sin(angle)
    field, remainder = mean, np.nan
    momentum = momentum + angle / 2 * whiten(root, gradient.reshape(1, -1))[0]
    for done in range(1, count + 1):
        noise, momentum = cos * noise + sin * momentum, cos * momentum - sin * noise
        field, remainder, gradient = _field_and_remainder(root, mean, quadratic, likelihood, noise)
        if not math.isfinite(remainder):
            break
        momentum = momentum + (angle if done < count else angle / 2) * whiten(root, gradient.reshape(1, -1))[0]
    return noise, field, remainder, gradient, (before - noise @ noise - momentum @ momentum) / 2


def _try_theta(
    coordinates: Reparameterization, state: State, theta: Array, log_hastings: float, rng: np.random.Generator
) -> tuple[State, float]:
    try:
        new = coordinates.locate(theta, state.noise)
    except NumericalError:
        return state, 0.0
    log_ratio = new.gaussian.log_posterior + new.remainder - state.gaussian.log_posterior - state.remainder
    return metropolis(state, new, log_ratio + log_hastings, rng)


def update_theta(
    coordinates: Reparameterization, state: State, proposal: Proposal | Mixture, rng: np.random.Generator
) -> tuple[State, float]:
    """Draw θ given z, from g(θ) exp(r), by an independence Metropolis step."""
    theta = proposal.draw(rng)
    log_hastings = proposal.log_density(state.gaussian.theta) - proposal.log_density(theta)
    return _try_theta(coordinates, state, theta, log_hastings, rng)


def update_theta_locally(
    coordinates: Reparameterization, state: State, axes: Array, rng: np.random.Generator
) -> tuple[State, float]:
    """Draw θ given z, from g(θ) exp(r), by a random walk. It helps where r ties θ to z and long jumps fail."""
    return _try_theta(coordinates, state, state.gaussian.theta + axes @ rng.standard_normal(len(axes)), 0.0, rng)


class Chain:
    """Runs the updates in turn, and tunes them during the first `warmup` sweeps only."""

    def __init__(self, mode: Mode, coordinates: Reparameterization, warmup: int, rng: np.random.Generator) -> None:
        self.coordinates, self.rng, self.warmup, self.sweeps = coordinates, rng, warmup, 0
        self.first_guess = self.proposal = Proposal(mode.gaussian.theta, mode.axes)
        modes = [Proposal(each.gaussian.theta, each.axes) for each in mode.others]
        self.between_modes = Mixture([self.first_guess, *modes]) if modes else None
        self.step, self.stride, self.walk_share = 0.8, 1.0, 0.1
        self.field_acceptance = 0.0
        self._visited: list[Array] = []
        self._jump_chances: list[float] = []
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
            if state.remainder > center.remainder - 10 - len(state.gradient):
                return state
        return center

    def sweep(self) -> State:
        """Update z, then θ."""
        self.state, field_chance = update_field(self.state, self.step, self.rng)
        jump_chance, walk_chance = 1.0, None
        if len(self.proposal.center):
            self.state, jump_chance = update_theta(self.coordinates, self.state, self.proposal, self.rng)
            if self.between_modes is not None:
                self.state = update_theta(self.coordinates, self.state, self.between_modes, self.rng)[0]
            if self.rng.random() < self.walk_share:
                self.state, walk_chance = update_theta_locally(
                    self.coordinates, self.state, self.stride * self.proposal.axes, self.rng
                )
        self.sweeps += 1
        if self.sweeps <= self.warmup:
            self._tune(field_chance, jump_chance, walk_chance)
        else:
            kept = self.sweeps - self.warmup
            self.field_acceptance += (field_chance - self.field_acceptance) / kept
        return self.state

    def _tune(self, field_chance: float, jump_chance: float, walk_chance: float | None) -> None:
        rate = (self.sweeps + 3) ** -0.6
        self.step = min(max(self.step * math.exp(rate * (field_chance - 0.85)), 0.005), 3.0)
        if walk_chance is not None:
            self.stride *= math.exp(2 * rate * (walk_chance - 0.35))
        self._visited.append(self.state.gaussian.theta)
        self._jump_chances.append(jump_chance)
        if self.sweeps % 50 == 0 and len(self.proposal.center):
            self._refit_proposal()

    def _refit_proposal(self) -> None:
        """Fit θ's proposal to the warm-up's draws, shrunk towards the curvature at the mode while they are few."""
        settled = slice(self.sweeps // 5, None)
        visited, acceptance = np.array(self._visited[settled]), float(np.mean(self._jump_chances[settled]))
        effective = len(visited) * max(acceptance, 0.1) / 2
        share = effective / (effective + 5 * visited.shape[1])
        center, axes = self.first_guess.center, self.first_guess.axes
        covariance = share * np.atleast_2d(np.cov(visited.T)) + (1 - share) * axes @ axes.T
        center = share * visited.mean(axis=0) + (1 - share) * center
        self.proposal = Proposal(center, np.linalg.cholesky(covariance))
        self.walk_share = 0.1 if acceptance > 0.45 else 1.0
