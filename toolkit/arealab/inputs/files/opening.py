"""Reading a file's bytes, within the size limits."""

import io
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ...errors import InputError
from ..limits import LIMITS, require_unpackable, require_within

Source = str | os.PathLike[str] | BinaryIO
ZIP_SIGNATURE = b"PK\x03\x04"


class File(NamedTuple):
    """A file's name, bytes and path. The path is None for an upload or a member of an archive."""

    name: str
    content: bytes
    path: Path | None = None


@contextmanager
def as_input_error(problem: str, fix: str, *errors: type[Exception]) -> Iterator[None]:
    """Turn these errors of a library into an `InputError` that reads "problem (the library's reason). fix"."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(f"{problem} ({error}). {fix}") from error


def existing_file(path: str | os.PathLike[str]) -> Path:
    """Return the path, or raise an `InputError` if there is no such file. URLs are never fetched."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, but got a {type(path).__name__}.")
    found = Path(path).expanduser()
    if not os.path.isfile(found):
        raise InputError(f"There is no file {str(path)[:200]!r}. Relative paths start from {Path.cwd()}.")
    return found


def read_file(source: Source) -> File:
    """Read a path, or an open file such as an upload."""
    if isinstance(source, str | os.PathLike) or not hasattr(source, "read"):
        path = existing_file(source)  # type: ignore[arg-type]
        require_within("bytes", path.stat().st_size, path.name)
        try:
            return File(path.name, path.read_bytes(), path)
        except OSError as error:
            raise InputError(f"Cannot open {path.name} ({error.strerror}). Close it in other programs.") from error
    name, pieces, size = os.path.basename(str(getattr(source, "name", "The file"))), [], 0
    while size <= LIMITS["bytes"] and (piece := source.read(1 << 24)):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        size += len(piece)
    require_within("bytes", size, name)
    return File(name, b"".join(pieces))


def archive_names(file: File) -> list[str]:
    """List a zip archive's members, having checked their number and unpacked size."""
    require_within("members", file.content.count(b"PK\x01\x02"), file.name)  # before zipfile lists them all
    errors = (zipfile.BadZipFile, ValueError, NotImplementedError)
    problem, fix = f"{file.name} is a damaged archive or workbook", "Save or download it again."
    with as_input_error(problem, fix, *errors), zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        members = archive.infolist()
    require_unpackable(sum(member.file_size for member in members), len(file.content), file.name)
    return [member.filename for member in members if not member.filename.startswith("__MACOSX")]
