"""Writing a file so that a failure leaves the old one as it was."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it there once it has been written in full."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {str(target.parent)!r} to save in. Create it first.")
    if target.is_dir():
        raise InputError(f"{str(path)!r} is a folder. Add the name of a file.")
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
