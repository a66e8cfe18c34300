"""Reading files whose columns have types: Parquet, Feather, Stata, SAS and SPSS.

They are converted to `Cells`, so that ids, suppression marks and options work as they do in a CSV file.
"""

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import listed, warn
from ..files.opening import File, as_input_error
from ..limits import require_within
from . import column_names, number_formats, suppression_marks
from .delimited import SPACES
from .layout import Cells

# Each format's first bytes, its name, and pyreadstat's reader for it.
_FORMATS = (
    (rb"PAR1[\x00-\x1f]", "Parquet", ""),
    (rb"ARROW1\x00\x00", "Feather", ""),
    (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00", "Stata", "read_dta"),
    (rb"\x00{12}\xc2\xea\x81\x60", "SAS", "read_sas7bdat"),
    (rb"HEADER RECORD\*{7}LIB", "SAS transport", "read_xport"),
    (rb"\$FL[23]@\(#\)", "SPSS", "read_sav"),
)
_ZERO_PADDED = re.compile(r"[ZN](\d\d?)\.?0?|%0(\d\d?)\.0f")  # as SAS, SPSS and Stata show a code's leading zeros
_NO_ANSWER = re.compile(r"(?i)missing|unknown|refused|not (?:known|stated|asked|a[pv])|n.t know|no answer|inapplicable")


def format_of(file: File) -> tuple[str, str] | None:
    """Return the name of the file's format and of its reader, if it is one of these."""
    return next(((name, reader) for signature, name, reader in _FORMATS if re.match(signature, file.content)), None)


def split(file: File, kind: str, reader: str, encoding: str | None) -> Cells:
    """Return a file's columns as text. Numbers are also kept in `stored`, and dates and categories in `typed`."""
    fix = "Download or save it again, or name its encoding=." if reader else "Download or save it again."
    # Arrow's and ReadStat's errors share no base class.
    with as_input_error(f"{file.name} is a {kind} file that cannot be read", fix, Exception):
        table, metadata = _read_statistical(file, reader, encoding) if reader else (_read_arrow(file, kind), None)
        table.validate(full=True)
        return _as_cells(table, metadata)


def _require_size(rows: int, columns: int, name: str) -> None:
    for kind, amount in (("rows", rows), ("columns", columns), ("values", rows * columns)):
        require_within(kind, amount, name)


def _read_arrow(file: File, kind: str) -> pa.Table:
    import pyarrow.dataset

    layout = pyarrow.dataset.ParquetFileFormat() if kind == "Parquet" else pyarrow.dataset.IpcFileFormat()
    source = layout.make_fragment(pa.py_buffer(file.content))
    _require_size(source.count_rows(), len(source.physical_schema), file.name)
    # Repeated text compresses to almost nothing, so the unpacked size is checked while reading.
    batches, size = [], 0
    for batch in source.to_batches(batch_size=8192, batch_readahead=0, use_threads=False):
        require_within("bytes", size := size + _unpacked_size(batch), f"{file.name}, unpacked,")
        batches.append(batch)
    table = pa.Table.from_batches(batches, source.physical_schema)
    integers = [field.name for field in table.schema if pa.types.is_integer(field.type)]
    return table.drop_columns([name for name in integers if name == "__index_level_0__"])  # pandas' row numbers


def _unpacked_size(batch: pa.RecordBatch) -> int:
    size = 0
    for column in batch.columns:
        if pa.types.is_dictionary(column.type) and _is_text(column.type.value_type):
            size += pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
        else:
            size += column.nbytes
    return size


def _read_statistical(file: File, reader: str, encoding: str | None) -> tuple[pa.Table, Any]:
    import pyreadstat

    def read(**options: Any) -> tuple[pd.DataFrame, Any]:
        return getattr(pyreadstat, reader)(io.BytesIO(file.content), encoding=encoding, **options)

    try:
        metadata = read(metadataonly=True)[1]
        _require_size(metadata.number_rows or 0, metadata.number_columns, file.name)
        frame, metadata = read()
    except UnicodeDecodeError:
        if encoding is not None:
            raise
        warn(f"Read {file.name} as cp1252, since it is not UTF-8. If names look wrong, name the encoding=.")
        return _read_statistical(file, reader, "cp1252")
    return pa.Table.from_pandas(frame, preserve_index=False), metadata


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def _as_cells(table: pa.Table, metadata: Any) -> Cells:
    names: list[str] = []
    columns, stored, typed = [], {}, {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        texts, numbers = _as_text(column, metadata.original_variable_types.get(name) if metadata else None)
        labels = metadata.variable_value_labels.get(name) if metadata else None
        categories = None
        if labels and numbers is not None:
            texts, numbers, categories = _apply_labels(name, texts, numbers, labels)
        # Keep an id's codes for joining to the map, and put its value labels in a second column.
        keep_codes = categories is not None and (column_names.may_be_id(name) or _labels_repeat(categories, numbers))
        if categories is not None and not keep_codes:
            typed[name], texts, numbers = categories, _as_text(pa.chunked_array([categories]))[0], None
        elif numbers is None and _keeps_its_type(name, column, texts):
            typed[name] = column.to_pandas(date_as_object=False).array
        if numbers is not None:
            stored[len(names)] = numbers
        names.append(name)
        columns.append(texts)
        if keep_codes:
            names.append(f"{name}_label")
            columns.append(_as_text(pa.chunked_array([categories]))[0])
    described = {name: label for name, label in (metadata.column_names_to_labels if metadata else {}).items() if label}
    return Cells(names, columns, np.arange(1, len(table) + 1), None, stored, 0, labels=described, typed=typed)


def _as_text(column: pa.ChunkedArray, shown: str | None = None) -> tuple[pa.ChunkedArray, np.ndarray | None]:
    """Return a column as text and, if it is numeric, as floats. `shown` is its display format, such as SAS's Z5."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _as_text(column.cast(kind.value_type))[0], None
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # Converting through text keeps a float32's 0.1 from becoming 0.100000001.
        wide = column if pa.types.is_integer(kind) or pa.types.is_float64(kind) else column.cast(pa.string())
        numbers = wide.cast(pa.float64(), safe=False).to_numpy()
        if not pa.types.is_integer(kind):
            column = pa.chunked_array([pa.array(numbers, from_pandas=True)])
            if np.all((numbers == np.floor(numbers)) & (np.abs(numbers) < 2**53) | np.isnan(numbers)):
                column = column.cast(pa.int64())
        texts = column.cast(pa.string())
        if (padded := _ZERO_PADDED.fullmatch(shown or "")) and not (numbers < 0).any():
            texts = pc.utf8_lpad(texts, int(padded[1] or padded[2]), "0")
        return texts.fill_null(""), numbers
    try:
        return pc.utf8_trim(column.cast(pa.string()).fill_null(""), SPACES), None
    except pa.ArrowException:  # lists, shapes and the like
        return pa.chunked_array([pa.repeat("", len(column))]), None


def _keeps_its_type(name: str, column: pa.ChunkedArray, texts: pa.ChunkedArray) -> bool:
    """Whether to keep the stored type: true for dates, categories and the like, and for digits stored as text."""
    kind = column.type
    if not _is_text(kind.value_type if pa.types.is_dictionary(kind) else kind):
        return not pa.types.is_null(kind)
    distinct = texts.unique()
    numeric = number_formats.matches(distinct, r"^[\d.]+$")
    if column_names.is_measure(name) and numeric.any():
        return False
    return bool(pa.types.is_dictionary(kind) or (numeric.all() and len(distinct)))


def _labels_repeat(categories: pd.Categorical, numbers: Any) -> bool:
    """Whether two different codes have the same value label."""
    return len(categories.categories) < len(np.unique(numbers[~np.isnan(numbers)]))


def _apply_labels(
    name: str, texts: pa.ChunkedArray, numbers: np.ndarray, labels: Mapping[Any, str]
) -> tuple[pa.ChunkedArray, np.ndarray, pd.Categorical | None]:
    """Return the texts, the numbers and, if every value has a label, the categories.

    Otherwise the column stays numeric, and labels such as 99 = "Refused" make their values missing or suppressed.
    """
    codes = np.unique(numbers[~np.isnan(numbers)]).tolist()
    used = {code: labels[code].strip() for code in codes if code in labels}
    suppressed = {code for code, label in used.items() if re.search(f"(?i){suppression_marks.BOUNDS}|suppress", label)}
    empty = {code for code, label in used.items() if _NO_ANSWER.search(label)}
    no_value = empty | (suppressed if column_names.is_count(name) else set())
    if len(used) == len(codes) and set(codes) - no_value:
        return texts, numbers, pd.Categorical(pd.Series(numbers).map(used), list(dict.fromkeys(used.values())))
    for code in no_value:
        label = used.pop(code)
        if code in empty:
            warn(f"In column {name!r}, {code:g} is labelled {label!r}, and was read as missing.")
        text = "" if code in empty else label if re.search(f"(?i){suppression_marks.BOUNDS}", label) else "Suppressed"
        texts, numbers = pc.if_else(numbers == code, text, texts), np.where(numbers == code, np.nan, numbers)
    if used:
        pairs = [f"{code:g} = {label}" for code, label in used.items()]
        warn(f"Column {name!r} was kept as numbers, since only some of its values have labels: {listed(pairs)}.")
    return texts, numbers, None
