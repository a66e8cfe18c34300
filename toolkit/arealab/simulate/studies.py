"""Repeating a simulation many times, on the executors that `al.fit_by` uses."""

import hashlib
import io
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..atomic import replacing
from ..errors import FitWarning, InputError, listed, require_whole, warn
from ..execution import as_executor, run_all
from ..folders import Backups, claimed, finished_work


def _as_table(replicate: Callable[[int], Any], seed: int) -> pd.DataFrame:
    found = replicate(seed)
    if not isinstance(found, Mapping | pd.Series | pd.DataFrame):
        raise InputError(f"A replicate must return a dict, a Series or a DataFrame, not a {type(found).__name__}.")
    return (found if isinstance(found, pd.DataFrame) else pd.DataFrame([dict(found)])).rename(columns=str)


def _checksum_file(file: Path) -> Path:
    return file.with_name(f".{file.stem}.sha256")


def _save(table: pd.DataFrame, file: Path) -> None:
    """Write a result, and first its checksum, since Parquet has none that covers a whole file."""
    content = table.to_parquet()
    with replacing(file) as temporary, replacing(_checksum_file(file)) as beside:
        temporary.write_bytes(content)
        beside.write_bytes(hashlib.sha256(content).hexdigest().encode())


def _load(file: Path) -> pd.DataFrame:
    content, beside = file.read_bytes(), _checksum_file(file)
    if beside.exists() and beside.read_bytes() != hashlib.sha256(content).hexdigest().encode():
        raise InputError(f"{file.name} is damaged: it does not match its checksum.")
    return pd.read_parquet(io.BytesIO(content))


def study(
    replicate: Callable[[int], Any],
    seeds: int | Iterable[int],
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Call a function with each of many seeds, and stack what it returns. One that fails is warned of and left out.

    Parameters
    ----------
    replicate : callable
        Takes a seed, and returns a dict or Series of results, or a DataFrame.
    seeds : int or list of int
        The seeds, or how many, from 1.
    executor : concurrent.futures.Executor or Dask client, optional
        As in `al.fit_by`.
    folder : path-like, optional
        Keep each result here, and skip the seeds that are there already. They go by seed alone, so take a new folder
        whenever the function changes. One call at a time may use a folder.

    Returns
    -------
    DataFrame
        Indexed by `seed`, and then by any index of the tables. `attrs["failures"]` has the errors by seed.
    """
    if not isinstance(seeds, Iterable):
        require_whole("seeds", seeds, 1)
    wanted = list(dict.fromkeys(seeds if isinstance(seeds, Iterable) else range(1, seeds + 1)))
    for seed in wanted:
        require_whole("A seed", seed, 0)
    errors: dict[int, Exception] = {}
    warnings: list[str] = []
    backups = Backups("a replicate", "the folder will lack some results. Keep the table that it returns.")
    with claimed(folder) as kept:
        files = {seed: kept / f"seed-{seed}.parquet" for seed in wanted} if kept else {}
        tables = finished_work(files, _load)
        tasks = {seed: partial(_as_table, replicate, seed) for seed in wanted if seed not in tables}
        with closing(run_all(tasks, as_executor(executor))) as finished:
            for seed, (result, messages) in finished:
                (errors if isinstance(result, Exception) else tables)[seed] = result
                warnings += messages
                if files and seed in tables:
                    with backups.attempt():
                        _save(result, files[seed])
    if not tables:
        raise next(iter(errors.values()), InputError("A study needs at least one seed."))
    if warnings:
        warn(f"The replicates gave {len(warnings):,} warnings. The first: {warnings[0]}", FitWarning)
    if errors:
        warn(f"No result for the seeds {listed(sorted(errors))}. The first says: {errors[min(errors)]!r}", FitWarning)
    table = pd.concat({seed: tables[seed] for seed in wanted if seed in tables}, names=["seed"])
    table = table.droplevel(1) if all(list(each.index) == [0] for each in tables.values()) else table
    table.attrs = {"simulated": True, "failures": {seed: repr(error) for seed, error in errors.items()}}
    return table
