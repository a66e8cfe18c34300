"""Reading a file that describes neighbors, as polygons or as an edge list."""

import re
import unicodedata
from contextlib import suppress

import numpy as np
import pandas as pd

from ...errors import InputError, counted, listed, warn
from ..files.archives import unpack
from ..files.encodings import to_utf8
from ..files.opening import ZIP_SIGNATURE, File
from ..files.unsupported_formats import refuse_unsupported
from ..tables.column_types import TextColumn
from ..tables.layout import NUMBER_LIKE, Cells
from ..tables.reading import read_cells
from . import gal_inla, gwt_geobugs, matrices
from .edge_lists import WEIGHT_NAMES
from .map_files import is_map, read_map
from .parquet import PARQUET_SIGNATURE, read_parquet

# The Census's older layout names a county on its first line only.
_CENSUS = re.compile(rb'(?m)^ *[\t,;] *[\t,;].*[\t,;] *"?\d{4,5}"? *\r?$')
_HEADER_WORDS = re.compile(r"(?i)area|neighbo|from|^to$|source|target|focal|^id|node|region|county|geoid|fips|weight")
# The signatures of unsupported formats, each with its name and how to convert it.
_UNSUPPORTED = {
    rb"VERSION@\d|\w+;[^\n]*\n(?s:.{1,3})\0": "an ArcGIS weights file (.swm). Export it with Convert Spatial Weights "
    "Matrix to Table, or convert it with libpysal.io.open(path).read(), whose result al.neighbors takes",
    rb"MATLAB \d": "a MATLAB file. Read the matrix with scipy.io.loadmat, and write it with scipy.io.mmwrite",
    rb"\x93NUMPY": "a NumPy array. Pass pandas.DataFrame(numpy.load(path), ids, ids)",
    rb"RD[XA][23]\n|X\n\0\0\0[\2\3]": "an R data file. In R, write neighbors with spdep::write.nb.gal, or a map with "
    "sf::st_write(map, 'map.gpkg')",
    rb"\s*map: *\d+\s": "a GeoBUGS map. In GeoBUGS, choose Map, Adjacency Tool and then adj matrix, and save that text",
    rb"(?i)version \d+\s+charset|!table\s": "a MapInfo file. Open it with geopandas.read_file, and pass that",
    rb'(?s).{0,1000}\{\s*"type"\s*:\s*"(?:FeatureCollection|Topology)"': "a map in JSON with other text before it. "
    "Delete all that precedes the first {, and follows the last }",
    rb"(?s).{0,1000}<svg\b": "an SVG picture. Use the map that it was drawn from, as a shapefile or GeoJSON",
    rb"(?s).{0,2000}opengis\.net/gml": "GML. Open it in a GIS, and save it as a GeoPackage or GeoJSON",
}


def read_graph_file(file: File, layer: str | None = None, encoding: str | None = None) -> pd.DataFrame:
    """Return the polygons or the edge list that a file holds. Its format is judged by its content."""
    if is_map(file) or is_map(file := unpack(file)):
        return read_map(file, layer)
    if file.content.startswith(PARQUET_SIGNATURE):
        return read_parquet(file)
    refuse_unsupported(file, _UNSUPPORTED)
    if not file.content.startswith(ZIP_SIGNATURE):
        census = bool(_CENSUS.search(file.content[:5000])) or b"Neighbor GEOID" in file.content[:5000]
        text = unicodedata.normalize("NFC", to_utf8(file, encoding, western=census).decode())
        if text[:100].lstrip().lower().startswith(matrices.MARKET_SIGNATURE):
            return matrices.read_market(text, file.name)
        if gwt_geobugs.is_bugs(text):
            return gwt_geobugs.read_bugs(text, file.name)
        if gwt_geobugs.is_gwt(text):
            return _with_integer_ids(gwt_geobugs.read_gwt(text, file.name))
        if gal_inla.is_neighbor_list(text):
            return gal_inla.read(text, file.name)
        file = file._replace(content=text.encode())
    cells = read_cells(file, header=-1, sheet=layer, ragged=True)[0]
    if len(cells.columns) == 1 and cells.separator is not None:  # rows of unequal length, parted by spaces
        with suppress(InputError):
            cells = read_cells(file, separator=" ", header=-1, ragged=True)[0]
    table = _as_text(cells)
    matrix = matrices.read_full(table, file.name)
    return _edge_list(table, cells.lines, file.name) if matrix is None else _with_integer_ids(matrix)


def _as_text(cells: Cells) -> pd.DataFrame:
    columns = [TextColumn("", column, None, (), {}, as_text=True).to_text() for column in cells.columns]
    return pd.DataFrame(dict(enumerate(columns)), dtype=object)


def _edge_list(edges: pd.DataFrame, lines: np.ndarray, name: str) -> pd.DataFrame:
    """Find the header, if there is one, and name the columns."""
    if edges.shape[1] < 2:
        raise InputError(
            f"{name} is not a map, a graph file such as GAL, a square matrix, or an edge list with two columns of ids."
        )
    first, below = edges.iloc[0].fillna(""), edges.iloc[1:]
    digits = first.str.fullmatch(r"[0-9.]+")
    if edges.shape[1] >= 4 and digits.sum() == 2:  # the Census's older layout: two names and two codes
        area, neighbor = sorted((edges[at] for at in edges.columns[digits]), key=pd.Series.count)
        return pd.DataFrame({"area": area.ffill(), "neighbor": neighbor})
    is_row = digits.any() or below.isin(set(first)).any(axis=None) or (first == "").iloc[1:].any()
    in_doubt = not is_row and not first.str.contains(_HEADER_WORDS).any()
    if in_doubt and not below[1].str.fullmatch(r"[0-9.]+", na=True).all():
        warn(
            f"The first line of {name} ({', '.join(first)}) was taken for a header. If it is a pair, add a "
            "header above it."
        )
    if is_row:
        binary = len(edges) > 2 and edges[[0, 1]].isin(["0", "1"]).all(axis=None)
        if edges.shape[1] > 2 and (edges.shape[1] > 3 or binary or not NUMBER_LIKE.fullmatch(first[2])):
            raise InputError(
                f"{name} has {edges.shape[1]} columns and no header. For an edge list, add one, naming 'area' and "
                f"'neighbor'. A matrix must be square and all numbers; this has {counted(len(edges), 'line')}."
            )
        edges.columns = ["area", "neighbor", "weight"][: edges.shape[1]]
    else:
        edges = below.set_axis(list(first), axis=1).set_axis(lines[1:]).drop(columns="", errors="ignore")
    if edges.columns.has_duplicates:
        raise InputError(f"The header of {name} repeats a name: {listed(edges.columns)}. Give each column its own.")
    for title, values in edges.items():
        if str(title).lower() in WEIGHT_NAMES:
            edges[title] = pd.to_numeric(values.str.replace(",", "."), errors="coerce")
    return _with_integer_ids(edges)


def _with_integer_ids(edges: pd.DataFrame) -> pd.DataFrame:
    """Keep ids as text, since 101.10 is not 101.1, unless they are all plain whole numbers."""
    ids = edges.select_dtypes(object)
    if len(ids.columns) and ids.stack().str.fullmatch(r"0|[1-9][0-9]{0,14}").all():
        edges[ids.columns] = ids.astype("Int64")
    return edges
