"""Reading the cells of an Excel workbook."""

import datetime
import io
import re
import warnings
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa

from ..errors import InputError, listed, require_choice, warn
from .delimited import SPACES
from .files import File, archive_names
from .layout import SAMPLE_ROWS, Cells, as_notes, filled, find_header
from .limits import require_within

Row = tuple[int, list[str], list[float]]  # its number, its cells as text, and those stored as numbers


def split(file: File, sheet: str | None = None, header: int | None = None) -> Cells:
    """Return the cells of the workbook's one table, or of the named sheet. `header` is as for text."""
    members = archive_names(file)
    if "xl/workbook.xml" not in members:
        raise InputError(
            f"{file.name} is an archive of {listed(members, 3)}, not a workbook. Unpack it, or save it as .xlsx."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # openpyxl's, about styles that it would not keep
            rows, unsolved = _read(file, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zlib, XML and its own classes through
        raise InputError(
            f"{file.name} is a damaged workbook ({error!r}). Open it in Excel and save it again."
        ) from error
    if unsolved:
        warn(
            f"The formulas in {listed(unsolved)} have no saved result, and are read as empty. Save the file "
            "in Excel first."
        )

    if header is None or header < 0:
        texts = {line: cells for line, cells, _ in rows[:SAMPLE_ROWS]}
        header_line = 1 + find_header([texts.get(line + 1, [""]) for line in range(max(texts, default=0))])
    else:
        header_line = header
    titles = as_notes(cells for line, cells, _ in rows if line < header_line)
    rows = [row for row in rows if row[0] >= header_line]
    if not rows:
        raise InputError(f"The sheet has nothing on or after row {header_line}.")
    width = max(len(cells) for _, cells, _ in rows)
    require_within("columns", width, file.name)
    require_within("values", width * len(rows), file.name)
    names = [] if header is not None and header <= 0 else rows.pop(0)[1]
    columns = [
        pa.array([cells[at] if at < len(cells) else "" for _, cells, _ in rows], pa.string()) for at in range(width)
    ]
    stored = {at: np.array([found[at] if at < len(found) else np.nan for _, _, found in rows]) for at in range(width)}
    return Cells(
        (names + [""] * width)[:width],
        columns,
        np.array([row[0] for row in rows], dtype=int),
        None,
        stored,
        header_line,
        titles,
    )


def _open(file: File, results: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=results, keep_links=False)


def _read(file: File, name: str | None) -> tuple[list[Row], list[str]]:
    """Return the rows that are not empty, and the cells whose formulas have no result."""
    book = _open(file, results=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs write a wrong size
    if name is None:
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        tables = [
            sheet.title for sheet in visible if sum(filled(row[1]) > 1 for row in _rows(sheet, SAMPLE_ROWS)[0]) > 1
        ]
        if len(tables) > 1:
            raise InputError(f"{file.name} has tables on the sheets {listed(tables, 10)}. Choose one with sheet=.")
        name = tables[0] if tables else visible[0].title
    require_choice("sheet", name, [sheet.title for sheet in book.worksheets])
    rows, blanks = _rows(book[name], None)
    if not blanks:
        return rows, []
    formulas = _open(file, results=False)[name]
    formulas.reset_dimensions()
    cells = (cell for row in formulas.iter_rows() for cell in row if cell.data_type == "f")
    return rows, [cell.coordinate for cell in cells if (cell.row, cell.column) in blanks]


def _rows(sheet: Any, most: int | None) -> tuple[list[Row], set[tuple[int, int]]]:
    """Return a sheet's rows, and the places of cells that are there but hold nothing."""
    rows, blanks, seen = [], set(), 0
    for line, row in enumerate(sheet.iter_rows(max_row=most), 1):
        require_within("values", seen := seen + len(row) + 1, "The sheet")
        pairs = [_read_cell(cell) for cell in row]
        blanks |= {
            (line, cell.column) for cell in row if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        }
        while pairs and not pairs[-1][0]:
            pairs.pop()
        if pairs:
            rows.append((line, [text for text, _ in pairs], [number for _, number in pairs]))
    return rows, blanks


def _read_cell(cell: Any) -> tuple[str, float]:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00"), np.nan
    if isinstance(value, bool) or not isinstance(value, int | float):
        return ("" if value is None else str(value).strip(SPACES)), np.nan
    if value != int(value):
        return repr(value), value
    # A format such as 00000 is how Excel keeps the leading zeros of a code.
    digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 1
    return f"{int(value):0{digits}d}", value
