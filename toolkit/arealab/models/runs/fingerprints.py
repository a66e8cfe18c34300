"""Digests of all that a result depends on, so that saved work is reused only for the same request."""

import hashlib
from collections.abc import Iterable, Mapping
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import pandas as pd

from ... import __version__
from ...results import stored_table


def fingerprint(parts: Iterable[Any]) -> str:
    """Digest some values, and the release. The same values give the same digest in any process."""
    digest = hashlib.sha256(__version__.encode())
    for part in parts:
        digest.update(_content(part))
    return digest.hexdigest()


def _content(value: Any) -> Any:
    """Return a value as bytes. A repr would cut a table short, and would tell only a function's name and address."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return np.ascontiguousarray(value, float).data
    if hasattr(value, "cardinalities"):  # a graph
        value = value.adjacency
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index | np.ndarray):
        table = stored_table.keep(pd.DataFrame(value))
        return repr(table.dtypes.to_dict()).encode() + pd.util.hash_pandas_object(table).to_numpy().tobytes()
    pieces = _pieces(value)
    return (repr(value) if pieces is None else fingerprint(pieces)).encode()


def _pieces(value: Any) -> Iterable[Any] | None:
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: repr(item[0]))
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, list | tuple):
        return [piece for item in value for piece in (item, ",")]
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, FunctionType):
        return value.__qualname__, value.__code__, value.__defaults__, value.__kwdefaults__
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    return None
