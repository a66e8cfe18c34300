"""Running MSTCAR's or Potts's chains: their length, and where their draws go. Resuming is in `checkpoints.py`."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from ...engine.compiled import Array
from ...engine.mcmc.chains import Schedule, drive
from ...engine.mcmc.convergence import convergence
from ...engine.mcmc.recording import Sampler, Store, ThinningRecorder
from ...errors import InputError, require_whole
from ...folders import claimed
from ...memory import free_addresses, free_memory, require_free, within_memory
from ...results.posterior import Posterior
from .checkpoints import Folder
from .diagnostics import Diagnosis, if_stopped
from .fingerprints import fingerprint
from .options import Options, one_blas_thread
from .progress import monitored

FIRST_DRAWS, MOST_DRAWS, MOST_BYTES = 150, 2000, 3e9
MOST_BYTES_IN_MEMORY = 1e9
SECONDS_BETWEEN_CHECKPOINTS = 30.0
R_HAT, ESS = 1.05, 200


class Plan(NamedTuple):
    """A run's schedule, the single-precision values in a draw, whether threads would help, and where draws go."""

    schedule: Schedule
    width: int
    large: bool
    folder: str | os.PathLike[str] | None
    on_disk: bool

    @property
    def draw_bytes(self) -> int:
        """The size of one draw from every chain."""
        return 4 * self.width * self.schedule.chains


class Run(NamedTuple):
    """The draws by chain and draw, the chains as they ended, the seed, and why it ended if not by converging."""

    precise: Array
    field: Array
    chains: list[Any]
    seed: int
    stopped: bool
    capped: bool

    def diagnose(self, what: str, share: float, needed: float, complaint: str) -> Diagnosis:
        """Check the share of the quantities that it stops on, and say how the run ended if that matters."""
        chains, length = self.precise.shape[:2]
        warnings = if_stopped(self.stopped, length)
        if share < needed:
            run = f"{'the cap of ' * self.capped}{chains} × {length:,} draws"
            warnings.append(f"After {run}, only {share:.1%} of the {what} {complaint}")
        return Diagnosis([(f"share of the {what} that converged", share, needed, share >= needed)], warnings)


def plan(
    options: Options,
    warmup: int,
    thin: int,
    folder: Any,
    width: int,
    working: tuple[float, float],
    large: bool,
    most_bytes: float = MOST_BYTES,
) -> Plan:
    """Fill in the defaults, and check the memory. `working` has the bytes for the model, and for a chain."""
    require_whole("thin", thin, 1)
    if not isinstance(folder, str | os.PathLike | None):
        raise InputError(f"folder= takes a path, but is {folder!r}.")
    chains, warmup = options.chains or 4, warmup if options.warmup is None else options.warmup
    busy, draw_bytes = working[0] + chains * working[1], 4 * width * chains
    # Half of what is left, so that a run which chooses its own length leaves room to summarize it.
    most_bytes = min(most_bytes, (free_addresses() - busy) / 2)
    most = options.draws or int(np.clip(most_bytes / draw_bytes, FIRST_DRAWS, MOST_DRAWS))
    schedule = Schedule(chains, warmup, options.draws or FIRST_DRAWS, most, options.workers, thin)
    on_disk = folder is not None or draw_bytes * most > min(MOST_BYTES_IN_MEMORY, (free_memory() - busy) / 2)
    require_free(busy, f"{chains} chains of this model", "Use fewer chains=, or fewer areas, groups or years.")
    fix = "Ask for fewer draws= with a larger thin=, or raise ulimit -v, which counts draws on disk too."
    require_free(busy + draw_bytes * most, f"{chains} × {most:,} draws", fix, free_addresses())
    return Plan(schedule, width, large, folder, on_disk)


@within_memory(fix="Use fewer chains= or draws=, or fewer areas, groups or years.")
def sample(
    made: Plan,
    options: Options,
    about: Iterable[Any],
    new_chain: Callable[[np.random.Generator], Sampler],
    shortfall: Callable[[Array], float],
) -> Run:
    """Run or resume the chains. `about` is all that defines the model, and `shortfall` judges the precise draws."""
    schedule, seed, folder, file = made.schedule, options.chosen_seed(), None, None
    with ExitStack() as stack:
        if path := stack.enter_context(claimed(made.folder)):
            settings = int(schedule.chains), int(schedule.warmup), int(schedule.thin)
            folder = Folder(path, fingerprint([*about, settings]), options.seed, seed)
            seed = folder.seed
        if made.on_disk:
            _require_disk(made, folder)
            file = stack.enter_context(folder.open_draws() if folder else tempfile.TemporaryFile())  # noqa: SIM115
        stack.enter_context(one_blas_thread())
        monitor = stack.enter_context(monitored(options.progress, options.stop))
        store, generators = Store(schedule, made.width, file), np.random.default_rng(seed).spawn(schedule.chains)
        recorders = [ThinningRecorder(new_chain(rng), number, schedule, store) for number, rng in enumerate(generators)]
        if folder:
            folder.restore(recorders, store)
        last = time.monotonic()

        def precise(draws: int) -> Array:
            return np.array([recorder.precise[:draws] for recorder in recorders])

        def checkpoint() -> None:
            nonlocal last
            if folder and time.monotonic() - last > SECONDS_BETWEEN_CHECKPOINTS:
                folder.save(recorders, store)
                last = time.monotonic()

        try:
            draws = drive(recorders, schedule, made.large, monitor, lambda kept: shortfall(precise(kept)), checkpoint)
        except np.linalg.LinAlgError as error:
            raise InputError(
                f"The model cannot be fitted to these data ({error}). Center and rescale the covariates, check the "
                "column of populations, or use a less extreme prior."
            ) from error
        finally:
            if folder:
                folder.save(recorders, store)
        capped, chains = options.draws is None and draws == schedule.most, [each.chain for each in recorders]
        return Run(precise(draws), store.first(draws), chains, seed, monitor.stop.is_set(), capped)


def _require_disk(made: Plan, folder: Folder | None) -> None:
    needed = made.draw_bytes * made.schedule.most - (folder.used if folder else 0)
    if needed > (free := shutil.disk_usage(folder.path if folder else tempfile.gettempdir()).free):
        raise InputError(
            f"{made.schedule.chains} × {made.schedule.most:,} draws are too many for the memory, and would take "
            f"{needed / 1e9:,.1f} GB of disk where {free / 1e9:.1f} GB is free. Ask for fewer draws= with a larger "
            "thin=, or give a folder= on another disk."
        )


def kinds_of(posterior: Posterior) -> Array:
    """Return each parameter's name without its group or time."""
    return np.array([name.partition("[")[0] for name in posterior.names])


def check_parameters(posterior: Posterior, faster: str, judged: Any = slice(None)) -> Diagnosis:
    """Check the worst of each kind of the `judged` parameters, in a run that stopped on something `faster`."""
    ess, r_hat = convergence(posterior.parameters[..., judged])
    kinds = kinds_of(posterior)[judged]
    checks: list[tuple[str, float, float, bool]] = []
    warnings, slow = [], []
    for kind in dict.fromkeys(kinds.tolist()):
        fewest, worst = ess[kinds == kind].min(), r_hat[kinds == kind].max()
        checks += [(f"smallest ess of {kind}", fewest, ESS, fewest >= ESS)]
        checks += [(f"largest r_hat of {kind}", worst, R_HAT, worst < R_HAT)]
        if not (fewest >= ESS and worst < R_HAT):
            slow.append(f"{kind} (ESS {fewest:.0f}, R-hat {worst:.3g})")
    if slow:
        warnings.append(
            f"At their worst, these fall short of ESS ≥ {ESS} and R-hat < {R_HAT}: {'; '.join(slow)}. They mix more "
            f"slowly than the {faster}. Raise thin= before you report their intervals."
        )
    return Diagnosis(checks, warnings)
