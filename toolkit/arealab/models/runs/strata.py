"""`al.fit_by`: fitting one model separately to each stratum, in parallel."""

import inspect
import os
import re
import zlib
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import FitWarning, InputError, listed, require_seed, warn
from ...execution import Outcome, as_executor, run_all
from ...explore.totals import groups, members
from ...folders import Backups, claimed, finished_work
from ...inputs.columns import validation
from ...inputs.columns.cells import names
from ...inputs.columns.ids import spelling
from ...inputs.graphs.neighbors import adjacency
from ...results import privacy, stored_table
from ...results.fit import Fit
from ...results.loading import load
from ...results.strata import Strata
from .fingerprints import fingerprint
from .progress import monitored

LARGE_STRATUM = 20_000  # rows, above which worker processes start without timing a first fit


class _Task(NamedTuple):
    """One stratum's work, which can be sent to another process."""

    fitter: Callable[..., Fit]
    data: pd.DataFrame
    options: dict[str, Any]


def fit_by(
    fitter: Callable[..., Fit],
    data: pd.DataFrame,
    by: str | Sequence[str],
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
    *,
    minimal: bool | None = None,
    **options: Any,
) -> Strata:
    """Fit one model separately to each stratum, on all the machine's cores.

    A stratum that fails is reported in `failures`, and the others are kept.

    Parameters
    ----------
    fitter : callable
        Such as `al.fit`.
    data : DataFrame
        All the strata.
    by : str or list of str
        The columns that define them, such as `["sex", "age"]`.
    executor : concurrent.futures.Executor or Dask client, optional
        Where to run them. By default a process for each core, unless the work is too short to gain by that.
    folder : path-like, optional
        Save each fit here as it finishes. A later call loads those whose rows, options and fitter are unchanged.
        For your own fitter, a change to its code is noticed, but a change to outside variables is not.
        One call at a time may use a folder.
    minimal : bool, optional
        What the files in the folder keep, as in `Fit.save`.
    **options
        For the fitter: `formula=`, `graph=` and the rest. Each stratum's seed comes from `seed` and its own
        label, so its draws depend on neither the executor nor the other strata.

    Returns
    -------
    Strata
        A mapping from stratum to `Fit`, with `summary()` and `rates()` stacked.
    """
    if not callable(fitter):
        raise InputError("The first argument is the fitter, as in al.fit_by(al.fit, data, by='sex', formula=...).")
    validation.require_table(data)
    if not names(by):
        raise InputError("by= must name at least one column.")
    executor = as_executor(executor)
    privacy.require_minimal(minimal)
    seed, show_warnings = options.pop("seed", None), options.pop("warn", True)
    progress, stop = options.pop("progress", True), options.pop("stop", None)
    require_seed(seed)
    codes, index = groups(data, by)
    positions = dict(zip(index, members(codes), strict=True))
    quiet = options | _accepted_options(fitter, warn=False, progress=False)
    try:
        inspect.signature(fitter).bind(data=data, **quiet)
    except TypeError as error:
        raise InputError(f"The fitter cannot be called with data= and these options: {error}.") from error
    tasks = {
        key: _Task(fitter, data.iloc[rows], quiet | _accepted_options(fitter, seed=_seed_of(key, seed)))
        for key, rows in positions.items()
    }
    long = max(map(len, positions.values())) > LARGE_STRATUM
    with claimed(folder) as path, monitored(progress, stop) as monitor:
        saved = _Saved(path, tasks, minimal)
        outcomes = {key: Outcome(fit, []) for key, fit in saved.load().items()}
        waiting = {
            key: partial(task.fitter, data=task.data, **task.options)
            for key, task in tasks.items()
            if key not in outcomes
        }
        with closing(run_all(waiting, executor, long)) as finished:
            for key, outcome in finished:
                outcomes[key] = outcome
                if path and isinstance(outcome.result, Fit):
                    saved.add(key, outcome.result)
                monitor.report("Strata", len(outcomes), len(tasks))
                monitor.checkpoint()
    return _gathered(names(by), {key: outcomes[key] for key in tasks}, positions, show_warnings)


class _Saved:
    """The strata's fits in a folder."""

    def __init__(self, folder: Path | None, tasks: dict[Any, _Task], minimal: bool | None) -> None:
        self._files, self._tasks, self._minimal = _files(folder, tasks) if folder else {}, tasks, minimal
        self._backups = Backups("a stratum", "the folder will lack some fits. Save those that it returns elsewhere.")

    def load(self) -> dict[Any, Fit]:
        """Return the fits that are there, each with its whole table."""
        fits = finished_work(self._files, load)
        for key, fit in fits.items():
            if fit._record.options.get(privacy.MINIMAL):
                fits[key] = privacy.rejoined(fit, stored_table.keep(self._tasks[key].data))
            elif self._minimal:  # an earlier call kept everything
                self.add(key, fit)
        return fits

    def add(self, key: Any, fit: Fit) -> None:
        """Save one fit."""
        written = privacy.to_write(fit, self._minimal)
        self._minimal = bool(self._minimal)  # one warning does for all the strata
        with self._backups.attempt():
            written.save(self._files[key], minimal=False)


def _accepted_options(fitter: Callable[..., Fit], **options: Any) -> dict[str, Any]:
    """Keep the options that a fitter accepts, which one of the user's own may not."""
    accepted = inspect.signature(fitter).parameters
    takes_any = any(each.kind == each.VAR_KEYWORD for each in accepted.values())
    return {name: value for name, value in options.items() if takes_any or name in accepted}


def _label(key: Any) -> str:
    return " ".join(map(spelling, key if isinstance(key, tuple) else [key]))


def _seed_of(key: Any, seed: int | None) -> int | None:
    return (
        None if seed is None else int(np.random.default_rng([seed, zlib.crc32(_label(key).encode())]).integers(2**31))
    )


def _files(folder: Path, tasks: dict[Any, _Task]) -> dict[Any, Path]:
    """Name each stratum's file by its label and by all that its fit depends on."""
    files, links = {}, None
    for key, (fitter, data, options) in tasks.items():
        if links is None and options.get("graph") is not None:
            ids, matrix, _ = adjacency(options["graph"])
            links = fingerprint([ids, matrix.indptr, matrix.indices])
        digest = fingerprint([fitter, data, options | {"graph": links}])
        files[key] = folder / f"{re.sub(r'[^A-Za-z0-9+-]+', '_', _label(key))[:60]}.{digest[:16]}.nc"
    return files


def _gathered(
    by: list[str], outcomes: dict[Any, Outcome], positions: dict[Any, np.ndarray], show_warnings: bool
) -> Strata:
    fits = {key: fit for key, (fit, _) in outcomes.items() if isinstance(fit, Fit)}
    errors = {key: error for key, (error, _) in outcomes.items() if isinstance(error, Exception)}
    if not fits:
        raise next(iter(errors.values()), InputError("The fitter must return a Fit, as al.fit does."))
    for message in dict.fromkeys(message for _, messages in outcomes.values() for message in messages):
        if not any(message in fit.warnings for fit in fits.values()):
            warn(message)
    strata = Strata(by, fits, positions, {key: str(error) or repr(error) for key, error in errors.items()})
    if errors:
        reason = next(iter(strata.failures.values()))
        warn(f"No fit for {listed(errors)}. See .failures. The first says: {reason}", FitWarning)
    if show_warnings and (warned := strata.warnings):
        first = next(iter(warned.values()))[0]
        warn(
            f"{len(warned)} of {len(fits)} fits have warnings: {listed(warned)}. See .warnings. The first: {first}",
            FitWarning,
        )
    return strata
