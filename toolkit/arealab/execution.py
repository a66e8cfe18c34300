"""Running independent tasks serially, in worker processes or on a cluster. A failure does not stop the others."""

import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor, as_completed
from typing import Any, NamedTuple

from .errors import InputError, collected_warnings

WORTH_PROCESSES = 8.0  # seconds of work, below which starting processes costs more than it saves


class Outcome(NamedTuple):
    """A task's result or the exception that it raised, and the warnings that it gave."""

    result: Any
    warnings: list[str]


def as_executor(executor: Any) -> Executor | None:
    """Check an executor, or take that of a Dask client."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)  # or Dask would hash every table, to look for repeats
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor= takes a concurrent.futures executor or a Dask client, not {executor!r}.")
    return executor


def _attempt(task: Callable[[], Any]) -> Outcome:
    with collected_warnings() as warnings:
        try:
            return Outcome(task(), warnings)
        except Exception as error:  # reported with its key
            return Outcome(error, warnings)


def run_all(
    tasks: Mapping[Any, Callable[[], Any]], executor: Executor | None, long: bool = False
) -> Generator[tuple[Any, Outcome], None, None]:
    """Yield each task's key and outcome as it finishes.

    With no executor, tasks run serially. Worker processes take over if `long` is true or the first tasks are slow.
    """
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor  # needs no `if __name__ == "__main__"` in a script

    waiting, own, seconds = list(tasks), None, list[float]()
    while waiting and executor is None:
        # The first task's time includes loading the kernels, so a second is taken off the total.
        slow = bool(seconds) and min(seconds[-1], sum(seconds) - 1) * len(waiting) > WORTH_PROCESSES
        if (workers := min(cpu_count(), len(waiting))) > 1 and (slow or long):
            executor = own = ProcessPoolExecutor(workers)
        else:
            key, started = waiting.pop(0), time.perf_counter()
            outcome = _attempt(tasks[key])
            seconds.append(time.perf_counter() - started)
            yield key, outcome
    futures = {} if executor is None else {executor.submit(_attempt, tasks[key]): key for key in waiting}
    try:
        for future in as_completed(futures):
            error = future.exception()
            yield futures[future], Outcome(error, []) if isinstance(error, Exception) else future.result()
    finally:
        if own is not None:
            own.shutdown(kill_workers=True)
        else:
            for future in futures:
                future.cancel()
