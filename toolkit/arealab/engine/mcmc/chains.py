"""Running chains on threads, for a set length or until they have converged."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..compiled import Array
from ..draws import Draws, Monitor, Stopped
from ..kronecker.mode import find_split_mode
from ..kronecker.model import KroneckerModel
from ..laplace.many_rows import locate_mode
from ..laplace.mode import Mode
from ..laplace.other_modes import with_other_modes
from ..latent.model import LatentModel
from ..threads import cores
from .adaptive_correlated_chain import CompressedReparameterization, GibbsChain, settle
from .convergence import convergence
from .sampler import Chain, Reparameterization, SplitCoordinates

# Below this many entries in L and rows of data, a sweep is mostly Python, and threads only queue for the GIL.
THREADED_SIZE = 15_000
FEWEST_DRAWS = 8


class Schedule(NamedTuple):
    """How long to run: `draws` a chain at first, and then more if need be, up to `most`, every `thin` sweeps."""

    chains: int
    warmup: int
    draws: int
    most: int
    workers: int | None = None
    thin: int = 1


class Recorder(Protocol):
    """A chain, which counts its `sweeps`, and how many draws it has kept."""

    chain: Any
    kept: int

    def advance(self, sweeps: int, monitor: Monitor) -> None:
        """Go on until the chain has made this many sweeps, or is told to stop."""


class _Recorder:
    """One chain and its kept draws."""

    def __init__(self, chain: Chain, theta: Array, precise: Array, field: Array) -> None:
        self.chain, self.theta, self.precise, self.field = chain, theta, precise, field
        self.kept = 0

    def advance(self, sweeps: int, monitor: Monitor) -> None:
        chain, split = self.chain, self.precise.shape[1]
        with np.errstate(all="ignore"):  # a wild proposal overflows, and is then rejected
            while chain.sweeps < sweeps and not monitor.stop.is_set():
                state = chain.sweep()
                if chain.sweeps > chain.warmup:
                    field = state.gaussian.model.read_out(state.field[None])[0]
                    self.theta[self.kept] = np.concatenate(
                        (state.gaussian.theta, state.gaussian.model.gibbs_parameters)
                    )
                    self.precise[self.kept], self.field[self.kept] = field[:split], field[split:]
                    self.kept += 1


def find_modes(model: LatentModel, rng: np.random.Generator, monitor: Monitor, workers: int | None = None) -> Mode:
    """Find the modes of θ, where either method starts."""
    workers = workers or (cores() if model.costly else 1)
    if isinstance(model, KroneckerModel):
        return find_split_mode(model, rng, monitor, workers)
    monitor.report("Finding the mode", 0, 1)
    mode = locate_mode(settle(model, rng) if len(model.gibbs_parameters) else model, monitor.checkpoint, workers)
    return with_other_modes(mode, monitor.checkpoint) if len(model.start) else mode


def sample(
    mode: Mode,
    schedule: Schedule,
    precise: int,
    rng: np.random.Generator,
    monitor: Monitor,
    shortfall: Callable[[Draws], float],
) -> Draws:
    """Draw from the exact posterior.

    Each chain has its own generator and tuning, so the draws do not depend on the workers. A stop
    signal or an interrupt returns the draws so far.

    Parameters
    ----------
    mode, schedule, rng, monitor
        Where to start, for how long, from which seed, and who is watching.
    precise : int
        How many leading entries of x to keep in double precision.
    shortfall : callable
        Given the draws so far, about how many times more are needed: 1 or less to finish.
    """
    model = mode.gaussian.model
    gibbs, scores = len(model.gibbs_parameters) > 0, len(model.start)
    split = isinstance(model, KroneckerModel)
    coordinates = (SplitCoordinates if split else CompressedReparameterization if gibbs else Reparameterization)(mode)
    kind: Callable[..., Chain] = GibbsChain if gibbs else Chain
    # Pages that are never written take no memory, so a run that ends early pays only for its draws.
    shape = (schedule.chains, schedule.most)
    theta, leading = np.empty((*shape, scores + len(model.gibbs_parameters))), np.empty((*shape, precise))
    rest = np.empty((*shape, model.outputs - precise), np.float32)
    with np.errstate(all="ignore"):
        chains = [kind(mode, coordinates, schedule.warmup, child) for child in rng.spawn(schedule.chains)]
    recorders = [_Recorder(*parts) for parts in zip(chains, theta, leading, rest, strict=True)]

    def so_far() -> Draws:
        kept = min(recorder.kept for recorder in recorders)
        checks = {
            "field_acceptance": min(chain.field_acceptance for chain in chains),
            "stopped": float(monitor.stop.is_set()),
        }
        if len(coordinates.watched):
            checks["field_ess"] = float(convergence(rest[:, :kept, coordinates.watched - precise])[0].min())
        return Draws(theta[:, :kept, :scores], leading[:, :kept], rest[:, :kept], checks, theta[:, :kept, scores:])

    large = split or len(model.pattern.rows) + len(model.likelihood.rows) > THREADED_SIZE
    drive(recorders, schedule, large, monitor, lambda _: shortfall(so_far()))
    return so_far()


def drive(
    recorders: Sequence[Recorder],
    schedule: Schedule,
    large: bool,
    monitor: Monitor,
    shortfall: Callable[[int], float],
    between_rounds: Callable[[], None] = lambda: None,
) -> int:
    """Run chains until `shortfall(draws)` is 1 or less, or the cap or a stop. Return the draws that each has."""

    def kept() -> int:
        return min(recorder.kept for recorder in recorders)

    target, workers = schedule.draws, schedule.workers or (min(schedule.chains, cores()) if large else 1)
    with ThreadPoolExecutor(workers) as pool:
        try:
            _run(pool, recorders, schedule, target, monitor, between_rounds)
            while target < schedule.most and not monitor.stop.is_set() and (more := shortfall(target)) > 1:
                target = min(int(target * np.clip(1.1 * more, 1.25, 2)), schedule.most)
                _run(pool, recorders, schedule, target, monitor, between_rounds)
        except BaseException as error:
            monitor.stop.set()
            if not isinstance(error, KeyboardInterrupt) or kept() < FEWEST_DRAWS:
                raise
    if kept() < min(FEWEST_DRAWS, schedule.draws):
        raise Stopped("The fit was stopped during warm-up, before it had any draws.")
    return min(kept(), target)


def _run(
    pool: ThreadPoolExecutor,
    recorders: Sequence[Recorder],
    schedule: Schedule,
    draws: int,
    monitor: Monitor,
    between_rounds: Callable[[], None],
) -> None:
    """Advance all chains in short rounds, so that they are level whenever the run is stopped."""
    chains, sweeps = [recorder.chain for recorder in recorders], schedule.warmup + draws * schedule.thin
    while (done := min(chain.sweeps for chain in chains)) < sweeps and not monitor.stop.is_set():
        goal = min(done + 25, sweeps)
        stage = "Warming up" if goal <= schedule.warmup else "Sampling"
        pending = futures = {pool.submit(recorder.advance, goal, monitor) for recorder in recorders}
        while pending:
            pending = wait(pending, timeout=0.1).not_done
            monitor.report(stage, sum(chain.sweeps for chain in chains), sweeps * len(chains))
        for future in futures:
            future.result()
        between_rounds()
