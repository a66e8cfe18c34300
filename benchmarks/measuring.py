"""What the benchmarks of models share."""

import io
import multiprocessing
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from arviz_stats.base import array_stats


def score(name: str, draws: dict[str, np.ndarray], seconds: float) -> float:
    """Print a sampler's posterior and speed, and return its worst effective draws per CPU second."""
    sizes = {key: float(array_stats.ess(values)) for key, values in draws.items()}
    for key, values in draws.items():
        r_hat = float(array_stats.rhat(values))
        tail = float(array_stats.ess(values, method="tail", prob=(0.05, 0.95)))
        posterior = f"{values.mean():.4f} ± {values.std():.4f}"
        print(f"  {name:17} {key:9} {posterior}  ESS {sizes[key]:5.0f}, in the tails {tail:5.0f}  R-hat {r_hat:.3f}")
    speed = min(sizes.values()) / seconds
    print(f"  {name:17} {seconds:.1f} CPU seconds, {speed:.2f} effective draws a second", flush=True)
    return speed


class SamplingClock:
    """Pass it as `progress=`, and it counts the CPU `seconds` from the end of warm-up to the last draw."""

    def __init__(self) -> None:
        self._began, self.seconds = 0.0, 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        """Note the time."""
        if stage == "Sampling":
            self._began = self._began or time.process_time()
            self.seconds = time.process_time() - self._began


def describe_parameters(fit: Any, seconds: float) -> None:
    """Print the effective draws of each kind of parameter."""
    summary = fit.summary()
    for kind, rows in summary.groupby(summary.index.str.partition("[").get_level_values(0), sort=False):
        median = rows["ess"].median()
        print(
            f"  {kind:10} ESS least {rows['ess'].min():5.0f}, median {median:5.0f} ({median / seconds:.3f} a CPU "
            f"second), largest R-hat {rows['r_hat'].max():.2f}"
        )


def _with_peak(function: Callable[..., Any], *arguments: Any) -> Any:
    result = function(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"  peak memory of the process: {peak / 1e6:,.0f} MB", flush=True)
    return result


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """Give a temporary folder that holds this repository as it was at a commit."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def in_own_process(function: Callable[..., Any], *arguments: Any, checkout: Path | None = None) -> Any:
    """Call a function in a new process, with the toolkit of any other `checkout`, and print its peak memory."""
    path = sys.path if checkout is None else [str(checkout / "toolkit"), *sys.path]
    with mock.patch.object(sys, "path", path), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()
