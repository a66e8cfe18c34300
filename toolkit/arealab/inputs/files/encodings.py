"""Detecting a text file's encoding, and converting it to UTF-8 with Unix line ends."""

import codecs
import itertools
import re

from ...errors import InputError, listed, warn
from .opening import File, as_input_error
from .unsupported_formats import refuse_unsupported

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Western, central European, Cyrillic, Greek, Turkish, Hebrew, Arabic, Baltic and Thai.
_SINGLE_BYTE = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874")
_CODE_PAGES = (*_SINGLE_BYTE, "big5", "gb18030", "cp932", "cp949")  # and Chinese, Japanese and Korean
_WESTERN_LETTERS = "áàâäãåæçéèêëíìîïñóòôöõøœúùûüß"
_WESTERN_SIGNS = "\xa0–—‘’“”„«»…°·§©®×±€£µºª"


def to_utf8(file: File, encoding: str | None = None, western: bool = False) -> bytes:
    """Return the text as UTF-8. Use `encoding`, or else the byte order mark, or UTF-8, or a guess with a warning.

    Pass `western` for a source that is known to use cp1252, such as CDC WONDER. A guess of cp1252 then gives no
    warning.
    """
    raw = file.content
    refuse_unsupported(file)
    encoding = encoding or _unicode_encoding(raw)
    if encoding is not None or not _is_utf8(raw):
        encoding = encoding or _guess(file, western)
        problem = f"{file.name} cannot be read as {encoding}"
        with as_input_error(problem, "Name another encoding=.", UnicodeError, LookupError, TypeError):
            raw = raw.decode(encoding).encode()
    if b"\0" in raw:
        raise InputError(f"{file.name} is not text, or is damaged. If it is text, name its encoding=.")
    while raw.startswith(codecs.BOM_UTF8):
        raw = raw[3:]
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw.removesuffix(b"\x1a")  # DOS marked the end of a file


def _unicode_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or UTF-16 if the zero bytes suggest it, or None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > max(len(raw[:2000]) / 10, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(raw: bytes) -> bool:
    try:
        return raw.isascii() or bool(raw.decode())
    except UnicodeError:
        return False


def _looks_western(word: str) -> bool:
    """Return whether a word is plausible as Western European: "São" is, but "Ìîñêâà" (misread Cyrillic) is not."""
    accents = [letter for letter in word.lower() if not letter.isascii() and letter not in _WESTERN_SIGNS]
    among_plain = len(accents) <= max(1, len(re.findall("[a-z]", word.lower())))
    signs_apart = not re.search(f"[^\0-\x7f{_WESTERN_SIGNS}][°·§©®×±£µºª]|[°·§©®×±£µºª][^\0-\x7f\xa0]", word)
    runs_short = not re.search(f"[{_WESTERN_LETTERS}]{{4}}", word.lower())
    return set(accents) <= set(_WESTERN_LETTERS) and among_plain and signs_apart and runs_short


def _guess(file: File, expect_western: bool) -> str:
    """Guess the code page from the words that are not ASCII, and show some of them in a warning."""
    import chardet

    # The lookbehind keeps the search from restarting at each letter of a word.
    found = re.finditer(rb'(?<![^\s,;"])[^\s,;"\x80-\xff]*[\x80-\xff][^\s,;"]*', file.content)
    words = list(dict.fromkeys(word[0][:200] for word in itertools.islice(found, 50_000)))[:2000]
    if sum(map(_is_utf8, words)) > len(words) / 3:
        odd = [word.decode(errors="replace") for word in words if not _is_utf8(word)]
        raise InputError(f"{file.name} mixes UTF-8 with another encoding, in {listed(odd, 3)}. Save it again as UTF-8.")
    scores = chardet.detect_all(b" ".join(words), ignore_threshold=True, include_encodings=_CODE_PAGES)
    readings: dict[tuple[str, ...], tuple[str, float]] = {}
    for name, score in [*((found["encoding"], found["confidence"]) for found in scores), ("cp1252", 0.0)]:
        try:
            page = codecs.lookup(name or "cp1252").name.replace("big5", "cp950")  # Windows' superset
            readings.setdefault(tuple(word.decode(page) for word in words), (page, score))
        except (UnicodeError, LookupError):
            continue
    western = tuple(word.decode("cp1252", "replace") for word in words)
    ranked = [*readings.items(), ((), ("", 0.0)), ((), ("", 0.0))]
    (reading, (page, score)), (_, (_, runner_up)) = ranked[:2]
    if western in readings and all(map(_looks_western, western)):
        reading, page = western, "cp1252"
    elif score <= 1.3 * runner_up:
        options = "; ".join(f"encoding={page!r} gives {listed(text, 2)}" for text, (page, _) in ranked[:4] if text)
        raise InputError(
            f"The encoding of {file.name} is unclear. Name it with encoding=, or save it as UTF-8. {options}"
        )
    if not (expect_western and page == "cp1252"):
        warn(f"Read {file.name} as {page}, which gives {listed(reading, 3)}. If that is wrong, name the encoding=.")
    return page
