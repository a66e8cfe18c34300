"""Numbers, as different locales write them: 1,234.5 or 1.234,5 or 1 234,5."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, warn

MARKS = ".,"
_GROUPERS = " '’\xa0\u202f\u2009"
PLAIN = r"^-?(?:0|[1-9]\d{0,14})(?:\.\d+)?$"


def _pattern(decimal: str) -> str:
    """Match a number with this decimal mark, and any thousands mark, in Western or Indian groups."""
    other = MARKS.replace(decimal, "")
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_GROUPERS}]\d{{3}})+" + (
        r"|[1-9]\d?(?:,\d\d)+,\d{3}" if other == "," else ""
    )
    return rf"^[-+−]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$|^[Ii]nf$"


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Return which texts match a regular expression."""
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def contains(texts: pa.Array, mark: str) -> bool:
    """Return whether any text has a mark. Where one does, it is usually among the first."""
    return any(pc.any(pc.match_substring(part, mark)).as_py() for part in (texts[:1000], texts))


class Spelling(NamedTuple):
    """For each decimal mark, which texts are numbers if that is the mark."""

    point: np.ndarray
    comma: np.ndarray
    plain: bool  # whether all are written as Python would

    def under(self, decimal: str) -> np.ndarray:
        """Return which texts are numbers with this decimal mark."""
        return self.point if decimal == "." else self.comma

    @property
    def evidence(self) -> set[str]:
        """The decimal marks that some text here proves."""
        return {mark for mark, only in ((".", self.point > self.comma), (",", self.comma > self.point)) if only.any()}


def examine(texts: pa.Array, plain: bool) -> Spelling:
    """Find out how each text could be read. `plain` says that all are written as Python would."""
    if not plain:
        return Spelling(matches(texts, _pattern(".")), matches(texts, _pattern(",")), False)
    # The usual columns need no second look: whole numbers, or decimals whose first few prove the point.
    everything = np.ones(len(texts), bool)
    if not contains(texts, "."):
        return Spelling(everything, everything, True)
    proven = not matches(texts[:1000], _pattern(",")).all()
    return Spelling(everything, ~everything if proven else matches(texts, _pattern(",")), True)


def settle(name: str, texts: pa.Array, spelling: Spelling, elsewhere: set[str], separator: str | None) -> str:
    """Choose a column's decimal mark by its own values, then the other columns', then what is customary."""
    if len(spelling.evidence) == 1:
        return min(spelling.evidence)
    if spelling.evidence or not (contains(texts, ".") or (not spelling.plain and contains(texts, ","))):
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
        texts = pc.replace_substring_regex(texts, rf"^\+|[{MARKS.replace(decimal, '')}{_GROUPERS}]", "")
        texts = pc.replace_substring(pc.replace_substring(texts, decimal, "."), "−", "-")
    return pc.cast(texts, pa.float64()).to_numpy(zero_copy_only=False)


def one_number(cell: str | float, decimal: str) -> float | None:
    """Return a single cell's number, as an int if it is whole, or None if it has none."""
    if isinstance(cell, str):
        if not matches(texts := pa.array([cell]), _pattern(decimal))[0]:
            return None
        cell = float(to_numbers(texts, decimal, plain=False)[0])
    return None if not np.isfinite(cell) else int(cell) if cell.is_integer() else cell
