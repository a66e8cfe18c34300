"""Evaluating an expression in a formula, such as `I(age - age.mean())`, on the fitted rows and on new rows.

The syntax tree is evaluated node by node. A node that summarizes the fitted rows (a mean, quantiles, a spline's knots)
is stored, and reused for new rows. An expression that still depends on other rows, such as `x.cumsum()`, cannot be used
for new rows. It is detected by evaluating subsets of the rows and checking whether their values change.
"""

import ast
import builtins
import re
from collections.abc import Collection
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from ... import r_hints
from ...errors import InputError, unknown
from .calendars import as_dates
from .dtypes import holds_dates, plain, widen_float32

QUOTED = re.compile(r"""`([^`]*)`|(?:\b[rbuf]{1,2})?(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')""")
NAMES: dict[str, Any] = TRANSFORMS | {
    "exp10": lambda x: 10.0**x,  # formulaic's is x ** 10
    # R's functions, with R's meanings.
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "sd": lambda x: np.std(x, ddof=1),
    "var": lambda x: np.var(x, ddof=1),
    "rank": lambda x: pd.Series(x).rank(),
    "quantile": lambda x, probs: np.quantile(x, probs),
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    **{name: getattr(np, name) for name in ("sqrt", "log1p", "sin", "cos", "floor", "mean", "median", "pi")},
    **{"ceiling": np.ceil, "ifelse": np.where, "TRUE": True, "FALSE": False},
}
MODULES = ("np", "contr")
TEST_ROWS = 50  # fitted rows used to check that an expression works row by row
_ROW_BY_ROW = "to work row by row, write (a < x) & (x < b), pmin(x, 65) or ifelse(condition, a, b)"
_OWN_SCOPE = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp, ast.JoinedStr)
_COLUMNS = (pd.Series, pd.DataFrame, pd.Index, np.ndarray, pd.api.extensions.ExtensionArray)


class Column(ast.Name):
    """A name in an expression that stands for a column, and so may be any text."""


def is_function(name: str) -> bool:
    """Whether a formula can call this name."""
    return callable(NAMES.get(name, getattr(builtins, name, None)))


def parse(text: str, columns: Collection[Any]) -> ast.expr:
    """Return the syntax tree, with each mention of a column as a `Column`."""
    quoted: dict[str, str] = {}

    def stand_in(found: re.Match[str]) -> str:
        if found[1] is None:
            return found[0]
        quoted[name := f"_quoted_{len(quoted)}_"] = found[1]
        return name

    def resolved(node: Any, local: frozenset[str], called: bool = False) -> Any:
        if isinstance(node, _OWN_SCOPE):
            bound = (each for each in ast.walk(node) if isinstance(getattr(each, "ctx", None), ast.Store))
            local |= {each.arg for each in ast.walk(node) if isinstance(each, ast.arg)}
            local |= {each.id for each in bound if isinstance(each, ast.Name)}
        if isinstance(node, ast.Name) and node.id not in local:
            if called and not is_function(node.id):
                raise unknown("function", node.id, NAMES, r_hints.FUNCTIONS.get(r_hints.folded(node.id)))
            is_column = node.id in columns or not (node.id in NAMES or node.id in ("float", "int", "str", "bool"))
            return Column(quoted.get(node.id, node.id), ast.Load()) if is_column and not called else node
        if isinstance(node, ast.Attribute):
            if not called and ast.unparse(node) in columns:  # R's names have dots in them
                return Column(ast.unparse(node), ast.Load())
            if ast.unparse(node.value) == "pd" and "pd" not in columns:
                raise InputError(f"A formula sees np, but not pd. Work out {text} as a column of the table first.")
            if ast.unparse(node.value) in MODULES and hasattr(NAMES[ast.unparse(node.value)], node.attr):
                return node
        if isinstance(node, ast.Compare) and _lacks_parentheses(node):
            raise InputError(
                f"In {text}, Python works out & and | before the comparison, unlike R. Put each condition in its own "
                "parentheses, as in (age > 65) & (sex == 1)."
            )
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and len(node.args) == 1:
            return Column(str(getattr(node.args[0], "value", "")), ast.Load())
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "C" and not all(map(_is_coding, node.args[1:2])):
            raise InputError(
                f"In {text}, the second argument must be a coding. For a reference level write C(x, Treatment('a')), "
                "and for effects that sum to zero C(x, contr.sum)."
            )
        for field, value in ast.iter_fields(node) if isinstance(node, ast.AST) else ():
            if isinstance(value, list):
                value[:] = [resolved(item, local) for item in value]
            else:
                setattr(node, field, resolved(value, local, field == "func"))
        return node

    try:
        return resolved(ast.parse(QUOTED.sub(stand_in, text).strip(), mode="eval").body, frozenset())
    except SyntaxError as error:
        raise InputError(f"Cannot read {text!r} as Python ({error.msg}).") from error


def _is_coding(node: ast.expr) -> bool:
    if isinstance(node, ast.Name):
        return node.id in NAMES
    return not isinstance(node, ast.Constant) or node.value is None


def _lacks_parentheses(comparison: ast.Compare) -> bool:
    """Detect `male & age > 65`, but not `(flags & 4) > 0` or a comparison of whole conditions."""
    return any(
        isinstance(side, ast.BinOp)
        and isinstance(side.op, ast.BitAnd | ast.BitOr)
        and not isinstance(side.left if place else side.right, ast.Compare)
        and not (place == 0 and isinstance(side.right, ast.Constant))
        for place, side in enumerate([comparison.left, *comparison.comparators])
    )


def columns_in(tree: ast.expr) -> list[str]:
    """List the columns that an expression reads."""
    return list(dict.fromkeys(node.id for node in ast.walk(tree) if isinstance(node, Column)))


class Expression:
    """An expression, with the summaries (such as means) that it computed from the fitted rows.

    Attributes
    ----------
    value
        Its value for those rows, as formulaic would give it: a column, several columns, or a factor.
    """

    _summaries: dict[ast.expr, Any]
    _states: dict[ast.expr, Any]  # of ranks, and of formulaic's own transforms

    def __init__(self, text: str, fitted: pd.DataFrame) -> None:
        self.text, self._tree = text, parse(text, fitted.columns)
        self._fitted = fitted = fitted[columns_in(self._tree)]
        self.value = self._learn(fitted)
        if as_array(self.value).shape[:1] != (len(fitted),):
            raise InputError(f"{text} does not give a value for each row, so it cannot be a covariate.")
        if (self._summaries or self._states) and as_array(self.value).dtype.kind == "f":
            # A sum's rounding error depends on row order and would change the draws, so summarize the sorted rows.
            as_given, order = (self._summaries, self._states), _canonical_order(fitted)
            with suppress(InputError):
                self._learn(fitted.iloc[order])
                if _same(as_array(steady := self._evaluate(fitted)), as_array(self.value)):
                    self.value = steady
                    return
            self._summaries, self._states = as_given

    def on(self, new: pd.DataFrame) -> Any:
        """Evaluate the expression on new rows, which must have the fitted columns and dtypes."""
        new, expected = new[self._fitted.columns], as_array(self.value)
        some, singly = _test_rows(expected)
        try:
            row_wise = all(
                _same(as_array(self._evaluate(self._fitted.iloc[rows])), expected[rows])
                for rows in (some[::-1], some[::2], *singly[:, None])
            )
        except InputError:
            row_wise = False
        if row_wise:
            value, both = self._evaluate(new), as_array(self._evaluate(pd.concat([self._fitted.iloc[some], new])))
            if _same(both[: len(some)], expected[some]) and _same(both[len(some) :], as_array(value)):
                return value
        raise InputError(
            f"{self.text} gives each row a value that depends on the other rows, so it has none for new rows. "
            "Work it out as a column of the table, and fit again."
        )

    def _learn(self, rows: pd.DataFrame) -> Any:
        self._summaries, self._states = {}, {}
        return self._evaluate(rows, learning=True)

    def _evaluate(self, rows: pd.DataFrame, learning: bool = False) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._value(self._tree, rows.reset_index(drop=True), learning)
        except InputError:
            raise
        except Exception as error:  # the formula's own code may raise anything
            reason = _ROW_BY_ROW if "truth value of" in str(error) else f"{type(error).__name__}: {error}"
            raise InputError(f"Cannot work out {self.text} ({reason}).") from error

    def _value(self, node: ast.expr, rows: pd.DataFrame, learning: bool) -> Any:
        if isinstance(node, Column):
            return widen_float32(rows[node.id]).copy()
        if node in self._summaries:
            return self._summaries[node]
        if isinstance(node, (*_OWN_SCOPE, ast.Name, ast.Constant)):
            return _run(
                node, {name: widen_float32(values) for name, values in rows.items() if not isinstance(node, ast.Name)}
            )
        step, children = _split_operands(node)
        operands = {name: self._value(child, rows, learning) for name, child in children.items()}
        called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
        if called == "C" and isinstance(first := children.get("_0"), Column):
            operands["_0"] = rows[first.id].copy()  # saved fits name its levels as they are stored
        if getattr(NAMES.get(called), "__is_stateful_transform__", False):
            stateful = partial(NAMES[called], _state=self._states.setdefault(node, {}))
            return _run(step, {name: _widened(value) for name, value in operands.items()} | {called: stateful})
        if called.rpartition(".")[2] == "rank" and operands and _kind(ranked := operands["_0"]) in "biuf":
            if learning:
                known, firsts = np.unique(np.asarray(ranked, float), return_index=True)
                self._states[node] = known, np.asarray(_run(step, operands))[firsts]
            else:  # a new value falls between the ranks of its neighbors
                return pd.Series(np.interp(np.asarray(ranked, float), *self._states[node]))
        value = _run_without_overflow(step, operands)
        if learning and columns_in(node) and _is_summary(value, len(rows)):
            self._summaries[node] = value
        return value


def _test_rows(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose fitted rows to evaluate as a subset, and some to evaluate singly. Both include extreme and rare values."""
    codes = pd.factorize(values.reshape(len(values), -1)[:, 0], use_na_sentinel=False)[0]
    unusual = np.unique(codes, return_index=True)[1][np.argsort(np.bincount(codes), kind="stable")[:5]]
    if values.dtype.kind in "biuf":
        unusual = np.append(unusual, [values.argmin(axis=0), values.argmax(axis=0)])
    spread = np.linspace(0, len(values) - 1, TEST_ROWS).astype(int)
    return np.union1d(spread, unusual), np.union1d(spread[:: TEST_ROWS // 5], unusual)


def _run(node: ast.expr, names: dict[str, Any]) -> Any:
    return eval(compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval"), NAMES | names)


def _split_operands(node: ast.expr) -> tuple[ast.expr, dict[str, ast.expr]]:
    """Return one operation with its operands replaced by the names `_0`, `_1`, ..., and those operands."""
    operands: dict[str, ast.expr] = {}

    def rebuilt(part: Any, own: bool = False) -> Any:
        if isinstance(part, list):
            return [rebuilt(item) for item in part]
        if isinstance(part, ast.expr) and not (own or isinstance(part, ast.Slice | ast.Starred)):
            operands[name := f"_{len(operands)}"] = part
            return ast.Name(name, ast.Load())
        if not isinstance(part, ast.AST) or isinstance(part, ast.Name):  # a Name here is the function that is called
            return part
        return type(part)(**{field: rebuilt(value, field == "func") for field, value in ast.iter_fields(part)})

    return rebuilt(node, True), operands


def _run_without_overflow(step: ast.expr, operands: dict[str, Any]) -> Any:
    """Evaluate one operation without integer overflow, in double precision, and with True as 1."""
    operator = getattr(step, "op", None)
    if isinstance(step, ast.Subscript):  # as floats, a mask would be taken for labels
        return _run(step, operands)
    if isinstance(operator, ast.Invert | ast.Not | ast.BitAnd | ast.BitOr | ast.BitXor):
        return _run_logical(step, operands)
    wide = {name: _widened(value) for name, value in operands.items()}
    if all(wide[name] is operands[name] for name in wide):
        return _run(step, operands)
    try:
        value = _run(step, operands)
    except (TypeError, ValueError, AttributeError, OverflowError):
        return _run(step, wide)
    kind = _kind(value)
    narrow = kind in "iu" or (kind == "b" and operator is not None) or (kind == "f" and np.asarray(value).itemsize < 8)
    if not narrow or is_wrapped(value):
        return value
    try:
        exact = _run(step, wide)
    except (TypeError, ValueError, IndexError, KeyError):  # it needs a whole number, as an index does
        return value
    if np.shape(exact) != np.shape(value) or _kind(exact) != "f":
        return value
    if kind not in "iu":
        return exact
    # Keep integers where possible, since C(age // 10) uses them to name its levels.
    limits = np.iinfo(np.asarray(value).dtype)
    return exact if np.any((exact < limits.min) | (exact >= limits.max + 1.0) | (exact % 1 > 0)) else value


def _run_logical(step: ast.expr, operands: dict[str, Any]) -> Any:
    """Evaluate ~, &, | or ^, treating 0 and 1 as False and True."""
    values = list(operands.values())
    if isinstance(step, ast.UnaryOp):
        return values[0] == 0
    if isinstance(step.op, ast.BitXor) and any(_kind(value) != "b" for value in values):  # type: ignore[attr-defined]
        raise TypeError("^ is not a power in Python. Write **")
    if {_kind(value) for value in values} <= set("iu"):
        return _run(step, operands)
    if not all(np.isin(value, [0, 1]).all() for value in values):
        raise TypeError("& and | join conditions, each in its own parentheses, as in (age > 65) & (sex == 1)")
    return _run(step, {name: value != 0 for name, value in operands.items()})


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", {bool: "b", int: "i", float: "f"}.get(type(value), "O"))


def _widened(value: Any) -> Any:
    if not isinstance(value, pd.Series | np.ndarray | np.generic) or is_wrapped(value):
        return value
    if isinstance(value, pd.Series) and value.dtype == object:
        converted = as_dates(value) if holds_dates(value) else plain(value)
        return value if converted.dtype == object else converted
    return value.astype(float) if _kind(value) in "biuf" and value.dtype != float else value


def _is_summary(value: Any, rows: int) -> bool:
    if is_wrapped(value):
        return False
    if isinstance(value, list | tuple | set | dict):
        return all(map(pd.api.types.is_scalar, value)) and len(value) != rows
    return pd.api.types.is_scalar(value) or (isinstance(value, _COLUMNS) and value.shape[:1] != (rows,))


def _canonical_order(table: pd.DataFrame) -> np.ndarray:
    return np.lexsort([pd.factorize(values, sort=True)[0] for _, values in table.items()])


def is_wrapped(value: Any) -> bool:
    """Whether formulaic has wrapped a value with instructions for coding it, as `C` and `bs` do."""
    return hasattr(value, "__formulaic_metadata__")


def as_array(value: Any) -> np.ndarray:
    """Return an expression's value with a row for each row of the table."""
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        return np.column_stack([part for name, part in value.items() if not str(name).startswith("__")])
    return np.asarray(value)


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind != "f" or second.dtype.kind != "f":
        return bool(np.all((first == second) | (pd.isna(first) & pd.isna(second))))
    size = np.abs(second[np.isfinite(second)]).max(initial=0)
    return np.allclose(first, second, rtol=1e-9, atol=1e-12 * max(size, 1), equal_nan=True)
