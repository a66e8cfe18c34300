"""The workbench's controls, and the previews that show how each step read the user's input."""

import re
from collections.abc import Iterable
from html import escape
from typing import Any

import ipywidgets as ui
import pandas as pd

from ..engine.latent.families import FAMILIES
from ..errors import counted
from ..exports.report.measure import STANDARD_NAMES
from ..inputs.columns.ids import spelling
from ..inputs.columns.validation import bound_names
from ..jobs.flag_messages import with_flags
from ..jobs.guessing import BUNDLED
from ..jobs.inputs import source_of
from ..jobs.job import EFFECTS
from ..prepare.roles import id_columns
from ..results.display import as_warnings
from .controls import list_box, menu, text_box, whole_box
from .panel import Settings, as_table

COLUMNS = {"area": "Area", "count": "Count", "size": "Population", "time": "Year", "age": "Age band"}
LISTS = {"covariates": "Covariates", "causes": "Causes to add up"}
NONE = "(none)", None
# Each step's heading, and the rows of controls under it.
STEPS = {
    "file": ("1. The files", [["table", "map", "map_id", "populations"]]),
    "columns": ("2. The columns", [list(COLUMNS), [*LISTS, "where"]]),
    "data": ("3. The data report", [["standard"]]),
    "fit": ("4. The fit", [["effect", "family", "method", "seed"], ["title", "withhold"]]),
    "results": ("5. The results", []),
}
READING = "suppressed", "missing", "zero", "member", "sheet", "header", "encoding", "separator", "decimal"
SELDOM = *READING, "population_columns", "population_where", "layer"
PREVIEW_ROWS, PREVIEW_COLUMNS = 4, 12


def make_controls(first_table: str) -> dict[str, Any]:
    """Make a control for each choice of a `Job`. Those that offer columns start empty."""
    return {
        "table": menu("Table", [first_table]),
        "map": menu("Map", [*((name, name) for name in BUNDLED), NONE]),
        "map_id": menu("Map's id", []),
        "populations": menu("File of populations", [NONE]),
        **{name: menu(label, []) for name, label in COLUMNS.items()},
        **{name: list_box(label) for name, label in LISTS.items()},
        "where": text_box("Keep rows", "such as Sex=Female; Year>=2015", 19),
        "standard": menu("Standard for age", STANDARD_NAMES),
        "effect": menu("Area effect", EFFECTS),
        "family": menu("Family", FAMILIES),
        "method": menu("Method", ("laplace", "mcmc")),
        "title": text_box("Report's title", "such as Stroke deaths in Georgia", 20),
        "withhold": whole_box("Withhold counts under", 0),
        "suppressed": text_box("Hidden counts", "such as *=1-4"),
        "missing": text_box("Missing values", "such as -99; x"),
        "zero": text_box("Zeros", "such as -", 6),
        "member": text_box("File in the archive", "its name"),
        "sheet": text_box("Sheet", "its name"),
        "header": text_box("Header", "its line", 6),
        "encoding": text_box("Encoding", "such as cp1250", 11),
        "separator": menu("Separator", [("(work it out)", None), (",", ","), (";", ";"), ("tab", "\t"), ("|", "|")]),
        "decimal": menu("Decimal mark", [("(work it out)", None), (".", "."), (",", ",")]),
        "population_columns": text_box("Populations' columns", "such as area=GEOID", 12),
        "population_where": text_box("Populations' rows", "such as SEX=0"),
        "layer": text_box("Map's layer", "its name"),
    }


def as_choices(settings: Settings) -> Settings:
    """Turn what was typed into the values that a `Job` takes."""
    texts = "title", "member", "sheet", "header", "encoding", "layer"
    lists = "where", "missing", "zero", "population_columns", "population_where"
    choices = settings | {name: [part.strip() for part in settings[name].split(";") if part.strip()] for name in lists}
    choices |= {name: settings[name].strip() or None for name in texts}
    return choices | ({"header": int(settings["header"])} if settings["header"].strip().isdecimal() else {})


def with_labels(message: str, controls: dict[str, Any]) -> str:
    """Replace argument names in a message with the labels of the matching controls."""

    def label(found: re.Match[str]) -> str:
        control = controls.get(found[1].replace("-", "_"))
        return found[0] if control is None else f"“{control.description}”"

    labelled = re.sub(r"(?<![\w-])--([a-z]+(?:-[a-z]+)?)", label, with_flags(message))
    return re.sub(r"\b(?:pass|add) (“[^”]+”) (?=\S*=)", r"set \1 to ", labelled)


def row(widgets: Iterable[ui.Widget]) -> ui.HBox:
    """Set some controls side by side, for as far as they fit."""
    return ui.HBox(list(widgets), layout={"flex_flow": "row wrap"})


def preview(data: pd.DataFrame, said: list[str]) -> str:
    """Show a table's size, its own title, its first rows, and what was assumed in reading it."""
    first = data.iloc[:PREVIEW_ROWS, :PREVIEW_COLUMNS].astype(object)
    first = first.map(lambda value: "" if pd.isna(value) else spelling(value)[:40])
    size = f"Read {counted(len(data), 'row')} and {counted(data.shape[1], 'column')}."
    text = escape(" ".join([size, *source_of(data)[:1]]))
    return f"<p>{text}</p>{as_table(first.set_axis(range(1, len(first) + 1)))}{as_warnings(said)}"


def roles(data: pd.DataFrame, settings: Settings) -> str:
    """Show what each chosen column holds, so that a wrong guess stands out."""
    chosen = [
        (label, settings[role]) for role, label in COLUMNS.items() if role != "size" or not settings["populations"]
    ]
    chosen += [(label, name) for role, label in LISTS.items() for name in settings[role]]
    rows = [
        (label, part, _holds(data, part, label in (COLUMNS["count"], COLUMNS["size"])))
        for label, name in chosen
        if name is not None
        for part in id_columns(data, name)
        if part in data
    ]
    return as_table(pd.DataFrame(rows, columns=["Role", "Column", "It holds"]).set_index("Role")) if rows else ""


def _holds(data: pd.DataFrame, name: str, is_amount: bool) -> str:
    values = data[name].dropna()
    if is_amount and values.dtype.kind in "iuf" and len(values):
        hidden = data[bound].count() if (bound := bound_names(name)[1]) in data else 0
        text = f"{values.min():,.9g} to {values.max():,.9g}" + f"; {hidden:,} hidden" * bool(hidden)
        empty = len(data) - len(values) - hidden
    else:
        found, empty = values.unique(), len(data) - len(values)
        text = f"{counted(len(found), 'value')}: {', '.join(spelling(value)[:24] for value in found[:4])}"
        text += ", …" * (len(found) > 4)
    return text + f"; {empty:,} empty" * bool(empty > 0)
