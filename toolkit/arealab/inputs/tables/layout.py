"""Separating a table from what surrounds it: titles above, and totals and footnotes below."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, counted, listed, warn
from .suppression_marks import stands_for_number

SAMPLE_ROWS = 200
NUMBER_LIKE = re.compile(r"[-+−]?[\d.,' \xa0\u202f]*\d[\d.,]*(?:[eE][-+]?\d+)?%?")
_NOTE = re.compile(
    r"(?i)#|\*|```|[©†‡^~]|[-_=]{3}|\[\w[\w ]*\]|\(\w\) |\S{1,3} ?= |(?:copyright|how to cite|symbol legend)\b"
    r"|(?:sources?|notes?|footnotes?|data|generated|exported|printed|downloaded|created|last updated?)\b.*[: ]"
    r"|(?:font[ei]s?|fuentes?|notas?|quellen?|stand|kilde|källa|bron|legend[ae]?|key) ?:"
)
_TOTAL = re.compile(r"(?i)(?:totals?|grand total|sum):?")
_FOOTER_ROWS = 1000


class Cells(NamedTuple):
    """A table whose cells are all still text.

    Attributes
    ----------
    names, columns
        The header, and each column's trimmed cells.
    lines : ndarray
        Each row's line in the file, from 1.
    separator : str or None
        None for a workbook.
    stored : dict
        For a workbook, each column's numbers that were stored as numbers, and NaN for its other cells.
    header : int
        The line number of the header.
    notes : tuple of str
        The titles and footnotes that were set aside.
    total, total_rows
        The grand total's cells, by column name, and how many rows of totals were dropped.
    labels : dict
        The descriptions that the file gives of its columns.
    typed : dict or None
        For a format that has types, the columns to return unchanged, such as dates and categories.
    """

    names: list[str]
    columns: list[pa.Array]
    lines: np.ndarray
    separator: str | None
    stored: dict[int, np.ndarray]
    header: int
    notes: tuple[str, ...] = ()
    total: Mapping[str, str | float] = MappingProxyType({})
    total_rows: int = 0
    labels: Mapping[str, str] = MappingProxyType({})
    typed: Mapping[str, Any] | None = None

    def row(self, at: int) -> list[str]:
        """Return one row's cells."""
        return [column[at].as_py() for column in self.columns]

    def with_columns(self, keep: list[int]) -> "Cells":
        """Keep the columns in these places."""
        stored = {new: self.stored[old] for new, old in enumerate(keep) if old in self.stored}
        names, columns = [self.names[at] for at in keep], [self.columns[at] for at in keep]
        return self._replace(names=names, columns=columns, stored=stored)

    def with_names_as_row(self) -> "Cells":
        """Make the column names the first row, as if the table had been read with no header."""
        columns = [
            pa.chunked_array([[name], *cells.chunks]) for name, cells in zip(self.names, self.columns, strict=True)
        ]
        return Cells([""] * len(columns), columns, np.r_[0, self.lines] + 1, None, {}, 1)

    def without_totals(self, totals: np.ndarray, grand: int | None) -> "Cells":
        """Drop the rows where `totals` is true. Row `grand`, if given, is the grand total, and is kept in `total`."""
        cells = self._replace(total_rows=self.total_rows + int(totals.sum()))
        if grand is not None:
            exact = {at: float(values[grand]) for at, values in self.stored.items() if not np.isnan(values[grand])}
            row = [exact.get(at, text) for at, text in enumerate(self.row(grand))]
            cells = cells._replace(total=dict(zip(self.names, row, strict=True)))
        return cells.take(~totals)

    def take(self, keep: np.ndarray) -> "Cells":
        """Keep the rows where `keep` is true."""
        if keep.all():
            return self
        columns = [column.filter(keep) for column in self.columns]
        stored = {place: values[keep] for place, values in self.stored.items()}
        return self._replace(columns=columns, lines=self.lines[keep], stored=stored)


def filled(row: Sequence[str]) -> int:
    """Count a row's cells that are not empty."""
    return sum(bool(cell.strip()) for cell in row)


def as_notes(rows: Iterable[Sequence[str]]) -> tuple[str, ...]:
    """Write each row that is not empty as one line."""
    return tuple(" ".join(cell.strip() for cell in row if cell.strip()) for row in rows if filled(row))


def _are_numbers(row: Sequence[str]) -> list[bool]:
    return [bool(NUMBER_LIKE.fullmatch(cell.strip()[:100])) for cell in row]


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, or a mark that stands for one."""
    return _are_numbers([cell])[0] or stands_for_number(cell)


def is_total(row: Sequence[str]) -> bool:
    """Return whether a row is labelled as a total."""
    return any(_TOTAL.fullmatch(cell.strip()) for cell in [*row[:3], *row[-1:]])


def numeric_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    """Return the positions of the numeric columns, judged by the first rows that contain a number."""
    body = [row for row in rows[:50] if any(map(_is_numeric, row[1:]))]
    places = []
    for at in range(max(map(len, body), default=0)):
        cells = [row[at] for row in body if at < len(row) and row[at].strip()]
        if any(map(_is_numeric, cells)) and sum(map(is_value, cells)) > 0.7 * len(cells):
            places.append(at)
    return places


def _is_numeric(cell: str) -> bool:
    return is_value(cell) and any(map(str.isdigit, cell))


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """Return the position of the header: the first row with as many filled cells as a typical row."""
    counts = np.array([filled(row) for row in rows])
    used = np.flatnonzero(counts).tolist()
    if not len(used):
        raise InputError("The file is empty.")
    wide = counts[counts > 1]
    if not len(wide):
        return int(used[0])
    # Under a short table, footnotes of two cells may outnumber its rows.
    with_numbers = [at for at in used if counts[at] > 1 and any(_are_numbers(rows[at][1:]))]
    typical = max(int(np.sort(sizes)[len(sizes) // 2]) for sizes in (wide, counts[with_numbers]) if len(sizes))
    # One name may be missing, as above the row labels that R and pandas write.
    full = [int(at) for at in used if counts[at] >= max(2, typical - (not rows[at][0].strip()))]
    first_data = next((at for at in used if counts[at] > 1 and any(_are_numbers(rows[at])) and at > full[0]), None)
    # If a blank line divides the text rows above the numbers, those before it are titles.
    above = [at for at in full if first_data is not None and at < first_data and not any(_are_numbers(rows[at]))]
    after_gap = [at for at in above if at > full[0] and counts[at - 1] == 0 and (counts[full[0] : at] > 0).sum() < 20]
    return after_gap[0] if after_gap and not _has_missing_values(rows[after_gap[0]]) else full[0]


def _has_missing_values(row: Sequence[str]) -> bool:
    return any(re.match(r"(?i)suppressed|missing|not a|n/?a$|<", cell.strip()) for cell in row)


def require_names(cells: Cells) -> None:
    """Refuse a header that looks like one more row of data."""
    body = [[text for text in column[:SAMPLE_ROWS].to_pylist() if text] for column in cells.columns]
    numeric = [at for at, values in enumerate(body) if values and np.mean(_are_numbers(values)) > 0.8]
    named = [cells.names[at] for at in numeric]
    years = all(re.fullmatch(r"(19|20)\d\d", name) for name in named if _are_numbers([name])[0])
    wordy = any(
        name.isalpha() if len(name) == 1 else name and not (is_value(name) or _has_missing_values([name]))
        for name in named
    )
    if any(_are_numbers(named)) and not wordy and not (years and (len(named) > 1 or "\\" in cells.names[0])):
        raise InputError(
            f"Line {cells.header} ({listed(cells.names, 4)}) looks like data, not column names. If it is the "
            f"header, pass header={cells.header}. If there is none, pass header=0."
        )


def tidy(cells: Cells) -> Cells:
    """Drop empty rows and columns, repeated headers and footnotes, and make the column names unique."""
    present = [pc.not_equal(column, "").to_numpy(zero_copy_only=False) for column in cells.columns]
    keep = [at for at, name in enumerate(cells.names) if name or present[at].any()]
    names = [cells.names[at] or f"column {at + 1}" for at in keep]
    cells = cells.with_columns(keep)._replace(names=_unique_names(names))
    if cells.typed is not None:
        return cells
    counts = np.zeros(len(cells.lines), np.int16)
    for at in keep:
        counts += present[at]
    rows = counts > 0
    if len(names) < 2:
        if names and len(rows) and all(re.search("[;,\t].*[;,\t]", cell) for cell in (names[0], cells.row(0)[0])):
            warn("The file was read as one column. If each of its lines is in quotes, remove them, or set separator=.")
        return cells.take(rows)

    alike = np.flatnonzero(pc.equal(cells.columns[-1], names[-1]).to_numpy(zero_copy_only=False))
    again = [at for at in alike.tolist() if cells.row(at) == names]
    if again:
        warn(f"Dropped the header where it is repeated, at line {listed(cells.lines[again])}.")
        rows[again] = False
    if (end := _first_note(cells, counts)) is not None:
        notes = as_notes(map(cells.row, range(end, len(rows))))
        warn(f"Dropped {counted(len(notes), 'line')} of notes below the table, from {notes[0][:60]!r}.")
        cells = cells._replace(notes=cells.notes + notes)
        rows[end:] = False
    return cells.take(rows)


def _unique_names(names: list[str]) -> list[str]:
    """Add a number to the second and later uses of a name."""
    taken, uses, unique = set(names), Counter[str](), []
    for name in names:
        uses[name] += 1
        while uses[name] > 1 and f"{name} ({uses[name]})" in taken:
            uses[name] += 1
        unique.append(f"{name} ({uses[name]})" if uses[name] > 1 else name)
    if renamed := [new for new in unique if new not in taken]:
        twice = [name for name, times in uses.items() if times > 1]
        warn(f"More than one column is named {listed(twice, 3)}. The later ones are now {listed(renamed, 3)}.")
    return unique


def _first_note(cells: Cells, counts: np.ndarray) -> int | None:
    """Return the row where the notes below the table start. `counts` has each row's number of filled cells."""
    used = np.flatnonzero(counts)
    opening = [cells.row(at) for at in used[:5].tolist()]
    numeric, usual = bool(numeric_columns(opening)), max(map(filled, opening), default=0)
    start = below = None
    for at in used[::-1][:_FOOTER_ROWS].tolist():
        row = cells.row(at)
        if below is not None and is_total(row) and counts[at] > 1 and counts[below] == 1:
            start = below
        first, below = next(filter(None, row)), at
        titled = first.endswith(":") or (bool(_NOTE.match(first)) and 2 * counts[at] <= usual)
        # A footnote may have a number or a symbol in a cell of its own, but a row of the table has values.
        titled |= counts[at] == 2 and stands_for_number(first) and not _is_numeric(first)  # a legend's entry
        if counts[at] > 1 and not titled and (not numeric or any(map(is_value, row[1:]))):
            break
        after_gap = at > 0 and bool(counts[at - 1] == 0 or cells.lines[at] > cells.lines[at - 1] + 1)
        if counts[at] == 1:
            opens = is_note(first, after_gap)
        elif _NOTE.match(first):
            opens = after_gap or first.endswith(":")
        else:
            text = as_notes([row])[0]
            numbered = counts[at] == 2 and is_value(first)
            opens = after_gap and len(text.split()) > 3 and (text.endswith(".") or numbered)
        if opens:
            start = at
    return start


def is_note(text: str, after_gap: bool) -> bool:
    """Return whether a row's only cell is a footnote, and not the name of an area with no values."""
    words = len(text.split())
    sentence = words > 9 or (words > 4 and text.endswith("."))
    return bool(_NOTE.match(text)) or sentence or (after_gap and (":" in text or words > 3 or text.endswith(".")))


def split_keys(cells: Cells) -> Cells:
    r"""Split a first column that holds several keys, as Eurostat's `unit,sex,geo\time` does."""
    if not cells.names or not (joined := re.fullmatch(r"(\w+(?:,\w+)*)\\\w+", cells.names[0])):
        return cells
    names, keys = joined[1].split(","), pc.split_pattern(cells.columns[0], ",")
    if pc.any(pc.not_equal(pc.list_value_length(keys), len(names))).as_py() or not len(keys):
        return cells
    return cells._replace(
        names=_unique_names(names + cells.names[1:]),
        columns=[pc.list_element(keys, at) for at in range(len(names))] + cells.columns[1:],
        stored={at + len(names) - 1: values for at, values in cells.stored.items() if at},
    )


def drop_units_and_total(cells: Cells) -> Cells:
    """Drop a row of units under the header, and a last row of totals, each with a warning."""
    if len(cells.lines) < 2 or len(cells.names) < 2:
        return cells
    first, second, last = map(cells.row, (0, 1, -1))
    keep = np.ones(len(cells.lines), bool)
    unlabelled = cells.typed is None and (first[0] in ("", "-") or first[0][0] + first[0][-1] in ("()", "[]"))
    only_words = not any(_are_numbers(first)) and not _has_missing_values(first)
    if unlabelled and only_words and second[0] and any(_are_numbers(second)):
        warn(f"Dropped line {cells.lines[0]}, which looks like units: {listed(filter(None, first))}.")
        keep[0] = False
    for column, label in zip([*cells.columns[:3], cells.columns[-1]], [*last[:3], last[-1]], strict=True):
        if _TOTAL.fullmatch(label):
            # A repeated "Total" is a category, such as both sexes, so the user must decide whether to drop it.
            if pc.sum(pc.equal(column, label)).as_py() > 1:
                warn(f"Several rows are labelled {label!r}, and were kept. If they sum the others, drop them.")
            else:
                warn(f"Dropped the last row, which is labelled {label!r}.")
                return cells.take(keep).without_totals(np.arange(keep.sum()) == keep.sum() - 1, -1)
            break
    return cells.take(keep)
