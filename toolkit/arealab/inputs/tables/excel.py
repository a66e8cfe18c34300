"""Reading the cells of an Excel workbook, .xlsx or .xls."""

import datetime
import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa

from ...errors import InputError, listed, require_choice, warn
from ..files.archives import DOCUMENTATION
from ..files.opening import ZIP_SIGNATURE, File, archive_names
from ..files.unsupported_formats import describe_office_file
from ..limits import require_within
from .delimited import SPACES
from .headers import read_header
from .layout import SAMPLE_ROWS, Cells, as_notes, filled, find_header

Row = tuple[int, list[str], list[float]]  # its number, its cells as text, and those stored as numbers


def split(file: File, sheet: str | None = None, header: int | None = None) -> Cells:
    """Return the cells of the workbook's only table, or of the named sheet. For `header`, see `delimited.split`."""
    is_xlsx = file.content.startswith(ZIP_SIGNATURE)
    if is_xlsx and "xl/workbook.xml" not in (members := archive_names(file)):
        raise InputError(f"{file.name} is {describe_office_file(members)}.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # openpyxl's, about styles that it would not keep
            rows, uncalculated, about = _read_xlsx(file, sheet) if is_xlsx else _read_xls(file, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zlib, XML and its own classes through
        kind = (
            "a damaged workbook" if is_xlsx else "an old Excel file that is damaged, has a password, or is no workbook"
        )
        raise InputError(f"{file.name} is {kind} ({error!r}). Open it in Excel and save it as .xlsx.") from error
    if uncalculated:
        warn(
            f"The formulas in {listed(uncalculated)} have no saved result, and are read as empty. Save the file "
            "in Excel first."
        )

    texts = {line: cells for line, cells, _ in rows[:SAMPLE_ROWS]}
    opening = [texts.get(line + 1, [""]) for line in range(max(texts, default=0))]
    found = read_header(opening, range(1, len(opening) + 1)) if header is None else None
    is_given = header is not None and header >= 0
    header_line = (header or 0) if is_given else 1 + (found.first if found else find_header(opening))
    titles = as_notes(cells for line, cells, _ in rows if line < header_line)
    rows = [row for row in rows if row[0] >= header_line]
    if not rows:
        raise InputError(f"The sheet has nothing on or after row {header_line}.")
    width = max(len(cells) for _, cells, _ in rows)
    require_within("columns", width, file.name)
    require_within("values", width * len(rows), file.name)
    if found:
        names, rows = found.names, [row for row in rows if row[0] > found.last + 1]
    else:
        names = [] if header is not None and header <= 0 else rows.pop(0)[1]
    columns = [
        pa.array([cells[at] if at < len(cells) else "" for _, cells, _ in rows], pa.string()) for at in range(width)
    ]
    stored = {at: np.array([exact[at] if at < len(exact) else np.nan for _, _, exact in rows]) for at in range(width)}
    names, lines = (names + [""] * width)[:width], np.array([row[0] for row in rows], dtype=int)
    return Cells(names, columns, lines, None, stored, header_line, about + titles, labels=found.labels if found else {})


def _open(file: File, results: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=results, keep_links=False)


def _choose_sheet(
    file: File, name: str | None, titles: Sequence[str], visible: Sequence[str], opening: Callable[[str], list[Row]]
) -> tuple[str, tuple[str, ...]]:
    """Return the sheet to read, and the text of the sheets that describe it, such as "Notes"."""
    describing = [title for title in visible if DOCUMENTATION.search(title)]
    if name is None:
        tables = [title for title in visible if sum(filled(row[1]) > 1 for row in opening(title)) > 1]
        tables = [title for title in tables if title not in describing] or tables
        if len(tables) > 1:
            raise InputError(f"{file.name} has tables on the sheets {listed(tables, 10)}. Choose one with sheet=.")
        name = tables[0] if tables else visible[0]
    require_choice("sheet", name, titles)
    return name, as_notes(row[1] for title in describing if title != name for row in opening(title))


def _read_xlsx(file: File, name: str | None) -> tuple[list[Row], list[str], tuple[str, ...]]:
    """Return the rows that are not empty, the cells whose formulas have no result, and the other sheets' notes."""
    book = _open(file, results=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs write a wrong size
    titles = [sheet.title for sheet in book.worksheets]
    visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    name, about = _choose_sheet(file, name, titles, visible, lambda title: _rows(book[title], SAMPLE_ROWS)[0])
    rows, blanks = _rows(book[name], None)
    if not blanks:
        return rows, [], about
    formulas = _open(file, results=False)[name]
    formulas.reset_dimensions()
    cells = (cell for row in formulas.iter_rows() for cell in row if cell.data_type == "f")
    return rows, [cell.coordinate for cell in cells if (cell.row, cell.column) in blanks], about


def _read_xls(file: File, name: str | None) -> tuple[list[Row], list[str], tuple[str, ...]]:
    """Return the same as `_read_xlsx`, for Excel 2003 and earlier, where every formula has a saved result."""
    import xlrd

    book = xlrd.open_workbook(file_contents=file.content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def read_cell(cell: Any) -> tuple[str, float]:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _read_cell(xlrd.xldate_as_datetime(cell.value, book.datemode), "")
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return _read_cell(xlrd.error_text_from_code[cell.value], "")
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return _read_cell(cell.value, shown.format_str if shown else "")
        return _read_cell(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, "")

    def rows(title: str, most: int | None = SAMPLE_ROWS) -> list[Row]:
        sheet = book.sheet_by_name(title)
        found = (_as_row(at + 1, list(map(read_cell, sheet.row(at)))) for at in range(sheet.nrows)[:most])
        return [row for row in found if row[1]]

    visible = [sheet.name for sheet in book.sheets() if not sheet.visibility]
    name, about = _choose_sheet(file, name, book.sheet_names(), visible, rows)
    return rows(name, None), [], about


def _rows(sheet: Any, most: int | None) -> tuple[list[Row], set[tuple[int, int]]]:
    """Return a sheet's rows, and the positions of cells with no value, which may be uncalculated formulas."""
    rows, blanks, seen = [], set(), 0
    for line, row in enumerate(sheet.iter_rows(max_row=most), 1):
        require_within("values", seen := seen + len(row) + 1, "The sheet")
        pairs = [_read_cell(cell.value, cell.number_format if cell.data_type == "n" else "") for cell in row]
        empty = (cell for cell in row if cell.value is None and cell.data_type == "n")
        blanks |= {(line, cell.column) for cell in empty if hasattr(cell, "row")}
        if (found := _as_row(line, pairs))[1]:
            rows.append(found)
    return rows, blanks


def _as_row(line: int, pairs: list[tuple[str, float]]) -> Row:
    while pairs and not pairs[-1][0]:
        pairs.pop()
    return line, [text for text, _ in pairs], [number for _, number in pairs]


def _read_cell(value: Any, number_format: str) -> tuple[str, float]:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00"), np.nan
    if isinstance(value, bool) or not isinstance(value, int | float):
        return ("" if value is None else str(value).strip(SPACES)), np.nan
    if value != int(value):
        return repr(value), value
    # A format such as 00000 is how Excel keeps the leading zeros of a code.
    digits = len(number_format) if re.fullmatch("0+", number_format) else 1
    return f"{int(value):0{digits}d}", value
