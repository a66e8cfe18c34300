"""Measuring free memory, and refusing work that needs more."""

import errno
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

import psutil

from .errors import InputError

PROCESS = Path("/proc/self")
# For each version of Linux's control groups: its files of the limit and the use, and the prefix of its statistics.
_CGROUPS = {
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    "cgroup2": ("memory.max", "memory.current", ""),
}


def free_memory() -> float:
    """Return the bytes that can still be taken: the least that the machine, `ulimit` and any container allow."""
    limits = free_addresses(), _left_under("RLIMIT_DATA", "data"), *_left_in_cgroups()
    return max(min(psutil.virtual_memory().available, *limits), 0)


def free_addresses() -> float:
    """Return the bytes that `ulimit -v` leaves. Even an empty array, or a file that is mapped, counts against it."""
    return _left_under("RLIMIT_AS", "vms")


def require_free(needed: float, what: str, fix: str, free: float | None = None) -> None:
    """Raise an `InputError` if something needs more bytes than are free."""
    if needed > (free := free_memory() if free is None else free):
        raise InputError(f"{what} would take {_written(needed)} of memory, but {_written(free)} is free. {fix}")


@contextmanager
def within_memory(
    what: str = "The fit", fix: str = "Ask for fewer with draws= or chains=, or fit fewer rows at a time."
) -> Iterator[None]:
    """Turn an out-of-memory error into an `InputError` that names the fix. It also works as a decorator."""
    try:
        yield
    except (MemoryError, RuntimeError, OSError) as error:
        # Without memory, starting a thread raises RuntimeError, and memory-mapping a file raises OSError.
        unmapped = isinstance(error, OSError) and error.errno == errno.ENOMEM
        if not (isinstance(error, MemoryError) or unmapped or "start new thread" in str(error)):
            raise
        raise InputError(f"{what} would take more memory than is free. {fix}") from error


def _written(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e9:.2g} GB"


def _left_under(limit: str, use: str) -> float:
    if sys.platform != "linux":  # Windows has no such limits, and macOS does not enforce them
        return math.inf
    import resource

    most = resource.getrlimit(getattr(resource, limit))[0]
    return math.inf if most == resource.RLIM_INFINITY else max(most - getattr(psutil.Process().memory_info(), use), 0)


def _left_in_cgroups() -> Iterator[int]:
    """Yield what each limit leaves. Cached files count as free, since the system drops them before it kills."""
    for kind, folder in _cgroups():
        limit, use, prefix = _CGROUPS[kind]
        with suppress(OSError, ValueError):  # no limit here, or one of "max"
            left = int((folder / limit).read_bytes()) - int((folder / use).read_bytes())
            statistics = dict(line.split() for line in _lines(folder / "memory.stat"))
            yield left + sum(int(statistics.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))


def _cgroups() -> Iterator[tuple[str, Path]]:
    """Yield the version and folder of this process's control groups, and of those above, whose limits bind it too."""
    mounts = [(line.partition(" - ")[2].split()[0], *line.split()[3:5]) for line in _lines(PROCESS / "mountinfo")]
    for _, controllers, group in (line.split(":", 2) for line in _lines(PROCESS / "cgroup")):
        wanted = "cgroup" if "memory" in controllers.split(",") else None if controllers else "cgroup2"
        for kind, root, mount in mounts:
            if kind == wanted:
                # A container may mount only its own subtree, while the group's path starts at the host's root.
                path = PurePosixPath(group)
                inside = path.relative_to(root if path.is_relative_to(root) else path)
                yield from ((kind, Path(mount, each)) for each in (inside, *inside.parents))


def _lines(file: Path) -> list[str]:
    try:
        return file.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []
