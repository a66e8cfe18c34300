"""One chain: where it starts, the updates of a sweep, and what warm-up tunes."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..compiled import Array
from . import (
    covariances,
    field,
    log_rates,
    paper_sampler,
)
from .coefficients import update_coefficients_against_field, update_coefficients_with_log_rates
from .collapsed import Outcome, Settings, update_sigma_with_field
from .coordinates import Coordinates
from .covariance_interweaving import update_covariances_with_field
from .eigenbasis import Eigenbasis, find_eigenbasis
from .field import update_field_with_log_rates
from .model import SEPARABLE, SMOOTH, Model, State
from .residual_variance import update_tau2, update_tau2_with_log_rates
from .rho_interweaving import update_rho_with_field

SETTLING_SWEEPS = 20
SWEEPS_PER_COLLAPSED_UPDATE = 2
MOST_LEAPFROG_STEPS = 16
LEAPFROG_AIMS = 0.8, 0.5  # the shares that should pass the test of the energy, and of the remainder
MOST_PILOT_SWEEPS = 75
# The share of moves that warm-up aims to accept, and the largest size that it may choose.
AIMS = {"strides": (0.6, 1.5), "tau_steps": (0.44, 3.0), "rho_steps": (0.44, 3.0), "rho_walks": (0.44, 3.0)}
ARRAYS_OVER_CELLS = 26  # that a chain holds at once, for judging the memory


@dataclass
class Tuning:
    """What is learned in warm-up and then frozen.

    Attributes
    ----------
    averages : ndarray
        Of each cell's θ, and of the gradient and curvature of its log-likelihood. They define the quadratic.
    strides, tau_steps, rho_steps, rho_walks : ndarray
        The sizes of the moves of the field, by area, and of τ, ρ alone and ρ with the field, by group.
    acceptance : ndarray
        The running share of accepted moves of the field. It is only reported.
    masses, leapfrog : ndarray
        For the collapsed update of Σ: the mass of each coordinate, and the size and number of the steps.
    """

    averages: Array
    strides: Array
    tau_steps: Array
    rho_steps: Array
    rho_walks: Array
    acceptance: Array
    masses: Array
    leapfrog: Array


class Chain:
    """The joint sampler, or with `joint` false the paper's plain one. Both start from the same rough fit.

    With a `basis` from `shared_eigenbasis`, the joint sampler moves Σ with the field integrated out. Without one it
    interweaves, which mixes more slowly but suits a map of any size. Interweaving knows only the inverse Wishart
    prior, so for the smooth structure it serves as a pilot run and no more.
    """

    def __init__(
        self,
        model: Model,
        warmup: int,
        joint: bool,
        watched: Array,
        rng: np.random.Generator,
        basis: Callable[[], Eigenbasis] | None = None,
    ) -> None:
        self.model, self.warmup, self.joint, self.rng, self.sweeps = model, warmup, joint, rng, 0
        self.watched, self.basis, self.coordinates = watched, basis, Coordinates(model)
        (areas, columns), groups = model.shape, model.groups
        # Chains start apart, so that R-hat can show whether they meet.
        scale = 0.05 * np.exp(rng.normal(0, 0.5)) * np.eye(groups)
        rho = np.full(groups, rng.uniform(0.85, 0.97)) if model.fixed_rho is None else model.fixed_rho.copy()
        self.state = State(
            **{name: np.zeros(model.shape) for name in ("log_rates", "field", "fixed", "values")},
            coefficients=np.zeros((columns, len(model.covariates))),
            tau2=(0.07 * np.exp(rng.normal(0, 0.3, groups))) ** 2,
            rho=rho,
            covariances=np.tile(scale, (model.years, 1, 1)),
            scale=scale,
            walk_sd=np.ones(1),
        )
        if model.structure == SMOOTH:
            self.state.walk_sd *= min(0.1, 1 / model.priors.walk_rate) * np.exp(rng.normal(0, 0.5))
        tau_steps, rho_steps, rho_walks = np.full((3, groups), min(1.0, 20 / np.sqrt(areas * model.years)))
        self.tuning = Tuning(
            np.zeros((3, areas, columns)),
            np.ones(areas),
            tau_steps,
            rho_steps,
            rho_walks,
            acceptance=np.ones(1),
            masses=np.full(
                self.coordinates.size, 10.0 * areas * model.years
            ),  # heavy, so that the first steps are safe
            leapfrog=np.array([0.25, MOST_LEAPFROG_STEPS]),
        )
        state, likelihood = self.state, model.likelihood
        own = "linear", "curvature", "change", "trial_rates", "trial_values"
        self.cells = log_rates.Cells(
            likelihood.kind,
            likelihood.rows.reshape(areas, columns, -1),
            *(state.log_rates, state.field, state.fixed, state.values),
            tau2=model.by_column(state.tau2),
            **{name: np.zeros(model.shape) for name in own},
        )
        self._workspace = np.empty((3, columns, areas))
        state.log_rates[:] = np.nan_to_num(likelihood.guess(), posinf=0).reshape(areas, columns)
        self.expand(1)

    @property
    def memory(self) -> dict[str, Array]:
        """Every array that the chain's future depends on. A checkpoint reads them and writes them in place."""
        derived = {name: getattr(self.cells, name) for name in ("linear", "curvature")}
        return vars(self.state) | vars(self.tuning) | derived | {"tau2_by_column": self.cells.tau2}

    def expand(self, share: float) -> None:
        """Move the quadratic this share of the way to the expansion at the present log-rates."""
        likelihood, shape, averages = self.model.likelihood, self.model.shape, self.tuning.averages
        values, gradient, curvature = (each.reshape(shape) for each in likelihood.expand(self.state.log_rates.ravel()))
        self.state.values[:] = values - likelihood.levels.reshape(shape)
        for average, latest in zip(averages, (self.state.log_rates, gradient, curvature), strict=True):
            average += share * (latest - average)
        self.cells.linear[:], self.cells.curvature[:] = averages[1] + averages[2] * averages[0], averages[2]

    def sweep(self) -> None:
        """Update everything once."""
        if self.sweeps == 0:
            self.burn_in_greedily()
        self.sweeps += 1
        accepted = self.joint_updates() if self.joint else self.plain_updates()
        if self.sweeps <= self.warmup:
            self._tune(accepted)
        if self.sweeps % 10 == 0:  # rescaling the field would in time magnify the rounding in its sums
            self.state.field -= self.model.part_means(self.state.field)[self.model.map.parts]

    def joint_updates(self, slack: float = 0.0) -> dict[str, Array]:
        """Move the field and log-rates together, and then, on alternate sweeps, one half of the other joint moves.

        `slack` is added to each remainder. Anything but 0 makes the sampler wrong, which tests need.
        """
        model, state, cells, tuning, rng = self.model, self.state, self.cells, self.tuning, self.rng
        band, odd = covariances.precision_band(state.covariances, state.rho), self.sweeps % 2 == 1
        always = field.can_always_move_alone(model)
        moved, accepted = (
            update_field_with_log_rates(model, state, cells, band, tuning.strides, always or odd, slack, rng),
            {},
        )
        if always or not odd:  # a shorter stride is no cure for a move that the shift of the intercepts refused
            accepted["strides"] = moved
            tuning.acceptance += (moved.mean() - tuning.acceptance) / 50
        if odd:
            update_coefficients_with_log_rates(model, state, cells, slack, rng)
            update_coefficients_against_field(model, state, cells, band, rng)
        else:
            log_rates.update_log_rates(cells, slack, rng)
            accepted["tau_steps"] = update_tau2_with_log_rates(model, state, cells, tuning.tau_steps, rng)
        update_tau2(model, state, cells, rng)
        if self.basis is None:
            accepted |= self._interweave(slack)
        elif self.sweeps % SWEEPS_PER_COLLAPSED_UPDATE == 0:
            accepted |= self.collapsed_updates(slack)
        return accepted

    def collapsed_updates(self, slack: float = 0.0) -> dict[str, Array]:
        """Move Σ with the field integrated out, and then given the field if its prior is conjugate."""
        assert self.basis is not None
        size, steps = self.tuning.leapfrog
        # Fewer steps and fewer fresh series both make the remainder smaller, so one number sets the two.
        settings = Settings(self.tuning.masses, size, steps, int(min(steps, self.model.rank / 8)))
        outcome = update_sigma_with_field(
            self.coordinates, self.basis(), self.state, self.cells, settings, slack, self.rng
        )
        if self.sweeps <= self.warmup:
            self._tune_leapfrog(outcome)
        return {} if self.model.structure == SMOOTH else self._update_sigma_given_field()

    def _interweave(self, slack: float) -> dict[str, Array]:
        model, state, cells, rng, accepted = self.model, self.state, self.cells, self.rng, {}
        if model.estimates_rho and self.sweeps % 2 == 0:
            steps = self.tuning.rho_walks
            accepted["rho_walks"] = update_rho_with_field(model, state, cells, self._workspace, steps, slack, rng)
        accepted |= self._update_sigma_given_field()
        if model.structure != SEPARABLE:  # this move changes each year's G_t separately
            update_covariances_with_field(model, state, cells, self._workspace, slack, rng)
        return accepted

    def plain_updates(self) -> dict[str, Array]:
        """Make the paper's updates."""
        model, state, cells, rng = self.model, self.state, self.cells, self.rng
        paper_sampler.update_field(model, state, cells, covariances.precision_band(state.covariances, state.rho), rng)
        paper_sampler.update_log_rates(cells, rng)
        paper_sampler.update_coefficients(model, state, cells, rng)
        update_tau2(model, state, cells, rng)
        return self._update_sigma_given_field()

    def _update_sigma_given_field(self) -> dict[str, Array]:
        model, state, rng, accepted = self.model, self.state, self.rng, {}
        products = covariances.field_products(model, state.field)
        # On a large map these steps cost next to nothing, and several come near to an independent draw.
        for _ in range(model.estimates_rho * min(2 + model.rank // 500, 6)):
            steps = self.tuning.rho_steps
            accepted["rho_steps"] = covariances.update_rho(model, state, products, steps, self.joint, rng)
        covariances.update_covariances(model, state, products, rng)
        covariances.update_scale(model, state, rng)
        return accepted

    def burn_in_greedily(self) -> None:
        """Get near the posterior as Newton's method would: accept every move, and expand afresh after each."""
        band = covariances.precision_band(self.state.covariances, self.state.rho)
        for sweep in range(SETTLING_SWEEPS):
            update_coefficients_with_log_rates(self.model, self.state, self.cells, np.inf, self.rng)
            update_field_with_log_rates(
                self.model, self.state, self.cells, band, self.tuning.strides, sweep % 2 == 1, np.inf, self.rng
            )
            log_rates.update_log_rates(self.cells, np.inf, self.rng)
            if sweep >= 4:  # until the field has taken shape, the crude rates are the safer place
                self.expand(0.5)

    def _tune(self, accepted: dict[str, Array]) -> None:
        for name, outcome in accepted.items():
            steps, (target, longest) = getattr(self.tuning, name), AIMS[name]
            steps[:] = np.clip(steps * np.exp((outcome - target) / np.sqrt(4 + self.sweeps)), 1e-4, longest)
        if self.sweeps % 2 == 0:
            self.expand(6 / (10 + self.sweeps))

    def _tune_leapfrog(self, outcome: Outcome) -> None:
        """Bring the masses towards the curvatures, and the chances of passing the two tests towards their aims."""
        tuning, count = self.tuning, self.sweeps / SWEEPS_PER_COLLAPSED_UPDATE
        seen = outcome.curvatures > 0
        tuning.masses[seen] *= (outcome.curvatures[seen] / tuning.masses[seen]) ** (4 / (6 + count))
        misses = np.nan_to_num(np.array([outcome.energy, outcome.remainder]) - LEAPFROG_AIMS)
        tuning.leapfrog[:] = np.clip(
            tuning.leapfrog * np.exp(misses * 10 / (15 + count)), 1e-3, (1, MOST_LEAPFROG_STEPS)
        )

    def report(self) -> tuple[Array, Array]:
        """Return (τ, ρ, G, G_t, σ, β, the watched θ) and (β, Z, θ − η), all but G_t by group and then year."""
        state, model = self.state, self.model
        by_cell = state.coefficients.T, state.field, state.log_rates - state.fixed - state.field
        many = np.concatenate(by_cell, dtype=np.float32).reshape(-1, model.years, model.groups).mT
        by_covariate = state.coefficients.reshape(model.years, model.groups, -1).T
        parameters = (
            np.sqrt(state.tau2),
            state.rho,
            state.scale,
            state.covariances,
            state.walk_sd,
            by_covariate,
            state.log_rates.take(self.watched),
        )
        return np.concatenate([values.ravel() for values in parameters]), many.ravel()


def shared_eigenbasis(model: Model, warmup: int) -> Callable[[], Eigenbasis]:
    """Return a function that gives all the chains one basis, found when the first of them asks.

    Its weights are the cells' precisions after a short pilot run. Any weights are valid, but these mix best. The
    pilot has a fixed seed, so that a resumed run finds the same basis.
    """
    found: list[Eigenbasis] = []
    lock = threading.Lock()

    def basis() -> Eigenbasis:
        with lock:
            if not found:
                sweeps = min(2 + warmup // 4, MOST_PILOT_SWEEPS)
                pilot = Chain(model, sweeps, True, np.arange(0), np.random.default_rng(0))
                for _ in range(sweeps):
                    pilot.sweep()
                precisions = pilot.cells.curvature / (1 + pilot.cells.tau2 * pilot.cells.curvature)
                del pilot  # to make room
                found.append(find_eigenbasis(model, np.nan_to_num(precisions, posinf=0)))
            return found[0]

    return basis
