"""Finding the table in a sheet of cells: its header among the titles, and its end before the notes."""

import re
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError, counted, listed, warn

SAMPLE_ROWS = 200
NUMBER_LIKE = re.compile(r"[-+−]?[\d.,' \xa0\u202f]*\d[\d.,]*(?:[eE][-+]?\d+)?%?")
_NOTE = re.compile(r"(?i)#|\*|```|(?:sources?|notes?|footnotes?|data|generated|exported|printed|downloaded)\b.*[: ]")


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
        The line where the table starts.
    notes : tuple of str
        The titles and footnotes that were set aside.
    total, total_rows
        The grand total's cells, by column name, and how many rows of totals were dropped.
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

    def row(self, at: int) -> list[str]:
        """Return one row's cells."""
        return [column[at].as_py() for column in self.columns]

    def without_totals(self, totals: np.ndarray, grand: int | None) -> "Cells":
        """Drop the rows where `totals` is true, and remember the `grand` total's."""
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


def _numbers(row: Sequence[str]) -> list[bool]:
    return [bool(NUMBER_LIKE.fullmatch(cell.strip()[:100])) for cell in row]


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """Return the place of the first of these opening rows that is as full as the table's own."""
    counts = np.array([filled(row) for row in rows])
    used = np.flatnonzero(counts).tolist()
    if not len(used):
        raise InputError("The file is empty.")
    wide = counts[counts > 1]
    if not len(wide):
        return int(used[0])
    typical = int(np.sort(wide)[len(wide) // 2])
    # One name may be missing, as above the row labels that R and pandas write.
    full = [int(at) for at in used if counts[at] >= max(2, typical - (not rows[at][0].strip()))]
    first_data = next((at for at in used if counts[at] > 1 and any(_numbers(rows[at])) and at > full[0]), None)
    # Of several wordy rows above the numbers, those before a gap are a title block.
    above = [at for at in full if first_data is not None and at < first_data and not any(_numbers(rows[at]))]
    after_gap = [at for at in above if at > full[0] and counts[at - 1] == 0 and (counts[full[0] : at] > 0).sum() < 20]
    return after_gap[0] if after_gap and not _is_data(rows[after_gap[0]]) else full[0]


def _is_data(row: Sequence[str]) -> bool:
    return any(re.match(r"(?i)suppressed|missing|not a|n/?a$|<", cell.strip()) for cell in row)


def require_names(cells: Cells) -> None:
    """Refuse a header that looks like one more row of data."""
    body = [[text for text in column[:SAMPLE_ROWS].to_pylist() if text] for column in cells.columns]
    numeric = [at for at, values in enumerate(body) if values and np.mean(_numbers(values)) > 0.8]
    named = [cells.names[at] for at in numeric]
    years = all(re.fullmatch(r"(19|20)\d\d", name) for name in named if _numbers([name])[0])
    wordy = any(
        name and not is_number and not _is_data([name]) for name, is_number in zip(named, _numbers(named), strict=True)
    )
    if any(_numbers(named)) and not wordy and not (years and len(named) > 1):
        raise InputError(
            f"Line {cells.header} ({listed(cells.names, 4)}) looks like data, not column names. If it is the "
            "header, pass "
            f"header={cells.header}. If there is none, pass header=0."
        )


def tidy(cells: Cells) -> Cells:
    """Drop empty rows and columns, repeats of the header and closing notes, and check the names."""
    present = [pc.not_equal(column, "").to_numpy(zero_copy_only=False) for column in cells.columns]
    keep = [at for at, name in enumerate(cells.names) if name or present[at].any()]
    names = [cells.names[at] or f"column {at + 1}" for at in keep]
    if len(set(names)) < len(names):
        twice = dict.fromkeys(name for name in names if names.count(name) > 1)
        raise InputError(
            f"More than one column is named {listed(twice)}. Rename them, or give the right line in header=."
        )
    stored = {new: cells.stored[old] for new, old in enumerate(keep) if old in cells.stored}
    cells = cells._replace(names=names, columns=[cells.columns[at] for at in keep], stored=stored)
    counts = np.zeros(len(cells.lines), np.int16)
    for at in keep:
        counts += present[at]
    rows = counts > 0
    if len(names) < 2:
        return cells.take(rows)

    alike = np.flatnonzero(pc.equal(cells.columns[-1], names[-1]).to_numpy(zero_copy_only=False))
    again = [at for at in alike if [column[at].as_py() for column in cells.columns] == names]
    if again:
        warn(f"Dropped the header where it is repeated, at line {listed(cells.lines[again])}.")
        rows[again] = False
    end = int(np.flatnonzero(counts > 1)[-1]) + 1 if (counts > 1).any() else len(counts)
    for at in (end + np.flatnonzero(counts[end:])).tolist():
        text = "".join(column[at].as_py() for column in cells.columns)
        after_gap = counts[at - 1] == 0 or cells.lines[at] > cells.lines[at - 1] + 1
        if is_note(text, after_gap):
            warn(f"Dropped {counted(np.sum(rows[at:]), 'line')} of notes below the table, from {text[:60]!r}.")
            cells = cells._replace(notes=cells.notes + as_notes(map(cells.row, range(at, len(rows)))))
            rows[at:] = False
            break
    return cells.take(rows)


def is_note(text: str, after_gap: bool) -> bool:
    """Return whether a lone cell below the table is a remark, and not an area with no values."""
    return bool(_NOTE.match(text)) or (after_gap and (":" in text or len(text.split()) > 3 or text.endswith(".")))


def drop_units_and_total(cells: Cells) -> Cells:
    """Drop a row of units under the header, and a closing total, each with a warning."""
    if len(cells.lines) < 2 or len(cells.names) < 2:
        return cells
    first, second, last = ([column[at].as_py() for column in cells.columns] for at in (0, 1, -1))
    keep = np.ones(len(cells.lines), bool)
    unlabelled = not first[0] or first[0][0] + first[0][-1] in ("()", "[]")
    if unlabelled and second[0] and any(_numbers(second)) and not any(_numbers(first)) and not _is_data(first):
        warn(f"Dropped line {cells.lines[0]}, which looks like units: {listed(filter(None, first))}.")
        keep[0] = False
    for column, label in zip(cells.columns[:3], last, strict=False):
        if label.lower().rstrip(":") in ("total", "totals", "grand total", "sum"):
            # Where the label recurs it is a category, such as both sexes, and only the user can choose.
            if pc.sum(pc.equal(column, label)).as_py() > 1:
                warn(f"Several rows are labelled {label!r}, and were kept. If they sum the others, drop them.")
            else:
                warn(f"Dropped the last row, which is labelled {label!r}.")
                return cells.take(keep).without_totals(np.arange(keep.sum()) == keep.sum() - 1, -1)
            break
    return cells.take(keep)
