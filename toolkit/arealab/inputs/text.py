"""Opening a user's file and decoding it."""

import codecs
import os
from pathlib import Path

from ..errors import InputError


def existing_file(path: str | os.PathLike[str]) -> Path:
    """Return the path of a file that is there. Nothing is ever fetched from a URL."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, but got a {type(path).__name__}.")
    found = Path(path).expanduser()
    if not found.is_file():
        raise InputError(f"There is no file {str(path)!r}. Relative paths start from {Path.cwd()}.")
    return found


def read_text(path: Path, encoding: str | None = None) -> str:
    """Decode a file as its byte-order mark says, else as UTF-8, else as Windows Latin."""
    raw = path.read_bytes()
    marked = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for attempt in [encoding] if encoding else ["utf-16"] if marked else ["utf-8-sig", "cp1252"]:
        try:
            text = raw.decode(attempt)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path.name} is not text in a known encoding. Name it with encoding=, or save the file as CSV.")
