"""The allowlist for expressions in a saved fit: arithmetic and summaries, so that a file cannot run other code."""

import ast
from collections.abc import Collection
from typing import Any

import numpy as np

from ...errors import InputError
from .expressions import NAMES, Column, columns_in, parse

_SUMMARIES = {"mean", "median", "std", "var", "min", "max", "sum", "quantile", "unique", "round", "clip", "where"}
_FUNCTIONS = {*NAMES, "abs", "round", "pow", "min", "max", "sum", "len", "float", "int", "str", "bool"}
_NUMPY = _SUMMARIES | {"average", "percentile", "ptp", "digitize", "isin", "select", "interp", "searchsorted"}
_NUMPY |= {f"nan{name}" for name in ("mean", "median", "std", "min", "max", "quantile", "percentile")}
_NUMPY |= {"pi", "e", "inf", "amin", "amax", "array", "float64", "int64"}
_NUMPY |= {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
# apply, agg and transform are left out, since they can call any method by its name.
_METHODS = _SUMMARIES | {"rank", "abs", "pow", "between", "isin", "astype", "map", "mask", "fillna", "replace", "mode"}
_METHODS |= {"count", "size", "nunique", "value_counts", "groupby", "values", "to_numpy", "iloc", "loc"}
_METHODS |= {"add", "sub", "mul", "div", "eq", "ne", "lt", "le", "gt", "ge"}
_METHODS |= {"dt", "year", "quarter", "month", "day", "dayofweek", "dayofyear", "hour", "days", "total_seconds"}
_METHODS |= {"str", "startswith", "endswith", "lower", "upper", "strip", "len", "cat", "codes"}
_SYNTAX = (
    *(Column, ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.Subscript, ast.Slice, ast.Call, ast.keyword, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


def require_harmless(text: str, columns: Collection[Any]) -> None:
    """Raise an `InputError` unless every function, method and piece of syntax in an expression is a listed one."""
    try:
        tree = parse(text, columns)
        harmless = _harmless(tree) and all(name in columns for name in columns_in(tree))
    except InputError:
        harmless = False
    if not harmless:
        raise InputError(
            f"To predict from this saved fit would run {text!r}, and code from a file is never run. "
            "Fit the model again, or work that covariate out as a column before fitting."
        )


def _harmless(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        if type(node.value) is ast.Name and node.value.id == "np":
            return node.attr in _NUMPY
        if type(node.value) is ast.Name and node.value.id == "contr":
            return not node.attr.startswith("_")
        return node.attr in _METHODS and _harmless(node.value)
    if type(node) is ast.Name:
        return node.id in _FUNCTIONS - {"np", "contr"}
    return isinstance(node, _SYNTAX) and all(map(_harmless, ast.iter_child_nodes(node)))
