"""The ways in which readers and databases store one column, for tests that the way does not matter."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa


def arrow(values, kind=None):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values.tolist(), kind)), values.index)


def decimals(values):
    return values.map(lambda value: Decimal(str(value)))


def dictionary(values):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values.tolist()).dictionary_encode()), values.index)


def narrowest(values, kind):
    return pd.to_numeric(values, downcast=kind)


WHOLE = {
    "narrow": lambda values: narrowest(values, "integer"),
    "unsigned": lambda values: narrowest(values, "unsigned"),
    "nullable": lambda values: narrowest(values.astype("Int64"), "integer"),
    "arrow": lambda values: arrow(values, pa.from_numpy_dtype(narrowest(values, "integer").dtype)),
    "float": lambda values: values.astype(float),
    "float32": lambda values: values.astype(np.float32),
    "decimal": decimals,
    "object": lambda values: values.astype(object),
    "sparse": lambda values: values.astype(pd.SparseDtype(int, 0)),
}
FRACTIONAL = {  # for values that a float32 holds exactly
    "float32": lambda values: values.astype(np.float32),
    "float16": lambda values: values.astype(np.float16),
    "nullable": lambda values: values.astype("Float32"),
    "arrow": lambda values: arrow(values, pa.float32()),
    "decimal": decimals,
    "arrow decimal": lambda values: arrow(decimals(values)),
    "object": lambda values: values.astype(object),
}
TEXT = {
    "string": lambda values: values.astype("string"),
    "arrow string": lambda values: values.astype("string[pyarrow]"),
    "arrow": lambda values: arrow(values, pa.large_string()),
    "dictionary": dictionary,
    "category": lambda values: values.astype("category"),
    "category of strings": lambda values: values.astype("string").astype("category"),
    "category of arrow": lambda values: arrow(values).astype("category"),
    "bytes": lambda values: values.map(str.encode),
}
BOOLEAN = {
    "nullable": lambda values: values.astype("boolean"),
    "arrow": arrow,
    "object": lambda values: values.astype(object),
    "int8": lambda values: values.astype(np.int8),
    "float": lambda values: values.astype(float),
}
BY_KIND = {"i": WHOLE, "f": FRACTIONAL, "O": TEXT, "b": BOOLEAN}


def stored_otherwise(data, rng):
    """Return the table with each column in a random other type."""
    ways = {name: list(BY_KIND[values.dtype.kind].values()) for name, values in data.items()}
    return data.assign(**{name: own[rng.integers(len(own))](data[name]) for name, own in ways.items()})
