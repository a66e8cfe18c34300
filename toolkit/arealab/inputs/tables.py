"""Reading a table as its author meant it, or saying why that cannot be done."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, counted, listed, require_choice, require_whole, warn
from . import delimited, layout, spellings, wonder
from .column_types import TextColumn
from .columns import bound_names
from .files import ZIP_MARK, File, Source, read_file
from .layout import Cells
from .text import to_utf8


def read_table(
    path: Source,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    text: Iterable[str] = (),
    missing: Iterable[str] = (),
    suppressed: Mapping[str, tuple[int, int]] | None = None,
) -> pd.DataFrame:
    """Read a CSV or tab-separated file, an Excel workbook or a CDC WONDER export, judged by its content.

    Codes with leading zeros stay text. A count `y` that is `Suppressed`, `<10` or `1-9` is left empty
    and gets its bounds in `y_min` and `y_max`, which every fitter understands.

    The options are seldom needed. Where a file is ambiguous, the message names the one that settles it.

    Parameters
    ----------
    path : path-like or open file
        The file.
    encoding : str, optional
        Such as "cp1250" or "big5".
    separator : str, optional
        The character between cells.
    decimal : {".", ","}, optional
        The decimal mark.
    header : int, optional
        The line that holds the column names, counted from 1, or 0 if there is none.
    sheet : str, optional
        The sheet of a workbook.
    text : list of str
        Columns to keep as text, whatever they look like.
    missing : list of str
        More texts that mean "no value", such as `["-", "-99"]`.
    suppressed : dict, optional
        Texts that hide a count, with its bounds, such as `{"*": (1, 4)}`.

    Returns
    -------
    DataFrame
        Its `attrs` say what was set aside: `"notes"` has the titles and footnotes, `"total_rows"` the number
        of totals dropped, `"totals"` the grand total's numbers by column, `"hidden_rows"` the kinds of row
        ("zero", "suppressed") that the export left out, and `"query"` a WONDER query's settings.
    """
    as_text, empty, hidden = _as_texts(text), _as_texts(missing), _checked_bounds(suppressed)
    if decimal is not None:
        require_choice("decimal mark", decimal, tuple(spellings.MARKS))
    if header is not None:
        require_whole("header", header, 0)
    if separator is not None and not (
        isinstance(separator, str) and len(separator.encode()) == 1 and separator not in '"\n\r\0'
    ):
        raise InputError(f"separator= must be one plain character, such as ';' or '\\t', but is {separator!r}.")

    cells, footer = read_cells(read_file(path), encoding, separator, header, sheet)
    for name in as_text:
        require_choice("column", name, cells.names)
    if footer is not None:
        wonder.warn_of_hidden_rows(footer)
        empty += ["Not Applicable", "Not Available", "Missing"]
    cells = layout.drop_units_and_total(cells)
    # Each column's text is let go as soon as it is indexed, which keeps the peak of memory low.
    columns = [
        TextColumn(name, cells.columns.pop(0), cells.stored.get(place), empty, hidden, name in as_text)
        for place, name in enumerate(cells.names)
    ]
    for place in range(len(columns)):
        columns[place].keep_spelling_of_ids(columns[:place])
    evidence = {mark for column in columns if column.may_be_numbers for mark in column.spelling.evidence}
    if footer is not None and cells.separator in ("\t", ",") and not evidence:
        evidence = {"."}

    table: dict[str, np.ndarray] = {}
    totals: dict[str, float] = {}
    while columns:
        column, found = columns.pop(0), None
        if column.may_be_numbers:
            mark = decimal or spellings.settle(
                column.name, column.candidates, column.spelling, evidence, cells.separator
            )
            found = column.numbers(mark)
            if found and (total := spellings.one_number(cells.total.get(column.name, ""), mark)) is not None:
                totals[column.name] = total
        if found is None:
            column.explain_words(cells.lines, decimal)
        table[column.name], bounds = found or (column.words(), None)
        if bounds is not None:
            table |= _bounds_columns(column.name, table[column.name], bounds, cells.names, footer)
    result = pd.DataFrame(table, copy=False)
    result.attrs = {
        "totals": totals,
        "total_rows": cells.total_rows,
        "hidden_rows": footer.hidden_rows if footer else [],
        "notes": [*cells.notes, *(footer.lines if footer else [])],
    }
    if footer is not None:
        result.attrs["query"] = footer.settings
        if footer.settings.get("Dataset", "").startswith("Simulated"):
            result.attrs["simulated"] = True
    if "simulated" in result and result["simulated"].dtype == bool and result["simulated"].any():
        result.attrs["simulated"] = True  # as `export` marks it
    return result


def read_cells(
    file: File,
    encoding: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    ragged: bool = False,
) -> tuple[Cells, wonder.Footer | None]:
    """Return a file's table as text, and WONDER's footer if it has one. See `delimited.split`."""
    if file.content.startswith(ZIP_MARK):
        from . import workbook  # openpyxl is slow to import

        cells, footer = wonder.split_sheet(workbook.split(file, sheet, header))
    else:
        if sheet is not None:
            raise InputError(f"{file.name} is text, not a workbook, so it has no sheets. Leave out sheet=.")
        content = to_utf8(file, encoding, western=wonder.is_export(file.content))
        if content[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<table", b'{"', b"[{")):
            raise InputError(f"{file.name} is a web page, XML or JSON, not a table. Export it as CSV or .xlsx.")
        content, footer = wonder.split_text(content)
        cells = delimited.split(content, separator, header, ragged)
    if header is None and len(cells.lines):
        layout.require_names(cells)
    return wonder.drop_totals(layout.tidy(cells), footer), footer


def _as_texts(values: Any) -> list[str]:
    return [
        str(value) for value in ([values] if isinstance(values, str) or not isinstance(values, Iterable) else values)
    ]


def _checked_bounds(suppressed: Any) -> dict[str, tuple[int, int]]:
    try:
        hidden = {str(mark): (int(low), int(high)) for mark, (low, high) in (suppressed or {}).items()}
    except (AttributeError, TypeError, ValueError, OverflowError):
        hidden = {"": (1, 0)}
    if any(not 0 <= low <= high for low, high in hidden.values()):
        raise InputError(f"suppressed= maps each mark to its bounds, such as {{'*': (1, 4)}}, but is {suppressed!r}.")
    return hidden


def _bounds_columns(
    name: str,
    counts: np.ndarray,
    bounds: np.ndarray,
    names: list[str],
    footer: wonder.Footer | None,
) -> dict[str, np.ndarray]:
    """Name a count's bounds, and decide those of a bare "Suppressed"."""
    ends = bound_names(name)
    if taken := [end for end in ends if end in names]:
        raise InputError(f"Column {name!r} has suppressed counts, but {listed(taken)} is already a column. Rename it.")
    if (bare := bounds[0] < 0).any():
        floor, reason = wonder.suppression_floor(footer, bool((counts == 0).any()))
        bounds[:, bare] = [[floor], [9]]
        warn(
            f"{name!r} has {counted(bare.sum(), 'suppressed count')}, taken as {floor}-9 ({reason}). For other bounds, "
            "pass suppressed={'Suppressed': (low, high)}."
        )
    return dict(zip(ends, bounds, strict=True))
