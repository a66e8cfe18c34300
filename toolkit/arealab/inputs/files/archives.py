"""Unpacking a zip, gzip, bzip2 or xz archive in memory, within the size limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from ...errors import InputError, listed, require_choice, warn
from ..limits import require_unpackable
from .opening import ZIP_SIGNATURE, File, archive_names, as_input_error

_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_UNPACK_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_NO_TABLE = r"(?i)\.(?:pdf|docx?|rtf|html?|xml|json|md|png|jpe?g|do|sas|sps|r|py|sas7bcat|shp|shx|prj|cpg)$"
# Names of the files or sheets that document a table, such as "README.txt" or "Notes".
DOCUMENTATION = re.compile(
    r"(?i)meta[ _-]?dat|read[ _-]?me|codebook|dictionary|(?:^|[\W_])(?:(?:foot)?notes?|citation|licen[cs]e|cover"
    r"|contents|about|definitions|glossary|information|introduction|terms)(?:$|[\W_])"
)


def is_office_file(members: list[str]) -> bool:
    """Return whether a zip archive with these members is really one document, such as a workbook."""
    return any(name in members for name in ("xl/workbook.xml", "[Content_Types].xml", "mimetype"))


def unpack(file: File, member: str | None = None) -> File:
    """Return the file that an archive holds. Any other file, a workbook included, comes back as it is.

    Parameters
    ----------
    file : File
        The file, judged by its content.
    member : str, optional
        Which file of a zip archive to take. By default it is the only one that is not documentation.
    """
    if _is_zip(file):
        inner = _from_zip(file, member)
    elif member is not None:
        raise InputError(f"{file.name} is not a zip archive, so it has no members. Leave out member=.")
    elif opener := _opener(file):
        inner = _from_stream(file, opener)
    else:
        return file
    if _opener(inner) or _is_zip(inner):
        raise InputError(f"{file.name} holds another archive, {inner.name}. Unpack the outer one first.")
    return inner


def _is_zip(file: File) -> bool:
    return file.content.startswith((ZIP_SIGNATURE, b"PK\x05\x06")) and not is_office_file(archive_names(file))


def _opener(file: File) -> Callable[[io.BytesIO], Any] | None:
    return next((opener for signature, opener in _STREAMS.items() if re.match(signature, file.content)), None)


def _from_stream(file: File, opener: Callable[[io.BytesIO], Any]) -> File:
    """Unpack in pieces and check the size after each, since these formats do not reliably declare it."""
    packed, unpacked = io.BytesIO(file.content), io.BytesIO()
    problem = f"{file.name} is a damaged archive"
    with as_input_error(problem, "Download it again.", *_UNPACK_ERRORS), opener(packed) as stream:
        while piece := stream.read(1 << 23):
            unpacked.write(piece)
            require_unpackable(unpacked.tell(), packed.tell(), file.name)
    return File(re.sub(r"(?i)\.(?:gz|bz2|xz)$", "", file.name), unpacked.getvalue())


def _choose_member(archive: str, names: list[str], member: str | None) -> str:
    if member is not None:
        short = [name for name in names if PurePosixPath(name).name == member]
        require_choice("member", member := short[0] if len(short) == 1 else member, names)
        return member
    if len(names) == 1:
        return names[0]
    possible = [name for name in names if not re.search(_NO_TABLE, name)]
    tables = [name for name in possible if not DOCUMENTATION.search(PurePosixPath(name).name)] or possible
    if not tables:
        raise InputError(f"{archive} holds no table" + (f", only {listed(names)}." if names else "."))
    if len(tables) > 1:
        raise InputError(f"{archive} holds {listed(tables, 10)}. Choose one with member=, or unpack it.")
    others = [name for name in names if name != tables[0]]
    warn(f"Read {tables[0]!r} from {archive}, and not {listed(others)}. For another, pass member=.")
    return tables[0]


def _from_zip(file: File, member: str | None) -> File:
    names = [name for name in archive_names(file) if not name.endswith("/") and PurePosixPath(name).name[:1] != "."]
    name = _choose_member(file.name, names, member)
    problem, fix = f"{file.name} cannot be unpacked", "Unpack it first, or download it again."
    with as_input_error(problem, fix, *_UNPACK_ERRORS), zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        entry = archive.getinfo(name)
        if entry.flag_bits & 1:
            raise RuntimeError("it has a password")
        # With other compression methods, zipfile can unpack more than the size that the archive declares.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise RuntimeError("it is compressed in an unusual way")
        with archive.open(entry) as stream:
            return File(PurePosixPath(name).name, stream.read(entry.file_size + 1))
