"""Preprocessing a formula for formulaic: translating or explaining R's notation, and masking quoted names."""

import ast
import re
from collections.abc import Callable

from formulaic.parser.algos.tokenize import tokenize

from ... import r_hints
from ...errors import InputError, warn
from ...inputs.columns.expressions import QUOTED

_PLACEHOLDER = r"_shield_(\d+)_"
_NUMBER = r"(?<![\w.])(?:\d+\.?\d*|\.\d+)"
# Between two conditions ^ is Python's exclusive or. Beside a number it can only be R's power.
_POWER = rf"({_NUMBER})\s*\^|\^(?=\s*(?:-?\s*{_NUMBER}|\([-\d./ ]+\)))"
_NESTED = "For nested random intercepts, make a column that joins the two ids, and write iid(a) + iid(a_b)."
_FROM_R = {
    r"\(\s*1\s*\|+\s*([\w.]+)\s*\)": r"For a random intercept, write iid(\1).",
    r"\(\s*(?:[01]\s*\+\s*)?([\w.]+)\s*\|+\s*([\w.]+)\s*\)": r"For a random slope, write iid(\2, slope=\1).",
    r"\(\s*1\s*\|+\s*[\w.]+\s*[/:][\w.:/ ]+\)": _NESTED,
    r"%%|%/%": "Write x %% 2 as I(x % 2), and x %/% 10 as I(x // 10).",
    r"\bis\.na\b": "A covariate must be known in every row. Make a column that marks the gaps, and fill them.",
    r"%in%(?=\s*(?:c\(|\[|\d))": "Write x %in% c(1, 2) as I(x.isin([1, 2])).",
    r"\w\$(\w+)": r"Name the column alone, as \1.",
    r"!(?!=)": "Write !x as I(x == 0).",
    r"&&|\|\|": "Join conditions as in I((age > 65) & (sex == 1)).",
}


def has_response(text: str) -> bool:
    """Whether anything stands before a ~ that is outside all brackets and quotes."""
    bare = QUOTED.sub("_", text).strip().removeprefix("~")
    return "~" in bare and "~" in _outside_brackets(bare)


def _outside_brackets(text: str) -> str:
    while (shorter := re.sub(r"[({][^(){}]*[)}]", "_", text)) != text:
        text = shorter
    return text


def translate(text: str) -> tuple[str, Callable[[str], str]]:
    """Return text that formulaic reads as it was meant, and the function that puts its quoted names back.

    formulaic rewrites names in backticks by plain replacement, which mixes up `` `% <18` `` and `` `% >18` ``.
    """
    quoted: list[str] = []

    def to_placeholder(found: re.Match[str]) -> str:
        own = found[0] if found[1] is not None else ast.unparse(ast.parse(found[0], mode="eval"))
        if own not in quoted:
            quoted.append(own)
        return f"_shield_{quoted.index(own)}_"

    def restore(masked: str) -> str:
        return re.sub(_PLACEHOLDER, lambda found: quoted[int(found[1])], masked)

    try:
        bare = QUOTED.sub(to_placeholder, text)
    except SyntaxError as error:
        raise InputError(f"Cannot read the quoted text in the formula {text!r} ({error.msg}).") from error
    _explain_r(bare, restore)
    bare = re.sub(_POWER, r"\1**", bare)
    bare = re.sub(r"(?<=\w=)([TF])(?=\s*[,)])", lambda found: str(found[1] == "T"), bare)
    bare = re.sub(r"(?<==)(\s*)(TRUE|FALSE)\b", lambda found: found[1] + found[2].title(), bare)
    return bare, restore


def _explain_r(bare: str, restore: Callable[[str], str]) -> None:
    def refuse(what: str, hint: str) -> None:
        raise InputError(restore(f"The formula has {what.strip()!r}, which is R's way of writing. {hint}"))

    for pattern, hint in _FROM_R.items():
        found = re.search(pattern, bare)
        before = bare[: found.start()] if found else ""
        in_python = (
            before.count("(") + before.count("{") > before.count(")") + before.count("}") or before[-1:].isalnum()
        )
        if found and not (found[0].startswith("(") and in_python):
            refuse(found[0], found.expand(hint))
    # Python could not parse these, so they would never reach the checks of functions and options.
    for found in re.finditer(r"(?<![\w.])(as\.\w+|inla\.surv|f|cbind|Surv|trials)\s*\(", bare):
        refuse(found[1], r_hints.FUNCTIONS.get(r_hints.folded(found[1]), "Convert the column before fitting."))
    for found in re.finditer(r",\s*(\w+(?:\.\w+)+)\s*=(?!=)", bare):
        refuse(found[1], r_hints.OPTIONS.get(r_hints.folded(found[1]), "No option here has a dot in its name."))


def warn_of_lost_arithmetic(text: str, restore: Callable[[str], str]) -> None:
    """Warn of operators that look like arithmetic but are formula syntax.

    Outside I(), ** crosses terms and - removes them, so `age**2` and `(age - 65)` are both plain `age`. Likewise /
    nests them, so `cases/people` is `cases + cases:people`.
    """
    tokens = [token.token for token in tokenize(text)]
    for place in range(2, len(tokens)):
        operator, token, first = tokens[place - 1], tokens[place], place - 2
        if operator == "/" and not tokens[first].startswith("C(") and tokens[first] != ")" and token != "(":
            outer = tokens[first]
            nesting = f"In a formula, {outer}/{token} is not a ratio, but {outer} + {outer}:{token}."
            warn(restore(f"{nesting} Write I({outer}/{token}) to divide, or C({outer})/{token} to nest."))
        if operator not in ("**", "^", "-") or token == "(":
            continue
        while tokens[first : place - 1].count(")") > tokens[first : place - 1].count("("):
            first -= 1
        if operator == "-":
            enclosed = tokens[first - 1 : first] == ["("] and tokens[place + 1 : place + 2] == [")"]
            meaningful = not enclosed if token in ("0", "1") else token in tokens[:place]
        else:
            meaningful = "+" in tokens[first : place - 1] or "*" in tokens[first : place - 1]
        if not meaningful:
            written = "".join(tokens[first : place + 1]).lstrip("~")
            meant = written.replace("^", "**")
            warn(restore(f"In a formula, {written} is not arithmetic, and changes no value. Write I({meant})."))
