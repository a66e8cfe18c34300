"""Numbers, as different locales write them: 1,234.5 or 1.234,5 or 1 234,5."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, warn

DECIMAL_MARKS = ".,"
_THOUSANDS_MARKS = " '’\xa0\u202f\u2009"
PLAIN = r"^-?(?:0|[1-9]\d{0,14})(?:\.\d+)?$"


def _pattern(decimal: str) -> str:
    """Match a number with this decimal mark, and any thousands mark, in Western or Indian groups."""
    other = DECIMAL_MARKS.replace(decimal, "")
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_THOUSANDS_MARKS}]\d{{3}})+" + (
        r"|[1-9]\d?(?:,\d\d)+,\d{3}" if other == "," else ""
    )
    return rf"^[-+−]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$|^[Ii]nf$"


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Return which texts match a regular expression."""
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def contains(texts: pa.Array, mark: str) -> bool:
    """Return whether any text contains `mark`. The first 1,000 are tried first, for speed."""
    return any(pc.any(pc.match_substring(part, mark)).as_py() for part in (texts[:1000], texts))


class Formats(NamedTuple):
    """Which texts are valid numbers with a decimal point, and which with a decimal comma."""

    point: np.ndarray
    comma: np.ndarray
    plain: bool  # whether all are in Python's format, such as -1234.5

    def parses_with(self, decimal: str) -> np.ndarray:
        """Return which texts are numbers with this decimal mark."""
        return self.point if decimal == "." else self.comma

    @property
    def evidence(self) -> set[str]:
        """The decimal marks that some text requires: "1.5" requires a point, but "1.500" allows either."""
        return {mark for mark, only in ((".", self.point > self.comma), (",", self.comma > self.point)) if only.any()}


def try_formats(texts: pa.Array, plain: bool) -> Formats:
    """Try each text with both decimal marks. `plain` says that all are in Python's format, such as -1234.5."""
    if not plain:
        return Formats(matches(texts, _pattern(".")), matches(texts, _pattern(",")), False)
    # Shortcuts for the usual columns: integers, or decimals whose first 1,000 rule out a decimal comma.
    everything = np.ones(len(texts), bool)
    if not contains(texts, "."):
        return Formats(everything, everything, True)
    proven = not matches(texts[:1000], _pattern(",")).all()
    return Formats(everything, ~everything if proven else matches(texts, _pattern(",")), True)


def choose_decimal_mark(
    name: str, texts: pa.Array, formats: Formats, elsewhere: set[str], separator: str | None
) -> str:
    """Choose a column's decimal mark from its own values, or else the other columns', or else the separator."""
    if len(formats.evidence) == 1:
        return min(formats.evidence)
    if formats.evidence or not (contains(texts, ".") or (not formats.plain and contains(texts, ","))):
        return "."
    if len(elsewhere) == 1:
        return min(elsewhere)
    example = texts.filter(matches(texts, "[.,]"))[0].as_py()
    small, large = example.replace(",", "."), example.replace(",", "").replace(".", "")
    doubt = f"In column {name!r}, {example!r} could be {small} or {large}."
    beside_whole = bool(matches(texts, r"^\d\d\d?$").any())
    if "," in example:
        customary, certain = separator == "," or (separator != ";" and beside_whole), beside_whole
    else:
        customary = separator == "," or (separator not in (";", None) and not beside_whole)
        certain = separator == "," and not beside_whole
    if elsewhere or not customary:
        raise InputError(f"{doubt} Say which is the decimal mark, with decimal='.' or decimal=','.")
    if not certain:
        warn(f"{doubt} It was read as {large if ',' in example else small}. If that is wrong, pass decimal=','.")
    return "."


def to_numbers(texts: pa.Array, decimal: str, plain: bool) -> np.ndarray:
    """Convert texts that are all numbers with this decimal mark."""
    if not (plain and decimal == "."):
        texts = pc.replace_substring_regex(texts, rf"^\+|[{DECIMAL_MARKS.replace(decimal, '')}{_THOUSANDS_MARKS}]", "")
        texts = pc.replace_substring(pc.replace_substring(texts, decimal, "."), "−", "-")
    return pc.cast(texts, pa.float64()).to_numpy(zero_copy_only=False)


def parse_number(cell: str | float, decimal: str) -> float | None:
    """Return a single cell's number, as an int if it is whole, or None if it has none."""
    if isinstance(cell, str):
        if not matches(texts := pa.array([cell]), _pattern(decimal))[0]:
            return None
        cell = float(to_numbers(texts, decimal, plain=False)[0])
    return None if not np.isfinite(cell) else int(cell) if cell.is_integer() else cell
