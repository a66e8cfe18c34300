"""Writing a pandas index as JSON and back, with its types, and without pickle."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..inputs.columns.dtypes import plain


def _encode_value(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, tuple):
        return {"tuple": [_encode_value(item) for item in value]}
    if isinstance(value, datetime.datetime):
        return {"timestamp": value.isoformat()}
    if isinstance(value, datetime.date):
        return {"date": value.isoformat()}
    if isinstance(value, datetime.timedelta):
        return {"timedelta": pd.Timedelta(value).value}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    if isinstance(value, pd.Interval):
        return {"interval": [_encode_value(value.left), _encode_value(value.right), value.closed]}
    raise InputError(f"Cannot save the label {value!r}, a {type(value).__name__}. Use text, numbers or dates.")


_DECODERS: dict[str, Any] = {
    "tuple": lambda items: tuple(map(_decode_value, items)),
    "timestamp": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "timedelta": pd.Timedelta,
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "interval": lambda parts: pd.Interval(*map(_decode_value, parts)),
}


def _decode_value(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    return _DECODERS[kind](content)


def encode(index: pd.Index) -> dict[str, Any]:
    """Describe an index in plain values."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [encode(index.get_level_values(level)) for level in range(index.nlevels)]}
    name = {"name": _encode_value(index.name)}
    if isinstance(index, pd.RangeIndex):
        return name | {"range": [index.start, index.stop, index.step]}
    if isinstance(index.dtype, pd.ArrowDtype) or index.inferred_type in ("decimal", "bytes"):
        index = pd.Index(plain(index.to_series()))
    if isinstance(index, pd.CategoricalIndex):
        return name | {"categories": encode(index.categories), "codes": index.codes.tolist(), "ordered": index.ordered}
    return name | {"dtype": str(index.dtype), "values": [_encode_value(value) for value in index]}


def decode(stored: dict[str, Any]) -> pd.Index:
    """Rebuild the index that `encode` described."""
    if "levels" in stored:
        return pd.MultiIndex.from_arrays([decode(level) for level in stored["levels"]])
    name = _decode_value(stored["name"])
    if "range" in stored:
        return pd.RangeIndex(*stored["range"], name=name)
    if "categories" in stored:
        values = pd.Categorical.from_codes(stored["codes"], decode(stored["categories"]), stored["ordered"])
        return pd.CategoricalIndex(values, name=name)
    return pd.Index(
        [_decode_value(value) for value in stored["values"]], stored["dtype"], name=name, tupleize_cols=False
    )
