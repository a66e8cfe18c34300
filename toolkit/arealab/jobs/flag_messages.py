"""Rewriting the toolkit's messages for the command line, with flags in place of Python arguments."""

import ast
import re
import shlex
from typing import Any

_SAME = (
    "area count size time age covariates causes where map map_id layer tolerance populations population_columns "
    "population_where standard effect family method seed withhold suppressed missing sheet header encoding separator "
    "decimal zero member"
)
FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME.split()}
FLAGS |= {"id": "--map-id", "exposure": "--size", "trials": "--size"}
_TEXT = r"""'[^']*'|"[^"]*\""""
_VALUE = rf"{_TEXT}|\[(?:{_TEXT}|[^\]])*\]|\{{(?:{_TEXT}|[^}}])*\}}|\([^)]*\)|-?\d+(?:\.\d+)?(?:e-?\d+)?"
# Quoted text is the user's own, and is passed over.
_ARGUMENT = re.compile(rf"(?<!\w)(?:{_TEXT})|(?<![\w-])(?P<name>[a-z_]+)=(?P<value>{_VALUE}|(?!\w))")
_PYTHON = re.compile(r"\b(?:al|pd|np|shapes|fit)\.[a-zA-Z_]{3}")
_ADVICE = {
    "Choose the matching column with id=": "Choose the matching columns with area= and id=",
    "Check the graph, or use iid": "Check the map, or use effect='iid'",
    "leave the cell empty instead": "list it in missing=",
    "read the file with al.read_table, and their bounds in suppressed=": "give their bounds in suppressed=",
    "Name that in by=": (
        "Name that in time=, age= or covariates=; or in causes= to add the rows up; or keep one value with where="
    ),
    "name what tells them apart in by=": "add a column that tells them apart",
    ", or let al.prepare.complete_grid add them as unknown": "",
    "Choose another id=, or join the parts with shapes.dissolve": "Choose another id=. In Python, use shapes.dissolve",
}


def with_flags(message: str) -> str:
    """Write `sheet='A'` as `--sheet A`, and leave out the sentences that are of use only in Python."""
    for python, plain in _ADVICE.items():
        message = message.replace(python, plain)
    return "\n".join(map(_line, message.split("\n")))


def name_the_flag(message: str, options: dict[str, Any]) -> str:
    """Put the flag responsible before a "There is no ..." message, as in "--count: There is no column 'x'"."""
    for name, given in options.items() if message.startswith("There is no ") else ():
        values = [str(each) for each in (given if isinstance(given, list) else [given])]
        parts = [part for value in values for part in (value, *re.split(r"[!<>]?=|\+", value))]
        if name in FLAGS and any(re.match(rf"There is no [^.]*{re.escape(repr(part))}", message) for part in parts):
            return f"{FLAGS[name]}: {message}"
    return message


def _line(line: str) -> str:
    def usable(sentence: str) -> bool:
        names = [found["name"] for found in _ARGUMENT.finditer(sentence) if found["name"]]
        return all(name in FLAGS for name in names) and not _PYTHON.search(re.sub(_TEXT, "", sentence))

    first, *rest = re.split(r"(?<=[.?]) (?=[A-Z])", line)
    return _ARGUMENT.sub(_flag, " ".join([first, *filter(usable, rest)]))  # the first says what is wrong


def _flag(found: re.Match[str]) -> str:
    if found["name"] not in FLAGS:
        return found[0]
    flag = FLAGS[found["name"]]
    if not found["value"]:
        return flag
    try:
        value: Any = ast.literal_eval(found["value"].replace("(low, high)", "('LOW', 'HIGH')"))
        if isinstance(value, dict):
            value = "; ".join(f"{mark or 'blank'}={low}-{high}" for mark, (low, high) in value.items())
    except (ValueError, SyntaxError, TypeError):
        return flag
    return f"{flag} {shlex.join(map(str, value if isinstance(value, list | tuple) else [value]))}"
