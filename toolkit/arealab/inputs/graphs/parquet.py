"""Parquet that holds a map, as GeoParquet, or an edge list, as libpysal writes one."""

import io

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import shapely

from ...errors import InputError
from ..files.opening import File, as_input_error
from ..limits import require_within

PARQUET_SIGNATURE = b"PAR1"


def is_geoparquet(file: File) -> bool:
    """Return whether a file is Parquet that declares a column of shapes."""
    try:
        return file.content.startswith(PARQUET_SIGNATURE) and b"geo" in (_metadata(file).metadata or {})
    except (pa.ArrowException, OSError, ValueError):
        return False


def read_parquet(file: File) -> pd.DataFrame:
    """Return the shapes or the table, having checked their size."""
    shapes = is_geoparquet(file)
    errors = (pa.ArrowException, shapely.errors.ShapelyError, OSError, ValueError, LookupError, RuntimeError)
    with as_input_error(f"{file.name} is damaged Parquet", "Save or download it again.", *errors):
        metadata = _metadata(file)
        require_within("areas" if shapes else "rows", metadata.num_rows, file.name)
        require_within("values", metadata.num_rows * metadata.num_columns, file.name)
        unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        require_within("bytes", unpacked, f"{file.name}, unpacked,")
        table = (gpd if shapes else pd).read_parquet(io.BytesIO(file.content))
    if shapes:
        return table
    if any(str(name).lower() in ("geometry", "geom") for name in table):
        raise InputError(
            f"{file.name} has a column of shapes, but is not GeoParquet. Save it with GeoDataFrame.to_parquet."
        )
    return table.reset_index(drop=not any(table.index.names))


def _metadata(file: File) -> pyarrow.parquet.FileMetaData:
    return pyarrow.parquet.read_metadata(pa.BufferReader(file.content))
