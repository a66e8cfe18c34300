"""Writing CSV, Excel and GeoPackage files, so that text such as an id never turns into a number or a formula."""

import csv
import datetime
import io
import math
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError

SHEET_ROWS, SHEET_COLUMNS, CELL_LETTERS = 1_048_576, 16_384, 32_767
Tables = dict[str, pd.DataFrame]


def unique_names(labels: Iterable[str], longest: int | None = None) -> list[str]:
    """Add a number to any name that repeats an earlier one. Excel and GeoPackage both ignore case."""
    taken: dict[str, str] = {}
    for label in labels:
        name, number = label[:longest], 1
        while name.casefold() in taken:
            number += 1
            name = f"{label[: longest and longest - 4]}_{number}"
        taken[name.casefold()] = name
    return list(taken.values())


def _escape_formula(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run. `read_table` takes it off again."""
    return f"'{value}" if isinstance(value, str) and re.match(r"'*\s*[-+=@]", value) else value


def write_csv(tables: Tables, path: Path) -> None:
    """Write UTF-8 with the byte order mark that Excel needs, and all text in quotes."""
    (table,) = tables.values()
    table = table.rename(columns=_escape_formula)
    for name in table.select_dtypes([object, "string", "category"]):
        table[name] = table[name].astype(object).map(_escape_formula)
    table.to_csv(path, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def write_workbook(tables: Tables, path: Path) -> None:
    """Write a sheet for each table."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    for name, table in tables.items():
        if len(table) >= SHEET_ROWS or table.shape[1] > SHEET_COLUMNS:
            raise InputError(
                f"{name!r} has {len(table):,} × {table.shape[1]:,} cells, too many for a sheet. Export it as CSV."
            )
        for text in (*table.columns, *table.select_dtypes(exclude="number").to_numpy().ravel()):
            if isinstance(text, str) and (len(text) > CELL_LETTERS or ILLEGAL_CHARACTERS_RE.search(text)):
                raise InputError(
                    f"A workbook cannot hold {text[:40]!r}: it is too long, or has a control character. Use CSV."
                )

    def cell(sheet: Any, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if pd.isna(value) is True:
            return None
        naive_date = isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None
        if naive_date or (isinstance(value, int | float) and math.isfinite(value)):
            return value
        text = WriteOnlyCell(sheet, str(value))
        text.data_type, text.number_format = "s", "@"  # never a formula, even after it is edited
        return text

    book, content = Workbook(write_only=True), io.BytesIO()
    titles = unique_names((re.sub(r"[][:*?/\\'`]", "", name) or "table" for name in tables), longest=31)
    try:
        for title, table in zip(titles, tables.values(), strict=True):
            sheet = book.create_sheet(title)
            sheet.freeze_panes = "A2"
            sheet.append([cell(sheet, name) for name in table.columns])
            for row in table.itertuples(index=False, name=None):
                sheet.append([cell(sheet, value) for value in row])
            sheet.close()
        book.save(content)
    except BaseException:
        for sheet in book:
            _discard(sheet)
        raise
    path.write_bytes(content.getbuffer())


def _discard(sheet: Any) -> None:
    """Remove the scratch file of a sheet's rows, which openpyxl would leave on a full disk until Python ends."""
    for step in (lambda: sheet._rows.close(), lambda: sheet._writer.close(), lambda: sheet._writer.cleanup()):
        with suppress(Exception):
            step()


def write_geopackage(tables: Tables, path: Path) -> None:
    """Write a layer for each table."""
    from pyogrio.errors import DataLayerError, DataSourceError

    # GDAL makes its own file and journals, with its own permissions, so they go in a private folder.
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
        draft = Path(folder, "draft.gpkg")
        for layer, table in zip(unique_names(tables), tables.values(), strict=True):
            try:
                _write_layer(table, layer, draft)
            except (DataSourceError, DataLayerError) as error:
                raise OSError(f"Could not write the layer {layer!r}. Is the disk full? ({error})") from error
        shutil.copyfile(draft, path)


def _write_layer(table: Any, layer: str, path: Path) -> None:
    from pyogrio import read_info
    from pyogrio.errors import DataLayerError

    # The format adds two columns of its own, which must not take the place of the user's.
    row_id, outline = unique_names([*table.columns, "fid", "geom"])[-2:]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # a toy map has none
        table.to_file(path, layer=layer, driver="GPKG", index=False, FID=row_id, GEOMETRY_NAME=outline)
    written = read_info(path, layer)  # GDAL finishes a layer as it closes the file, and reports no failure then
    if written["features"] != len(table) or (
        written["geometry_type"] and not written["capabilities"]["fast_spatial_filter"]
    ):
        raise DataLayerError("it lacks some rows, or its spatial index")


BY_ENDING: dict[str, Callable[[Tables, Path], None]] = {
    ".csv": write_csv,
    ".xlsx": write_workbook,
    ".gpkg": write_geopackage,
}
