"""`read_table`: unpack a file, split it into cells, and convert each column to its type."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listed, require_choice, require_whole, warn
from ..columns.cells import names
from ..columns.validation import bound_names
from ..files.archives import unpack
from ..files.encodings import to_utf8
from ..files.opening import ZIP_SIGNATURE, File, Source, read_file
from . import binary_formats, delimited, layout, missing_values, number_formats, wonder
from .column_types import TextColumn
from .footnotes import Legend
from .layout import Cells

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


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
    zero: Iterable[str] = (),
    member: str | None = None,
) -> pd.DataFrame:
    """Read a table as an agency publishes it. The format is detected from the content.

    It may be delimited text such as CSV or a CDC WONDER export, an Excel workbook, or a Parquet, Feather,
    Stata, SAS or SPSS file, and may be in a zip, gzip, bzip2 or xz archive.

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
        Texts that hide a count, with its bounds, such as `{"*": (1, 4)}`. The text `""` means blank counts.
    zero : list of str
        Texts that mean 0, such as `["-"]`.
    member : str, optional
        The file to read from a zip archive.

    Returns
    -------
    DataFrame
        Its `attrs` say what was set aside: `"notes"` has the titles and footnotes, `"total_rows"` the number
        of totals dropped, `"totals"` the grand total's numbers by column, `"hidden_rows"` the kinds of row
        ("zero", "suppressed") that the export left out, and `"query"` a WONDER query's settings. If there are
        any, `"marks"` counts the marks that were read as missing, and `"labels"` describes the columns.
    """
    as_text, empty, hidden = _as_texts(text), _as_texts(missing), _checked_bounds(suppressed)
    zeros = _as_texts(zero)
    if decimal is not None:
        require_choice("decimal mark", decimal, tuple(number_formats.DECIMAL_MARKS))
    if header is not None:
        require_whole("header", header, 0)
    if separator is not None and not (
        isinstance(separator, str) and len(separator.encode()) == 1 and separator not in '"\n\r\0'
    ):
        raise InputError(f"separator= must be one plain character, such as ';' or '\\t', but is {separator!r}.")

    cells, footer = read_cells(unpack(read_file(path), member), encoding, separator, header, sheet)
    for name in as_text:
        require_choice("column", name, cells.names)
    if footer is not None:
        wonder.warn_of_hidden_rows(footer)
        empty += ["Not Applicable", "Not Available", "Missing"]
    cells = layout.drop_units_and_total(layout.split_keys(cells))
    legend = Legend([*cells.notes, *([footer.remarks] if footer else [])])
    typed = {name: values for name, values in (cells.typed or {}).items() if name not in as_text}
    # Popping frees each column's text once it is factorized, which lowers the peak memory.
    columns: list[TextColumn] = []
    for place, name in enumerate(cells.names):
        stored, is_text = cells.stored.get(place), name in as_text or name in typed
        columns.append(TextColumn(name, cells.columns.pop(0), stored, empty, hidden, is_text, zeros, legend.letters))
        columns[-1].keep_ids_as_text(columns[:-1])
    gaps = missing_values.MissingValues(
        legend, footer, [each for each in columns if missing_values.is_remark(each)], hidden
    )
    table, totals = _convert(columns, cells, decimal, footer, gaps)
    table |= {name: values[cells.lines - 1] for name, values in typed.items() if name in table}
    result = pd.DataFrame(table, copy=False)
    result.attrs = {
        "totals": totals,
        "total_rows": cells.total_rows,
        "hidden_rows": footer.hidden_rows if footer else [],
        "notes": [*cells.notes, *(footer.lines if footer else [])],
    }
    result.attrs |= {key: dict(found) for key, found in (("marks", gaps.unknown), ("labels", cells.labels)) if found}
    if footer is not None:
        result.attrs["query"] = footer.settings
        if footer.settings.get("Dataset", "").startswith("Simulated"):
            result.attrs["simulated"] = True
    if "simulated" in result and result["simulated"].dtype == bool and result["simulated"].any():
        result.attrs["simulated"] = True  # as `export` marks it
    return result


def _convert(
    columns: list[TextColumn],
    cells: Cells,
    decimal: str | None,
    footer: wonder.Footer | None,
    gaps: missing_values.MissingValues,
) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """Return each column's values and bounds, and the grand totals. `columns` is emptied, to free memory."""
    evidence = {mark for column in columns if column.may_be_numbers for mark in column.formats.evidence}
    if footer is not None and cells.separator in ("\t", ",") and not evidence:
        evidence = {"."}
    read: dict[str, tuple[np.ndarray, np.ndarray | None]] = {}
    totals, flags, undecided = {}, {}, []
    while columns:
        column, found = columns.pop(0), None
        if column.may_be_numbers:
            mark = decimal or number_formats.choose_decimal_mark(
                column.name, column.candidates, column.formats, evidence, cells.separator
            )
            found = column.numbers(mark)
        if found is None:
            column.warn_if_mostly_numbers(cells.lines, decimal)
        else:
            if (total := number_formats.parse_number(cells.total.get(column.name, ""), mark)) is not None:
                totals[column.name] = total
            if column.flags:
                flags[column.name] = column.flags
            if (codes := gaps.codes_for_missing(column, found[0])) or column.has_gaps:
                undecided.append((column, codes))
        read[column.name] = found or (column.to_text(), None)

    dashed = [column.name for column, _ in undecided if column.dashes and column.name in totals]
    gaps.check_dashes([(read[name][0], totals[name]) for name in dashed])
    for column, codes in undecided:
        if (found := gaps.fill(column, *read[column.name], codes)) is None:
            column.warn_if_mostly_numbers(cells.lines, decimal)
        read[column.name] = found or (column.to_text(), None)
    gaps.report()
    if flags:
        seen = dict.fromkeys(flag for found_flags in flags.values() for flag in found_flags)
        warn(f"Dropped the flags {listed(seen)} after numbers in {listed(flags, 3)}. See what the source says of them.")

    table = {}
    for name, (values, bounds) in read.items():
        table[name] = values
        if bounds is not None:
            if taken := [end for end in bound_names(name) if end in read]:
                raise InputError(
                    f"Column {name!r} has suppressed counts, but {listed(taken)} is already a column. Rename it."
                )
            table |= dict(zip(bound_names(name), bounds, strict=True))
    return table, totals


def read_cells(
    file: File,
    encoding: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    ragged: bool = False,
) -> tuple[Cells, wonder.Footer | None]:
    """Return a file's table as text, and WONDER's footer if it has one. See `delimited.split`."""
    file = unpack(file)
    if kind := binary_formats.format_of(file):
        if sheet is not None or (header or 0) > 1:
            raise InputError(
                f"{file.name} is a {kind[0]} file, which names its own columns. Leave out sheet= and header=."
            )
        cells = binary_formats.split(file, *kind, encoding)
        return wonder.drop_totals(layout.tidy(cells.with_names_as_row() if header == -1 else cells), None), None
    if file.content.startswith((ZIP_SIGNATURE, _XLS_SIGNATURE)):
        from . import excel  # openpyxl is slow to import

        cells, footer = wonder.split_sheet(excel.split(file, sheet, header))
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
    return [str(value) for value in names(values)]


def _checked_bounds(suppressed: Any) -> dict[str, tuple[int, int]]:
    try:
        hidden = {str(mark): (int(low), int(high)) for mark, (low, high) in (suppressed or {}).items()}
    except (AttributeError, TypeError, ValueError, OverflowError):
        hidden = {"": (1, 0)}
    if any(not 0 <= low <= high for low, high in hidden.values()):
        raise InputError(f"suppressed= maps each mark to its bounds, such as {{'*': (1, 4)}}, but is {suppressed!r}.")
    return hidden
