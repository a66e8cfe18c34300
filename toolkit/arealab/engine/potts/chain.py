"""One chain: where it starts, the updates of a sweep, and the quadratic that warm-up learns."""

import numpy as np
from scipy import special

from ..compiled import Array
from ..latent.likelihoods import Likelihood
from . import cells as by_cell
from . import other_effects, paper_sampler, selection
from .model import DILUTION, SCORES, SIGMA, THETA, THETA_TIME, Model, State
from .restarts import try_restarts
from .switch import rescale_strengths, update_strengths

SETTLING_SWEEPS = 60
RESTARTS = {20: 0.0, 100: 0.3}  # at these sweeps of warm-up, linked maps above this activity try other starts
LEAST_RATE = 0.15  # the share of sweeps in which a covariate that has stayed off is updated


class Chain:
    """The integrated sampler, or with `joint` false Lee's plain one. Both start from the same rough fit.

    `layout` is the number of years that have classes of their own, and the number of periods.
    """

    def __init__(
        self, model: Model, layout: tuple[int, int], warmup: int, joint: bool, watched: Array, rng: np.random.Generator
    ) -> None:
        self.model, self.warmup, self.joint, self.watched, self.rng, self.sweeps = model, warmup, joint, watched, rng, 0
        (covariates, years, areas), count = model.varying.shape, len(model.lattice.field)
        self.by_year, maps = layout[0] == years, (covariates, layout[1])
        self._likelihood = Likelihood(model.kind, model.rows.reshape(-1, 4), np.zeros(years * areas), 1.0)
        self._shared = other_effects.SharedEffects(model)
        # Chains start apart, so that R-hat can show whether they meet.
        spaced = special.ndtri(np.arange(count - 1, 0, -1) / count) + rng.uniform(-0.3, 0.3, (*maps, count - 1)) / count
        spaced = model.alpha[0] + model.alpha[1] * spaced
        means = np.pad(spaced + np.copysign(model.alpha[2], spaced), [(0, 0), (0, 0), (1, 0)])
        sd_scores = rng.normal(0, 0.3, (*maps, count))
        classes = rng.integers(count, size=(covariates, layout[0], areas), dtype=np.int8)
        self.state = State(
            classes=classes,
            coefficients=np.zeros((covariates, layout[0], areas)),
            means=means,
            sds=np.interp(sd_scores, SCORES, model.tables[SIGMA]) * (np.arange(count) > 0),
            full_means=means.copy(),
            sd_scores=sd_scores,
            strengths=np.ones((covariates, 2)),
            theta_scores=rng.normal([-0.5, 1], 0.3, (*maps, 2)),
            latent=classes.copy(),
            windows=np.tile([0, layout[0]], (covariates, count, 1)),
            levels=np.zeros(areas),
            years=np.zeros(years),
            fixed=np.zeros(len(model.fixed)),
            scores=rng.normal([1, 0, 0, 0], 0.3),
        )
        self._start, self._linked = State(*map(np.copy, self.state)), layout[1] < layout[0]
        self.activity = np.ones(covariates)  # the mean over warm-up of each largest |α| / `min_effect`, up to 1
        self.cells = by_cell.Cells(*np.zeros((6, years, areas)))
        crude = np.nan_to_num(self._likelihood.guess(), posinf=0).reshape(years, areas)
        self.expand(1, crude)
        self._crude_curvature = self.cells.curvature.copy()

    @property
    def integrated(self) -> bool:
        """Whether a sweep has no use for β, which is then drawn only to be reported."""
        return self.joint and self.by_year

    @property
    def memory(self) -> dict[str, Array]:
        """Every array that the chain's future depends on. A checkpoint reads them and writes them in place."""
        return self.state._asdict() | self.cells._asdict() | {"activity": self.activity}

    def predictors(self) -> Array:
        """Return η."""
        return by_cell.log_densities(self.model, self.cells, np.zeros_like(self.cells.mean))[1]

    def expand(self, share: float, predictors: Array) -> None:
        """Move the quadratic this share of the way to the expansion at these predictors."""
        _, gradient, curvature = self._likelihood.expand(predictors.ravel())
        for average, latest in zip(self.cells[3:], (predictors, gradient, curvature), strict=True):
            average += share * (latest.reshape(average.shape) - average)

    def sweep(self) -> None:
        """Update everything once."""
        if self.sweeps == 0:
            self._burn_in_greedily()
        self.sweeps += 1
        self.updates()
        if self.sweeps <= self.warmup:
            self.expand(6 / (10 + self.sweeps), self.predictors())
            largest = np.abs(self.state.means).max(axis=(1, 2)) / (self.model.alpha[2] + 1e-12)
            self.activity += (largest.clip(max=1) - self.activity) * 4 / (40 + self.sweeps)
            if self._linked and self.sweeps in RESTARTS:
                for each in np.flatnonzero(self.activity >= RESTARTS[self.sweeps]).tolist():
                    try_restarts(self.model, self.state, self._start, self.cells, each, self.rng)

    def updates(self, slack: float = 0.0) -> None:
        """Move the classes and what belongs to them, and then the other effects.

        An infinite `slack` accepts whatever the quadratic proposes. That makes the sampler wrong, which tests need.
        """
        model, state, cells, rng = self.model, self.state, self.cells, self.rng
        by_cell.refresh(model, state, cells, self.integrated)
        if self.joint:
            due = np.flatnonzero(rng.random(len(self.activity)) < LEAST_RATE + 2 * self.activity)
            selection.update_maps(model, state, cells, due, self.by_year, True, slack, rng)
            for each in due.tolist() if model.p_off > 0 else ():
                update_strengths(model, state, cells, each, self.by_year, rng)
                rescale_strengths(model, state, each, rng)
        if not self.integrated:
            paper_sampler.update_maps(model, state, cells, self.joint, rng)
        other_effects.update_levels(model, state, cells, slack, rng)
        if self.sweeps % 4 == 2:
            self._shared.update(state, cells, slack, rng)
        if self.sweeps % 4 == 0:
            other_effects.rescale_levels(model, state, cells, rng)
        other_effects.update_hyperparameters(model, state, rng)

    def _burn_in_greedily(self) -> None:
        """Get near the posterior by accepting every move. The curvature is overstated, so that none overshoots."""
        model, state, cells, rng = self.model, self.state, self.cells, self.rng
        for sweep in range(SETTLING_SWEEPS):
            if self._linked:  # a map that is held together in time pools the years' evidence, and takes shape sooner
                state.theta_scores[:] = self._start.theta_scores
            by_cell.refresh(model, state, cells, self.by_year)
            self._shared.update(state, cells, np.inf, rng)
            other_effects.update_levels(model, state, cells, np.inf, rng)
            selection.update_maps(
                model, state, cells, np.arange(len(self.activity)), self.by_year, sweep >= 5, np.inf, rng
            )
            if sweep >= 5:  # until then the crude rates are the safer place
                self.expand(1, self.predictors())
                np.maximum(cells.curvature, self._crude_curvature, out=cells.curvature)
        self.expand(1, self.predictors())
        if self.by_year:
            by_cell.draw_coefficients(model, state, cells, self.predictors(), rng)

    def report(self) -> tuple[Array, Array]:
        """Return (intercept, δ, the four hyperparameters, θ, θ_time, α, σ, the watched γ) and (φ, ψ, β, γ).

        α, σ and β are in the covariates' own units. β and γ go by covariate, area and year. A class whose |α| and σ are
        both under `min_effect` is reported as class 0, with α = σ = 0. If all of a map's are, its couplings are drawn
        from their prior.
        """
        model, state = self.model, self.state
        if self.integrated:
            by_cell.refresh(model, state, self.cells, True)
            by_cell.draw_coefficients(model, state, self.cells, self.predictors(), self.rng)
        counted = (state.means != 0) & (np.maximum(np.abs(state.means), state.sds) >= model.alpha[2])
        classes, intercept = (
            state.classes * np.take_along_axis(counted, state.classes, 2),
            state.levels.mean(keepdims=True),
        )
        from_prior = self.rng.standard_normal(state.theta_scores.shape)
        scores = np.where(counted.any(axis=2, keepdims=True), state.theta_scores, from_prior)
        theta = np.interp(scores[..., 0], SCORES, model.tables[THETA])
        theta_time, dilution = (np.interp(scores[..., 1], SCORES, model.tables[row]) for row in (THETA_TIME, DILUTION))
        means, sds, coefficients = (
            each / model.scales[:, None, None]
            for each in (state.means * counted, state.sds * counted, state.coefficients)
        )
        shared = intercept, state.fixed, other_effects.hyperparameters(model, state)
        few = *shared, theta * dilution, theta_time, means[..., 1:], sds[..., 1:], classes.take(self.watched)
        many = state.levels - intercept, state.years, coefficients.mT, classes.mT
        return np.concatenate(few, axis=None), np.concatenate(many, axis=None, dtype=np.float32)
