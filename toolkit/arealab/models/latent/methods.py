"""Running MCMC or the Laplace approximation. If Laplace fails its checks, an exact method takes over."""

import dataclasses

import numpy as np

from ...engine.draws import Draws, Monitor
from ...engine.kronecker.model import KroneckerModel
from ...engine.laplace import approximation, importance
from ...engine.laplace.mode import Mode
from ...engine.latent.model import LatentModel
from ...engine.mcmc import chains
from ...results.record import REWEIGHTED, SAMPLED
from ..runs.diagnostics import Diagnosis
from ..runs.options import Options
from . import diagnostics
from .assembly import Assembly
from .size_limits import draws_that_fit, require_memory

CHAINS, WARMUP, FIRST_DRAWS, MOST_DRAWS, MOST_BYTES = 4, 300, 500, 10_000, 2e9
SPLIT_WARMUP, SPLIT_DRAWS = 100, 250  # a split model is large, and so close to the Gaussian that it starts from
LONGER_RUN = "For a longer run, use method='mcmc' with more draws="
SMALL_SWEEP = 1e5
SHORT_RUN_WORK = 4e9  # sweeps × `_sweep_work`: about a minute on two cores


def require_room(model: LatentModel, options: Options) -> None:
    """Refuse, before any work, a fit whose first draws would not fit in memory."""
    by_chains = (options.chains or CHAINS) * (options.draws or _lengths(model)[1])
    require_memory(model, _laplace_draws(model, options) if options.method == "laplace" else by_chains)


def by_mcmc(
    assembly: Assembly, mode: Mode, options: Options, rng: np.random.Generator, monitor: Monitor
) -> tuple[Draws, Diagnosis]:
    """Sample for as long as was asked, or else until the chains have converged."""
    model, count, draws = mode.gaussian.model, options.chains or CHAINS, options.draws
    warmup, first = _lengths(model)
    warmup = warmup if options.warmup is None else options.warmup
    schedule = chains.Schedule(count, warmup, draws or first, draws or _most_draws(model, count), options.workers)
    found = _sample(assembly, mode, schedule, rng, monitor)
    capped = draws is None and found.theta.shape[1] == schedule.most
    remedy = "Ask for more with draws=" if capped else "Leave out draws= to run until they converge"
    return found, diagnostics.check_mcmc(assembly, mode, found, capped, remedy)


def in_place_of_laplace(
    assembly: Assembly, mode: Mode, options: Options, rng: np.random.Generator, monitor: Monitor
) -> tuple[Draws, Diagnosis]:
    """Sample until the chains have converged. As for Laplace, any `draws` is the number to return in all."""
    if options.draws is None:
        return by_mcmc(assembly, mode, options, rng, monitor)
    model, each = mode.gaussian.model, -(-options.draws // CHAINS)
    require_memory(model, 2 * options.draws)
    schedule = chains.Schedule(
        CHAINS, _lengths(model)[0], max(each, SPLIT_DRAWS), max(each, _most_draws(model, CHAINS)), options.workers
    )
    found = _sample(assembly, mode, schedule, rng, monitor)
    diagnosis = diagnostics.check_mcmc(assembly, mode, found, True, LONGER_RUN)
    return _pooled(found, min(options.draws, CHAINS * found.theta.shape[1])), diagnosis


def by_laplace(
    assembly: Assembly, mode: Mode, options: Options, rng: np.random.Generator, monitor: Monitor
) -> tuple[Draws, Diagnosis]:
    """Approximate the posterior. If that fails its checks, take the draws from an exact method that is quick enough."""
    model = mode.gaussian.model
    count = _laplace_draws(model, options)
    found = approximation.approximate(mode, count, assembly.fixed.shape[1], rng, monitor, options.workers)
    checks, reasons = diagnostics.check_laplace(mode, found, _sweep_work(model) < SMALL_SWEEP)
    if not reasons:
        return found, Diagnosis(checks, [])
    failure = f"The Laplace approximation is doubtful here: {'; '.join(reasons)}."
    if (reweighted := importance.resample(mode, count, rng, monitor)) is not None:
        checks = [
            ("effective draws of the importance weights", reweighted.checks["effective_draws"], min(count, 2000), True)
        ]
        return reweighted, Diagnosis(checks, [f"{failure} {REWEIGHTED}, and the results are exact."])
    most = min(int(SHORT_RUN_WORK / _sweep_work(model) / CHAINS) - WARMUP, _most_draws(model, CHAINS))
    if most < FIRST_DRAWS:
        return found, Diagnosis(
            checks, [f"{failure} An exact run would take minutes, so ask for it with method='mcmc'."]
        )
    least = min(max(-(-count // CHAINS), FIRST_DRAWS), max(most, -(-count // CHAINS)))
    schedule = chains.Schedule(CHAINS, WARMUP, least, max(least, most), options.workers)
    exact = _sample(assembly, mode, schedule, rng, monitor)
    monitor.checkpoint()
    diagnosis = diagnostics.check_mcmc(assembly, mode, exact, True, LONGER_RUN)
    done = f"{SAMPLED} of {CHAINS} × {exact.theta.shape[1]:,} MCMC draws instead."
    return _pooled(exact, count, rng), Diagnosis(diagnosis.checks, [f"{failure} {done}", *diagnosis.warnings])


def _lengths(model: LatentModel) -> tuple[int, int]:
    """Return the sweeps of warm-up, and the draws that a chain takes before it is first checked."""
    return (
        (max(SPLIT_WARMUP, 20 * len(model.start)), SPLIT_DRAWS)
        if isinstance(model, KroneckerModel)
        else (WARMUP, FIRST_DRAWS)
    )


def _laplace_draws(model: LatentModel, options: Options) -> int:
    return options.draws or (4000 if model.size <= 2000 else 2000 if model.size <= 20_000 else 1000)


def _most_draws(model: LatentModel, count: int) -> int:
    return int(np.clip(draws_that_fit(model, count, MOST_BYTES), _lengths(model)[1], MOST_DRAWS))


def _sweep_work(model: LatentModel) -> float:
    """Estimate the operations in one sweep. Timing it instead would make the draws depend on the machine."""
    columns = np.diff(model.pattern.starts).astype(float)
    return 10_000 + columns.sum() + np.sum(columns**2) / 50 + len(model.design.values) + 10 * len(model.likelihood.rows)


def _sample(
    assembly: Assembly, mode: Mode, schedule: chains.Schedule, rng: np.random.Generator, monitor: Monitor
) -> Draws:
    def shortfall(so_far: Draws) -> float:
        return diagnostics.shortfall(assembly.parameters(so_far), so_far.checks.get("field_ess", np.inf))

    return chains.sample(mode, schedule, assembly.fixed.shape[1], rng, monitor, shortfall)


def _pooled(draws: Draws, count: int, rng: np.random.Generator | None = None) -> Draws:
    """Return evenly spaced draws of all the chains, in the shape that Laplace gives. A generator shuffles them."""
    shape = draws.theta.shape[:2]
    chosen = np.linspace(0, np.prod(shape) - 1, count).astype(int)
    places = np.unravel_index(chosen if rng is None else rng.permutation(chosen), shape)
    theta, precise, field = (values[places][None] for values in (draws.theta, draws.precise, draws.field))
    return dataclasses.replace(draws, theta=theta, precise=precise, field=field, gibbs_parameters=None)
