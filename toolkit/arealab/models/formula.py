"""Splitting a formula into a count, latent terms, and fixed effects, which are formulaic's."""

import ast
import re
from typing import NamedTuple

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS
from scipy import linalg

from ..errors import InputError, listed, unknown
from ..inputs.columns import column, refuse_rows
from .terms import TERMS

_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_CALL = re.compile(r"(\w+)\((.*)\)", re.DOTALL)


class TermCall(NamedTuple):
    """A latent term: as written, its kind, and the column that holds its levels."""

    name: str
    kind: str
    column: str


class Formula(NamedTuple):
    """The three parts of `count ~ fixed effects + latent terms`."""

    response: str
    fixed: formulaic.SimpleFormula
    terms: list[TermCall]


def quoted(name: str) -> str:
    """Write a column's name so that a formula reads it as a name and never as code."""
    if "`" in name:
        raise InputError(f"A formula cannot name the column {name!r}. Rename it without the backtick.")
    return name if name.isidentifier() else f"`{name}`"


def parse(text: str) -> Formula:
    """Parse a formula, or say what is wrong with it."""
    example = "such as 'deaths ~ poverty + bym2(area)'. Put a name with spaces in backticks: `County Code`"
    if not isinstance(text, str) or text.count("~") == 0:
        raise InputError(f"A formula is text with the count on the left of a ~, {example}. Got {text!r}.")
    try:
        parsed = formulaic.Formula(text)
    except (FormulaicError, SyntaxError, ValueError, KeyError, IndexError, AttributeError, TypeError) as error:
        reason = "name each predictor in place of the dot" if "__formulaic" in str(error) else str(error).split("\n")[0]
        raise InputError(f"Cannot read the formula {text!r} ({reason}). Write one {example}.") from error
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not isinstance(left, formulaic.SimpleFormula) or not isinstance(right, formulaic.SimpleFormula):
        raise InputError(f"The formula {text!r} needs one count, one ~ and no |. Write one {example}.")
    if len(left) != 1 or [factor.eval_method.value for factor in left[0].factors] != ["lookup"]:
        raise InputError(f"The left of {text!r} must be one column of counts. Give exposure= or trials= separately.")
    fixed, terms = [], []
    for term in right:
        calls = [call for factor in term.factors if (call := _latent_call(factor))]
        if calls and len(term.factors) > 1:
            raise InputError(f"{calls[0].name} can only be added with +, but the formula has {term}.")
        terms += calls
        fixed += [] if calls else [term]
    if not fixed and not terms:
        raise InputError(f"The formula {text!r} has nothing to estimate. Write one {example}.")
    return Formula(left[0].factors[0].expr, formulaic.SimpleFormula(fixed), terms)


def _latent_call(factor: formulaic.parser.types.Factor) -> TermCall | None:
    call = _CALL.fullmatch(factor.expr) if factor.eval_method.value == "python" else None
    if call is None or call[1] in TRANSFORMS or call[1] in ("abs", "round", "pow"):
        return None
    if call[1] == "offset":
        raise InputError(f"In place of {factor.expr}, name the column in exposure=, without taking its log.")
    if call[1] not in TERMS:
        raise unknown("term", call[1], TERMS)
    if not re.fullmatch(_NAME, call[2]):
        raise InputError(f"{factor.expr} must name just one column, such as {call[1]}(area) or {call[1]}(`Area Code`).")
    return TermCall(factor.expr, call[1], call[2].strip("`"))


def _variables(factor: formulaic.parser.types.Factor) -> list[str]:
    """List the columns that a factor reads."""
    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    tree = ast.parse(re.sub(r"`[^`]*`", "0", factor.expr), mode="eval")
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in called]
    return re.findall(r"`([^`]*)`", factor.expr) + [name for name in names if name not in TRANSFORMS]


def _as_meant(values: pd.Series) -> pd.Series:
    """Make text a factor and numbers a number whatever their dtype, and drop levels that no row has."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    return values.astype(object) if pd.api.types.is_string_dtype(values) else values.infer_objects()


def fixed_effects(formula: Formula, data: pd.DataFrame, informative: np.ndarray) -> pd.DataFrame:
    """Return the columns of the fixed effects, checked to be complete and not collinear."""
    if len(formula.fixed) == 0:
        return pd.DataFrame(index=range(len(data)))
    table = pd.DataFrame(index=range(len(data)))
    for name in {name: 0 for term in formula.fixed for factor in term.factors for name in _variables(factor)}:
        values = column(data, name)
        refuse_rows(values, values.isna().to_numpy(), "is empty", "A covariate must be known in every row.")
        table[name] = _as_meant(values).array
    try:
        with np.errstate(all="ignore"):
            matrix = pd.DataFrame(formula.fixed.get_model_matrix(table, context={}, na_action="ignore")).astype(float)
    except (FormulaicError, TypeError, ValueError) as error:
        raise InputError(f"Cannot work out the fixed effects {formula.fixed}: {error}") from error
    for _, values in matrix.set_axis(data.index).items():
        refuse_rows(values, ~np.isfinite(values.to_numpy()), "is not finite", "Check for the log of 0, or the like.")
    _refuse_collinear(matrix[informative])
    return matrix


def _refuse_collinear(matrix: pd.DataFrame) -> None:
    values = matrix.to_numpy()
    lengths = np.linalg.norm(values, axis=0)
    triangle = np.asarray(np.linalg.qr(values / np.where(lengths > 0, lengths, 1), mode="r"))
    for index, name in enumerate(matrix.columns):
        if lengths[index] == 0:
            raise InputError(f"The fixed effect {name!r} is 0 in every row with a count. Drop it, or its unused level.")
        if index >= len(triangle) or abs(triangle[index, index]) < 1e-9:
            shares = linalg.solve_triangular(triangle[:index, :index], triangle[:index, index])
            raise InputError(
                f"The fixed effect {name!r} is collinear with {listed(matrix.columns[:index][np.abs(shares) > 1e-6])}, "
                "so the data cannot tell them apart. Drop one of them from the formula."
            )
