"""Reading a file that describes neighbors, as polygons or as an edge list."""

import re

import pandas as pd

from ..errors import InputError, listed, warn
from . import neighbor_lists
from .column_types import TextColumn
from .files import ZIP_MARK, File
from .layout import NUMBER_LIKE, Cells
from .map_files import is_map, read_map
from .tables import read_cells
from .text import to_utf8

# The Census's older layout names a county on its first line only.
_CENSUS = re.compile(rb'(?m)^ *[\t,;] *[\t,;].*[\t,;] *"?\d{4,5}"? *\r?$')
_HEADER_WORDS = re.compile(r"(?i)area|neighbo|from|^to$|source|target|focal|^id|node|region|county|geoid|fips|weight")


def read_graph_file(file: File, layer: str | None = None, encoding: str | None = None) -> pd.DataFrame:
    """Read polygons, GAL, an INLA graph, a Census adjacency file or an edge list, judged by content."""
    if is_map(file):
        return read_map(file, layer)
    if not file.content.startswith(ZIP_MARK):
        census = bool(_CENSUS.search(file.content[:5000])) or b"Neighbor GEOID" in file.content[:5000]
        file = file._replace(content=to_utf8(file, encoding, western=census))
        if neighbor_lists.is_neighbor_list(text := file.content.decode()):
            return neighbor_lists.read(text, file.name)
    return _edge_list(read_cells(file, header=-1, sheet=layer, ragged=True)[0], file.name)


def _edge_list(cells: Cells, name: str) -> pd.DataFrame:
    """Keep ids as text, since 101.10 is not 101.1, unless they are all plain whole numbers."""
    columns = [TextColumn("", column, None, (), {}, as_text=True).words() for column in cells.columns]
    edges = pd.DataFrame(dict(enumerate(columns)))
    if edges.shape[1] < 2:
        raise InputError(f"{name} is not a map, a GAL or INLA graph, or an edge list with two columns of ids.")
    first, below = edges.iloc[0].fillna(""), edges.iloc[1:]
    digits = first.str.fullmatch(r"[0-9.]+")
    if edges.shape[1] >= 4 and digits.sum() == 2:  # the Census's older layout: two names and two codes
        area, neighbor = sorted((edges[at] for at in edges.columns[digits]), key=pd.Series.count)
        return pd.DataFrame({"area": area.ffill(), "neighbor": neighbor})
    is_row = digits.any() or below.isin(set(first)).any(axis=None) or (first == "").iloc[1:].any()
    if (
        not is_row
        and not first.str.contains(_HEADER_WORDS).any()
        and not below[1].str.fullmatch(r"[0-9.]+", na=True).all()
    ):
        warn(
            f"The first line of {name} ({', '.join(first)}) was taken for a header. If it is a pair, add a "
            "header above it."
        )
    if is_row:
        if edges.shape[1] > 2 and (edges.shape[1] > 3 or not NUMBER_LIKE.fullmatch(first[2])):
            raise InputError(
                f"{name} has {edges.shape[1]} columns and no header. Add one, naming 'area' and 'neighbor'."
            )
        edges.columns = ["area", "neighbor", "weight"][: edges.shape[1]]
    else:
        edges = below.set_axis(list(first), axis=1).set_axis(cells.lines[1:]).drop(columns="", errors="ignore")
    if edges.columns.has_duplicates:
        raise InputError(f"The header of {name} repeats a name: {listed(edges.columns)}. Give each column its own.")
    for title, values in edges.items():
        if str(title).lower() == "weight":
            edges[title] = pd.to_numeric(values.str.replace(",", "."), errors="coerce")
    ids = edges.select_dtypes(object)
    if ids.stack().str.fullmatch(r"0|[1-9][0-9]{0,14}").all():
        edges[ids.columns] = ids.astype("Int64")
    return edges
