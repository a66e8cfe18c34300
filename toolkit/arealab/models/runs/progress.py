"""The progress bar of a long fit."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from ...engine.draws import Monitor

Progress = bool | Callable[[str, int, int], None]


def _run_by_a_person() -> bool:
    """Tell a live notebook from one that is being executed for a page, where every frame of a bar would stay."""
    from IPython import get_ipython

    kernel = getattr(get_ipython(), "kernel", None)
    return kernel is None or bool(kernel.get_parent().get("content", {}).get("allow_stdin", True))


@contextmanager
def monitored(progress: Progress, stop: threading.Event | None) -> Iterator[Monitor]:
    """Report to a callback, or to a bar that appears only once the work has taken two seconds."""
    stop = stop or threading.Event()
    if callable(progress):
        yield Monitor(progress, stop)
        return
    # In a notebook, stderr would be painted as if something had gone wrong.
    stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr
    layout = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}]"
    watched = progress and stream is not None and (_run_by_a_person() if stream is sys.stdout else stream.isatty())
    with tqdm(total=1, delay=2, leave=False, disable=not watched, file=stream, bar_format=layout, miniters=0) as bar:

        def report(stage: str, done: int, total: int) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.total = total
            bar.update(done - bar.n)

        yield Monitor(report, stop)
