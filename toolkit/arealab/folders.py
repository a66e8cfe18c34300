"""The `folder=` in which a long run saves its progress: locking it, and tolerating files that fail."""

import errno
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from .errors import FitWarning, InputError, listed, warn

LOCK = ".arealab-lock"
# The file lock keeps out other processes. This set keeps out other runs in the same process.
_held: set[tuple[Any, ...]] = set()
_holding = threading.Lock()


def made_folder(folder: str | os.PathLike[str]) -> Path:
    """Return a folder to keep results in, creating it if need be."""
    try:
        (path := Path(folder).expanduser()).mkdir(parents=True, exist_ok=True)
    except (OSError, TypeError) as error:
        raise InputError(f"Cannot keep the work in {folder!r}: {error}. Choose another folder=.") from error
    return path


@contextmanager
def claimed(folder: str | os.PathLike[str] | None) -> Iterator[Path | None]:
    """Lock the folder against other runs until this one ends or is killed, and yield it. None yields None."""
    if folder is None:
        yield None
        return
    path = made_folder(folder).resolve()
    key = os.getpid(), path.stat().st_dev, path.stat().st_ino or path
    with ExitStack() as stack:
        with _holding:
            if key in _held:
                raise _in_use(path)
            _held.add(key)
            stack.callback(_held.remove, key)
        if os.access(path, os.W_OK):  # finished work can still be read from an archive
            stack.callback(_release, path / LOCK, _acquire(path / LOCK))
        yield path


def _in_use(path: Path) -> InputError:
    return InputError(
        f"The folder {str(path)!r} is in use by another run. Wait for that to end, or choose another folder=."
    )


def _acquire(file: Path) -> int:
    """Open a file and lock it. The lock is released if the process dies, and workers do not inherit it."""
    while True:
        try:
            descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"Cannot keep the work in {str(file.parent)!r}: {error}. Choose another.") from error
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                raise _in_use(file.parent) from None
            warn(f"The disk of {str(file.parent)!r} has no locks ({error}), so see that no other run uses the folder.")
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), file.stat()):
                return descriptor
        os.close(descriptor)  # a run that was just ending has removed this file


if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(file: Path, descriptor: int) -> None:
        os.close(descriptor)
        with suppress(OSError):  # the next run has it open already
            file.unlink()

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(file: Path, descriptor: int) -> None:
        with suppress(OSError):
            file.unlink()
        os.close(descriptor)


def finished_work(files: Mapping[Any, Path], read: Callable[[Path], Any]) -> dict[Any, Any]:
    """Read the saved results. An unreadable file gives a warning and is left out, so that its task runs again."""
    found, errors = {}, {}
    for key, file in files.items():
        try:
            if file.exists():
                found[key] = read(file)
        except Exception as error:  # a damaged file can fail in any way
            errors[key] = error
    if errors:
        first = next(iter(errors.values()))
        warn(f"Doing {listed(errors)} again, since what was saved cannot be read. The first says: {first}", FitWarning)
    return found


class Backups:
    """Optional saves. If one fails the run goes on, and only the first failure gives a warning."""

    def __init__(self, what: str, consequence: str) -> None:
        self._what, self._consequence, self._warned = what, consequence, False

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Make one save."""
        try:
            yield
        except Exception as error:  # no failure to save should lose the results in memory
            if not self._warned:
                self._warned = True
                warn(f"Could not save {self._what} ({error}). The run goes on, but {self._consequence}", FitWarning)
