"""Reading files that describe neighbors. Each reader returns an edge list, or polygons."""

import csv
import io
import re
from pathlib import Path

import geopandas as gpd
import pandas as pd

from ..errors import InputError
from .tables import read_table
from .text import read_text

# How shapefiles, zip archives, GeoPackages, FlatGeobuf and JSON begin.
_MAP_MARKS = (b"\x00\x00\x27\x0a", b"PK\x03\x04", b"SQLite format 3", b"fgb", b"{")
_CENSUS_TABS = re.compile(r'[^\t\n]*\t"?\d{4,5}"?\t[^\t\n]*\t"?\d{4,5}"?\n\t\t')


def read_map(path: Path) -> gpd.GeoDataFrame:
    """Read polygons in any format that GDAL knows."""
    try:
        return gpd.read_file(path)
    except RuntimeError as error:
        raise InputError(f"{path.name} could not be read as a map: {error}") from error


def read_graph_file(path: Path) -> pd.DataFrame:
    """Read polygons, a Census adjacency file or an edge list, judged by content."""
    with path.open("rb") as file:
        if file.read(64).removeprefix(b"\xef\xbb\xbf").lstrip().startswith(_MAP_MARKS):
            return read_map(path)
    text = read_text(path)
    if _CENSUS_TABS.match(text):
        rows = [row for row in csv.reader(io.StringIO(text), delimiter="\t") if row]
        if any(len(row) != 4 for row in rows):
            raise InputError(f"{path.name} begins as a Census adjacency file, but not every line has four fields.")
        edges = pd.DataFrame(rows)[[1, 3]]
        return pd.DataFrame({"area": edges[1].mask(edges[1] == "").ffill(), "neighbor": edges[3]})
    return read_table(path)
