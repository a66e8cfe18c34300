"""`al.export`: which tables a result becomes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from ..atomic import replacing
from ..errors import InputError, counted, listed, require_choice, warn
from ..inputs.columns.ids import distinct, match, spelling
from ..inputs.columns.validation import column
from ..plots.basemap import shapes_for
from ..results import privacy
from ..results.display import SIMULATED
from ..results.fit import Fit
from ..results.record import COX
from . import writers
from .report.atlas import Atlas
from .report.measure import measure_of, model_column
from .report.page import page, page_without_areas


def export(
    result: Any,
    path: str | os.PathLike[str],
    shapes: Any = None,
    id: str | None = None,
    *,
    area: str | None = None,
    minimal: bool | None = None,
    title: str | None = None,
    age: str | None = None,
    standard: Any = "us2000",
    time: str | None = None,
    withhold: int = 0,
) -> None:
    """Write a result as CSV, an Excel workbook, a GeoPackage or a web page, by the file's ending.

    Ids and other text stay text, and nothing in them can run as a formula. The file is replaced only once
    the new one is whole.

    Parameters
    ----------
    result : Fit, DataFrame, Series, or dict of tables
        A fit gives CSV its rates, GeoPackage its rates by area, and a workbook all its tables and notes.
        A dict gives a sheet or a layer for each table.
    path : path-like
        Ending in `.csv`, `.xlsx` or `.gpkg`, or for a fit's report, which needs no network, in `.html`.
    shapes, id : GeoDataFrame and str, optional
        For a GeoPackage or a report. By default the result's own, or the US map if the ids are FIPS codes.
    area : str, optional
        A table's column of ids, if they are not its index.
    minimal : bool, optional
        For a fit, as in `Fit.save`: if true, its rows are numbered from 0, and its areas are named only by the map.
        By default, writing a row for each person gives a warning.
    title : str, optional
        A report's title.
    age, standard, time : optional
        For a report: the column of age bands to adjust for, the standard as in `al.standardize`, and the column to
        show a trend along. By default, columns of the model that are named like an age or a year.
    withhold : int
        In a report, show no count below this, nor any unsmoothed rate that rests on one.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError("The result comes first and the file second, as in al.export(fit, 'rates.xlsx').")
    suffix = Path(path).suffix.lower()
    require_choice("file ending", suffix, [*writers.BY_ENDING, *[".html"] * isinstance(result, Fit)])
    privacy.require_minimal(minimal)
    if isinstance(result, Fit):
        if minimal is None and suffix in (".html", ".gpkg"):  # no rows here, but the `name` column may be people's
            minimal = privacy.holds_people(result)
        result = privacy.to_write(result, minimal)
    elif minimal:
        raise InputError(
            "minimal=True needs a Fit, which knows the columns that its model uses. Of a table, export "
            "table[columns].reset_index(drop=True)."
        )
    if suffix == ".html":
        if result.area is None:
            text = page_without_areas(result, title)
        else:
            time = model_column(result) if time is None else column(result._table, time).name
            text = page(Atlas(result, measure_of(result, age, standard), time, (), withhold), shapes, id, title)
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8")
        return
    if (title, age, time, withhold) != (None, None, None, 0):
        raise InputError(
            "title=, age=, time= and withhold= are for a report, whose file ends in .html. For a table of adjusted "
            "rates, export fit.area_rates(age=...)."
        )
    if isinstance(result, Fit):
        tables, area = _tables_of(result, suffix), result.area
        shapes = result.shapes if shapes is None else shapes
    else:
        tables = dict(result) if isinstance(result, Mapping) else {"table": result}
    if not tables or (suffix == ".csv" and len(tables) > 1):
        raise InputError(
            f"There are {len(tables)} tables to write. A CSV file holds one; use .xlsx or .gpkg for several."
        )
    flat = {}
    for name, table in tables.items():
        table, key = _flattened(table, area, strict=not isinstance(result, Fit))
        flat[str(name)] = _with_shapes(table, key, shapes, id) if suffix == ".gpkg" else _without_shapes(table)
    with replacing(path) as temporary:
        writers.BY_ENDING[suffix](flat, temporary)


def _tables_of(fit: Fit, suffix: str) -> dict[str, pd.DataFrame]:
    rates = {} if suffix == ".gpkg" else {"rates": fit.rates()}
    if rates and (ids := fit.row_areas()) is not None and ids.name not in fit.rates().index.names:
        table, data = rates["rates"], fit.data
        if ids.duplicated().any() and fit.family != COX:  # say which year, age and so on each row is
            taken = *table, *table.index.names, ids.name
            for place, name in enumerate(name for name in privacy.predictor_columns(fit) if name not in taken):
                table.insert(place, name, data[name].array)
        table.insert(0, ids.name, ids.array, allow_duplicates=True)
    areas = {"areas": fit.area_rates()} if suffix == ".gpkg" or (suffix == ".xlsx" and fit.area is not None) else {}
    tables = {
        name: table.rename_axis("row") if table.index.names == [None] else table
        for name, table in (rates | areas).items()
    }
    for table in tables.values():
        table.attrs["simulated"] = fit.simulated
    if suffix != ".xlsx":
        return tables
    about = [("formula", fit.formula), ("family", fit.family), ("method", fit.method), ("seed", str(fit.seed))]
    about += [("data", SIMULATED)] * fit.simulated
    about += [("warning", text) for text in fit.warnings] + [("note", text) for text in fit.notes]
    effects = {term: fit.effect(term) for term in fit.terms}
    summary = {"summary": fit.summary().rename_axis("parameter")}
    return {"about": pd.DataFrame(about, columns=["item", "value"])} | summary | tables | effects


def _flattened(table: Any, area: str | None, strict: bool) -> tuple[pd.DataFrame, str | None]:
    """Turn the index into columns, write ids as text, and return the name of the column of areas."""
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"Cannot export a {type(table).__name__}. Give a Fit, a DataFrame, a Series or a dict of tables."
        )
    simulated, ids = table.attrs.get("simulated") and "simulated" not in table.columns, []
    if table.index.names != [None] or not table.index.equals(pd.RangeIndex(len(table))):
        # Of several levels, such as year and area, the areas are the one with most values.
        widest = int(np.argmax(table.index.levshape)) if table.index.nlevels > 1 else 0
        numbered = table.index.names in ([None], ["row"]) and pd.api.types.is_integer_dtype(table.index)
        table = table.reset_index(
            names="row" if numbered else "id" if table.index.names == [None] else None, allow_duplicates=True
        )
        ids = [] if numbered else [widest]
    table = table.copy()
    if area is not None and (strict or area in table.columns):
        column(table.loc[:, ~table.columns.duplicated()], area)
        ids = [list(table.columns).index(area)]
    for place in ids:
        table.isetitem(place, table.iloc[:, place].astype(object).map(spelling, na_action="ignore"))
    labels = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in table.columns]
    table.columns = writers.unique_names(labels)
    return table.assign(simulated=True) if simulated else table, table.columns[ids[0]] if ids else None


def _without_shapes(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(table.drop(columns=table.select_dtypes("geometry").columns))


def _with_shapes(table: pd.DataFrame, key: str | None, shapes: Any, id: str | None) -> gpd.GeoDataFrame:
    if isinstance(table, gpd.GeoDataFrame) and shapes is None:
        return table
    if key is None:
        raise InputError("A GeoPackage needs to know each row's area. Name the column of ids with area=.")
    codes, ids = distinct(table[key], f"Column {key!r}")
    outlines = shapes_for(ids, shapes, id)
    positions = match(ids, outlines.index).positions
    if (positions < 0).any():
        warn(f"Wrote {counted(np.sum(positions < 0), 'area')} with no shape: {listed(ids[positions < 0], 10)}.")
    geometry = outlines.geometry.array.take(positions[codes], allow_fill=True)
    return gpd.GeoDataFrame(_without_shapes(table), geometry=geometry, crs=outlines.crs)
