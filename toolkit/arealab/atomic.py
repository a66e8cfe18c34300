"""Atomic writes: if writing a file fails, the old file is left as it was."""

import errno
import os
import shutil
import stat
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from .errors import InputError, require_kind

PAUSES = 0.02, 0.1, 0.4, 1.0  # seconds before each new try, since a virus scanner holds a fresh file for a moment
Result = TypeVar("Result")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty file beside `path`, and move it there once it has been written in full.

    It behaves like an ordinary write: a link is followed, a read-only file is refused, and the file keeps its
    owner and permissions.
    """
    target = _destination(path)
    temporary = target.with_name(f".{uuid.uuid4().hex}{Path(path).suffix[:16]}")
    try:
        temporary.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield temporary
        with _with_retries(lambda: temporary.open("rb+")) as file:
            os.fsync(file.fileno())
        if target.exists():
            _copy_permissions(target, temporary)
        _with_retries(lambda: temporary.replace(target))
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):  # name the user's file, not the temporary
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def _destination(path: str | os.PathLike[str]) -> Path:
    require_kind(isinstance(path, str | os.PathLike), "the path of a file to write", path)
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {str(target.parent)!r} to save in. Create it first.")
    if target.is_dir():
        raise InputError(f"{str(path)!r} is a folder. Add the name of a file.")
    if os.path.lexists(target) and not target.is_file():
        raise InputError(f"{str(path)!r} is a device, a pipe or the like. Give the name of an ordinary file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(
            errno.EACCES, "The file is read-only. Choose another name, or make it writable", str(path)
        )
    return target


def _with_retries(step: Callable[[], Result]) -> Result:
    for pause in PAUSES:
        with suppress(OSError):
            return step()
        time.sleep(pause)
    return step()


def _copy_permissions(target: Path, temporary: Path) -> None:
    """Carry over the owner, the group, the mode and any access list, as far as the user and the disk allow."""
    old = target.stat()
    if sys.platform != "win32":
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(temporary, owner, group)
    with suppress(OSError):
        if temporary.stat().st_gid == old.st_gid:
            shutil.copystat(target, temporary)
            os.utime(temporary)
        else:  # the group could not be kept, so give the new group no more rights than "others" had
            temporary.chmod(stat.S_IMODE(old.st_mode) & (~stat.S_IRWXG | (old.st_mode & stat.S_IRWXO) << 3))
