"""One chain of the exact sampler.

Each row's log-likelihood is split, once, into a parabola and a remainder r. The parabolas give a
Gaussian for x at any θ, and we write x = mean(θ) + color(z). The exact posterior is then

    p(θ, z | y) ∝ g(θ) · N(z; 0, I) · exp(r(η(θ, z))),

where g is the posterior that θ would have if the parabolas were the truth. When r is small, θ and
z are almost independent and each is easy to draw. When it is not, the chain is slower but still exact.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..laplace.expectation_propagation import Skew
from ..laplace.mode import Peak
from ..laplace.quadrature import normal_rule
from ..latent.gaussian import Gaussian, Parabolas, Root, color, heights, parabolas_at, slopes, whiten
from ..latent.likelihoods import Expansion, Likelihood, expand
from ..latent.model import LatentModel, NumericalError
from ..linalg.design_matrix import to_predictor

FREEDOM = 5  # of the Student-t proposal, whose tails are heavier than any posterior of a normal score
MOST_STEPS = 48
_RULES = normal_rule(11), normal_rule(2)  # for parabolas that are fitted once, and at every θ


class State(NamedTuple):
    """A point (θ, z), with the field there, the remainder, and the remainder's gradient in η."""

    gaussian: Gaussian
    likelihood: Likelihood
    noise: Array
    field: Array
    remainder: float
    force: Array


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


class Split:
    """The parabolas, each fitted over the posterior's range of η, which leaves less remainder than a tangent.

    They are fixed, unless the likelihood has a hyperparameter: then they are a fixed function of it.
    """

    def __init__(self, peak: Peak) -> None:
        self.model, skew = peak.gaussian.model, Skew(peak.gaussian)
        self.strain = float(skew.strain.max())
        # A vague η is averaged over its middle only: far out, e^η would swamp everything else.
        self._center, self._width = skew.mean, np.minimum(skew.sd, 1.5)
        self._rule = _RULES[self.model.dispersion is not None]
        self._tangents = peak.gaussian.parabolas
        self.fixed = self._fit(self.model.likelihood_at(peak.gaussian.theta))

    def _fit(self, likelihood: Likelihood) -> Parabolas:
        nodes, weights = self._rule
        with np.errstate(invalid="ignore"):
            expansions = np.array([expand(likelihood, self._center + node * self._width) for node in nodes])
            average = (weights @ expansions.reshape(len(nodes), -1)).reshape(3, -1)
        if not np.isfinite(average).all():
            return self._tangents
        return parabolas_at(self.model, self._center, Expansion(*average))

    def of(self, model: LatentModel) -> "Split":
        """Return the same parabolas for the model with other extras."""
        other = copy.copy(self)
        other.model = model
        return other

    def gaussian(self, theta: Array) -> Gaussian:
        """Return the Gaussian that the parabolas give at θ."""
        model = self.model
        return Gaussian(model, self.fixed if model.dispersion is None else self._fit(model.likelihood_at(theta)), theta)

    def state(self, gaussian: Gaussian, noise: Array) -> State:
        """Work out the field and the remainder at z."""
        likelihood = self.model.likelihood_at(gaussian.theta)
        found = _evaluate(gaussian.root, gaussian.mean, gaussian.parabolas, likelihood, noise)
        return State(gaussian, likelihood, noise, *found)

    def locate(self, theta: Array, noise: Array) -> State:
        """Do both."""
        return self.state(self.gaussian(theta), noise)


@kernel
def _evaluate(
    root: Root, mean: Array, parabolas: Parabolas, likelihood: Likelihood, noise: Array
) -> tuple[Array, float, Array]:
    field = color(root, noise.reshape(1, -1)) + mean
    predictor = to_predictor(root.design, field)[0]
    exact = expand(likelihood, predictor)
    return field[0], (exact[0] - heights(parabolas, predictor)).sum(), exact[1] - slopes(parabolas, predictor)


def metropolis(state: State, new: State, log_ratio: float, rng: np.random.Generator) -> tuple[State, float]:
    """Return the new state or the old, and the chance that the new one had."""
    chance = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
    return (new if rng.random() < chance else state), chance


def update_field(state: State, step: float, rng: np.random.Generator) -> tuple[State, float]:
    """Draw z given θ, from N(z; 0, I) exp(r), by Hamiltonian Monte Carlo.

    Under the Gaussian part alone, z and its momentum turn in a circle, and a quarter turn gives an
    independent draw. So we rotate exactly, and between rotations kick with the gradient of r.
    Returns the next state and the chance that the move had of being accepted.
    """
    # Varied steps avoid resonance, and the odd short trajectory frees a chain from a steep tail.
    step *= rng.uniform(0.7, 1.3)
    turn = rng.uniform(0.8, 1.2) * math.pi / 2
    count = min(math.ceil(turn / step), MOST_STEPS)
    angle = min(turn / count, step) * (1 if rng.random() < 0.9 else 10 ** rng.uniform(-2, 0))
    gaussian, momentum = state.gaussian, rng.standard_normal(len(state.noise))
    fixed = gaussian.root, gaussian.mean, gaussian.parabolas, state.likelihood
    noise, field, remainder, force, gain = _trajectory(*fixed, state.noise, state.force, momentum, angle, count)
    new = State(gaussian, state.likelihood, noise, field, remainder, force)
    return metropolis(state, new, gain + new.remainder - state.remainder, rng)


@kernel
def _trajectory(
    root: Root,
    mean: Array,
    parabolas: Parabolas,
    likelihood: Likelihood,
    noise: Array,
    force: Array,
    momentum: Array,
    angle: float,
    count: int,
) -> tuple[Array, Array, float, Array, float]:
    """Kick, rotate, kick. Return the new state's arrays, and the gain in the Gaussian log-density."""
    before = noise @ noise + momentum @ momentum
    cos, sin = math.cos(angle), math.sin(angle)
    field, remainder = mean, np.nan
    momentum = momentum + angle / 2 * whiten(root, force.reshape(1, -1))[0]
    for done in range(1, count + 1):
        noise, momentum = cos * noise + sin * momentum, cos * momentum - sin * noise
        field, remainder, force = _evaluate(root, mean, parabolas, likelihood, noise)
        if not math.isfinite(remainder):
            break
        momentum = momentum + (angle if done < count else angle / 2) * whiten(root, force.reshape(1, -1))[0]
    return noise, field, remainder, force, (before - noise @ noise - momentum @ momentum) / 2


def _try_theta(
    split: Split, state: State, theta: Array, log_hastings: float, rng: np.random.Generator
) -> tuple[State, float]:
    try:
        new = split.locate(theta, state.noise)
    except NumericalError:
        return state, 0.0
    log_ratio = new.gaussian.log_posterior + new.remainder - state.gaussian.log_posterior - state.remainder
    return metropolis(state, new, log_ratio + log_hastings, rng)


def jump_theta(
    split: Split, state: State, proposal: Proposal | Mixture, rng: np.random.Generator
) -> tuple[State, float]:
    """Draw θ given z, from g(θ) exp(r), proposing anywhere in the posterior at once."""
    theta = proposal.draw(rng)
    log_hastings = proposal.log_density(state.gaussian.theta) - proposal.log_density(theta)
    return _try_theta(split, state, theta, log_hastings, rng)


def walk_theta(split: Split, state: State, axes: Array, rng: np.random.Generator) -> tuple[State, float]:
    """Draw θ given z, from g(θ) exp(r), proposing nearby: for where r ties θ to z and jumps fail."""
    return _try_theta(split, state, state.gaussian.theta + axes @ rng.standard_normal(len(axes)), 0.0, rng)


class Chain:
    """Runs the updates in turn, and tunes them during the first `warmup` sweeps only."""

    def __init__(self, peak: Peak, split: Split, warmup: int, rng: np.random.Generator) -> None:
        self.split, self.rng, self.warmup, self.sweeps = split, rng, warmup, 0
        self.first_guess = self.proposal = Proposal(peak.gaussian.theta, peak.axes)
        modes = [Proposal(each.gaussian.theta, each.axes) for each in peak.others]
        self.between_modes = Mixture([self.first_guess, *modes]) if modes else None
        self.step, self.stride, self.walk_share = 0.8, 1.0, 0.1
        self.field_acceptance = 0.0
        self._visited: list[Array] = []
        self._jump_chances: list[float] = []
        self.state = self._scattered_start(peak)

    def _scattered_start(self, peak: Peak) -> State:
        """Start away from the mode, so that R-hat can show a failure to mix, but not up a cliff."""
        model = peak.gaussian.model
        away, noise = (peak.axes @ self.rng.normal(0, 1.5, len(peak.axes)), self.rng.standard_normal(model.size))
        center = self.split.locate(peak.gaussian.theta, 0 * noise)
        for scale in 0.7 ** np.arange(20):
            try:
                state = self.split.locate(peak.gaussian.theta + scale * away, scale * noise)
            except NumericalError:
                continue
            if state.remainder > center.remainder - 10 - len(state.force):
                return state
        return center

    def sweep(self) -> State:
        """Update z, then θ."""
        self.state, field_chance = update_field(self.state, self.step, self.rng)
        jump_chance, walk_chance = 1.0, None
        if len(self.proposal.center):
            self.state, jump_chance = jump_theta(self.split, self.state, self.proposal, self.rng)
            if self.between_modes is not None:
                self.state = jump_theta(self.split, self.state, self.between_modes, self.rng)[0]
            if self.rng.random() < self.walk_share:
                self.state, walk_chance = walk_theta(self.split, self.state, self.stride * self.proposal.axes, self.rng)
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
        """Blend the curvature at the mode with the warm-up's later draws, by how much these know."""
        settled = slice(self.sweeps // 5, None)
        visited, acceptance = np.array(self._visited[settled]), float(np.mean(self._jump_chances[settled]))
        effective = len(visited) * max(acceptance, 0.1) / 2
        share = effective / (effective + 5 * visited.shape[1])
        center, axes = self.first_guess.center, self.first_guess.axes
        covariance = share * np.atleast_2d(np.cov(visited.T)) + (1 - share) * axes @ axes.T
        center = share * visited.mean(axis=0) + (1 - share) * center
        self.proposal = Proposal(center, np.linalg.cholesky(covariance))
        self.walk_share = 0.1 if acceptance > 0.45 else 1.0
