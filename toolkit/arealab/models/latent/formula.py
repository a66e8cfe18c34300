"""Parsing a formula into its response, latent terms and fixed effects. The formulaic package does the syntax."""

import ast
import re
from typing import NamedTuple

import formulaic
from formulaic.errors import FormulaicError

from ... import r_hints
from ...engine.latent.terms import CORRELATED, INTERACTION, INTERACTIONS, SUMMING_BY_PART, TERMS, TermKind, kind_of
from ...errors import InputError, unknown
from ...inputs.columns.covariates import FixedTerms
from ...inputs.columns.even_steps import MOST_STEPS
from ...inputs.columns.expressions import is_function
from . import r_notation

_CALL = re.compile(r"(\w+)\((.*)\)", re.DOTALL)


class TermCall(NamedTuple):
    """A latent term in a formula.

    For `rw1(age, by=sex)`, `name` is that text, `function` is "rw1", `column` is "age" and `crossed` is "sex".
    """

    name: str
    function: str
    column: str
    crossed: str | None = None
    slope: str | None = None
    type: int | str | None = None
    bins: int | None = None
    own_levels: bool | None = False
    scale: bool | None = None

    @property
    def kind(self) -> TermKind:
        """Its hyperparameters and parts."""
        return kind_of(self.function, 1 if self.crossed is None else 2, self.type, self.scale)

    @property
    def axes(self) -> list[tuple[str, str]]:
        """The column and the shape of each axis."""
        columns = [self.column] if self.crossed is None else [self.crossed, self.column]
        return list(zip(columns if self.type is None else columns[::-1], self.kind.shapes, strict=True))


class Formula(NamedTuple):
    """The three parts of `count ~ fixed effects + latent terms`."""

    response: str
    fixed: FixedTerms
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
    plain, restore = r_notation.translate(text)
    try:
        parsed = formulaic.Formula(plain)
    except (FormulaicError, SyntaxError, ValueError, KeyError, IndexError, AttributeError, TypeError) as error:
        reason = "name each predictor in place of the dot" if "__formulaic" in str(error) else str(error).split("\n")[0]
        if re.search("literal|scaling|positive integer", reason):
            reason = "arithmetic goes inside I(), as in I(age / 10)"
        raise InputError(f"Cannot read the formula {text!r} ({restore(reason)}). Write one {example}.") from error
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not isinstance(left, formulaic.SimpleFormula) or not isinstance(right, formulaic.SimpleFormula):
        raise InputError(f"The formula {text!r} needs one count, one ~ and no |. Write one {example}.")
    if len(left) != 1 or [factor.eval_method.value for factor in left[0].factors] != ["lookup"]:
        raise InputError(f"The left of {text!r} must be one column of counts. Give exposure= or trials= separately.")
    r_notation.warn_of_lost_arithmetic(plain, restore)

    def read(factor: formulaic.parser.types.Factor) -> tuple[str, str]:
        method = factor.eval_method.value
        return restore(factor.expr).strip("`") if method == "lookup" else restore(factor.expr), method

    fixed, terms = [], []
    for term in right:
        factors = tuple(map(read, term.factors))
        calls = [call for factor in factors if (call := _latent_call(*factor))]
        if calls and len(factors) > 1:
            raise InputError(f"{calls[0].name} can only be added with +, but the formula has {restore(str(term))}.")
        terms += calls
        fixed += [] if calls else [factors]
    if not fixed and not terms:
        raise InputError(f"The formula {text!r} has nothing to estimate. Write one {example}.")
    return Formula(read(left[0].factors[0])[0], tuple(fixed), terms)


def parse_predictors(text: str) -> Formula:
    """Parse the right side of a formula alone, as the survival models take it."""
    if not isinstance(text, str) or r_notation.has_response(text):
        raise InputError(
            f"Give only the covariates, such as 'age + sex', and the outcome as time= and event=. Got {text!r}."
        )
    try:
        parsed = parse("hazard ~ " + text.strip().removeprefix("~"))
    except InputError as error:
        raise InputError(str(error).replace("hazard ~ ", "").replace("deaths ~ poverty", "age")) from error
    if (("1", "literal"),) not in parsed.fixed:
        raise InputError(f"{text!r} drops the intercept, which is the level of the baseline hazard. Keep it.")
    return parsed


def _latent_call(text: str, method: str) -> TermCall | None:
    call = _CALL.fullmatch(text) if method == "python" else None
    if call is None or is_function(call[1]):
        return None
    if call[1] not in (*TERMS, INTERACTION):
        raise unknown("term", call[1], [*TERMS, INTERACTION], r_hints.FUNCTIONS.get(r_hints.folded(call[1])))
    return _read_arguments(text, call[1])


def _read_arguments(text: str, function: str) -> TermCall:
    crossing = function == INTERACTION
    usage = InputError(
        f"{text} must name two columns and a type from 1 to 4 or 'ar1', such as interaction(area, year, type=2). "
        "To cross two fixed effects, write a:b."
        if crossing
        else f"{text} must name just one column, such as {function}(area) or {function}(`Area Code`), and then any "
        f"others as by= or slope=. Work out a formula such as year - 2000 as a column of the table first."
    )
    node = ast.parse(re.sub(r"`([^`]*)`", lambda name: repr(name[1]), text), mode="eval").body
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name) or len(node.args) != 1 + crossing:
        raise usage

    def name_in(argument: ast.expr) -> str:
        if isinstance(argument, ast.Constant) and isinstance(argument.value, str):
            return argument.value
        if not re.fullmatch(r"[^\W\d][\w.]*", ast.unparse(argument)):
            raise usage
        return ast.unparse(argument)

    allowed = (
        ["type", "slope", "scale"] if crossing else ["by", "slope", "scale", *["bins"] * function.startswith("rw")]
    )
    allowed += ["correlated"] * (f"correlated {function}" in CORRELATED)
    allowed += ["own_levels"] * (function in SUMMING_BY_PART)
    options = {keyword.arg: keyword.value for keyword in node.keywords}
    for option in options:
        if option not in allowed:
            raise unknown(f"option of {function} named", option, allowed, r_hints.OPTIONS.get(r_hints.folded(option)))
    type_, bins = (getattr(options.get(option), "value", None) for option in ("type", "bins"))
    if isinstance(options.get("type"), ast.Name):  # type=ar1, without its quotes
        type_ = ast.unparse(options["type"])
    if crossing and (type(type_) not in (int, str) or type_ not in INTERACTIONS):
        raise usage
    if "bins" in options and (type(bins) is not int or not 3 <= bins <= MOST_STEPS):
        raise InputError(f"In {text}, bins= must be a whole number from 3 to {MOST_STEPS:,}.")
    by, slope = (name_in(options[option]) if option in options else None for option in ("by", "slope"))
    column, crossed = name_in(node.args[0]), name_in(node.args[1]) if crossing else by
    if column == crossed:
        raise InputError(f"{text} is not identified: it crosses {column!r} with itself. Name two different columns.")
    correlated = getattr(options["correlated"], "value", None) if "correlated" in options else False
    if not isinstance(correlated, bool) or (correlated and by is None):
        raise InputError(f"In {text}, correlated= must be True or False, and needs the groups to correlate, as by=.")
    own_levels = getattr(options.get("own_levels"), "value", None) if function in SUMMING_BY_PART else False
    if "own_levels" in options and not isinstance(own_levels, bool):
        raise InputError(f"In {text}, own_levels= must be True or False. Leave it out for the counts to decide.")
    function = f"correlated {function}" if correlated else function
    call = TermCall(text, function, column, crossed, slope, type_, bins, own_levels)
    return _with_scale(call, getattr(options["scale"], "value", None)) if "scale" in options else call


def _with_scale(call: TermCall, scale: object) -> TermCall:
    if call.kind.rescaled(True).shapes == call.kind.rescaled(False).shapes:
        raise InputError(f"{call.name} has no Besag field or random walk, so nothing is scaled. Leave out scale=.")
    if not isinstance(scale, bool):
        raise InputError(f"In {call.name}, scale= must be True or False.")
    return call._replace(scale=scale)
