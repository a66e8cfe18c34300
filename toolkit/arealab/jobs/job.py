"""What to fit, in plain choices, and the code that does the same."""

import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from ..atomic import replacing
from ..engine.families import FAMILIES
from ..errors import InputError, collected_warnings, listed, require_choice
from ..exports.page import page
from ..exports.tables import export
from ..folders import made_folder
from ..inputs.columns import column
from ..inputs.graphs import neighbors
from ..inputs.ids import distinct, match
from ..inputs.tables import read_table
from ..models.fitting import fit
from ..models.formula import quoted
from ..prepare.reporting import report
from ..results.fit import Fit
from .guessing import BUNDLED
from .inputs import Inputs, measure_of

RESULTS = "report.html", "areas.csv", "rates.csv", "analysis.py"
EFFECTS = ("bym2", "leroux", "besag", "iid")
_NEEDED = {
    "map": "a map or graph file, since the ids do not look like US FIPS codes",
    "area": "the column of ids",
    "count": "the column of cases or deaths",
    "size": "the column of populations, expected counts or trials",
}


@dataclass(frozen=True)
class Job:
    """The files, the columns and the model. `map` is a file, or a key of `BUNDLED`.

    `suppressed` has the marks that hide a count, with their bounds, such as `*=1-4; x=5-9`.
    """

    table: str | os.PathLike[str]
    map: str | os.PathLike[str]
    area: str
    count: str
    size: str
    map_id: str | None = None
    time: str | None = None
    age: str | None = None
    covariates: Sequence[str] = ()
    effect: str = "bym2"
    family: str = "poisson"
    method: str = "laplace"
    seed: int = 1
    suppressed: str = ""
    standard: str = "us2000"
    withhold: int = 0
    title: str | None = None

    def __post_init__(self) -> None:
        if unset := [f"Choose the {role}: {text}." for role, text in _NEEDED.items() if getattr(self, role) is None]:
            raise InputError(" ".join(unset))
        if len(set(chosen := [self.area, self.count, self.size, *self._keys])) < len(chosen):
            raise InputError(f"The same column is chosen twice among {listed(chosen, 20)}. Give each one role.")
        require_choice("area effect", self.effect, EFFECTS)
        require_choice("family", self.family, FAMILIES)

    @property
    def _keys(self) -> list[str]:
        return [name for name in (self.time, self.age, *self.covariates) if name is not None]

    @property
    def formula(self) -> str:
        """The covariates, a walk over each of time and age, and the area effect."""
        walks = [f"rw1({quoted(name)})" for name in (self.time, self.age) if name is not None]
        terms = [*map(quoted, self.covariates), *walks, f"{self.effect}({quoted(self.area)})"]
        return f"{quoted(self.count)} ~ {' + '.join(terms)}"

    @property
    def _size(self) -> dict[str, Any]:
        return {FAMILIES[self.family].size_argument: self.size}

    @property
    def _options(self) -> dict[str, Any]:
        return {"family": self.family, **self._size, "method": self.method, "seed": self.seed}

    @property
    def _hidden(self) -> dict[str, tuple[int, int]]:
        rules = [re.fullmatch(r"\s*(\S.*?)\s*=\s*(\d+)\s*-\s*(\d+)\s*", rule) for rule in self.suppressed.split(";")]
        if self.suppressed.strip() and not all(rules):
            raise InputError(f"Write a mark that hides a count with its bounds, as in *=1-4, not {self.suppressed!r}.")
        return {rule[1]: (int(rule[2]), int(rule[3])) for rule in rules if rule}

    def _source(self, ids: pd.Series) -> tuple[Any, str | None]:
        """Return the map and its id. Of the US counties only the table's states count, so that gaps in them show."""
        if (load := BUNDLED.get(str(self.map))) is None:
            return self.map, self.map_id
        shapes = load()
        positions = match(distinct(ids, f"Column {self.area!r}")[1], pd.Index(shapes["fips"])).positions
        used = shapes["state"].isin(shapes["state"].iloc[positions[positions >= 0]])
        return shapes[used] if used.any() else shapes, "fips"

    def read(self) -> Inputs:
        """Read the files, and check them against each other."""
        with collected_warnings() as said:
            data = read_table(self.table, suppressed=self._hidden)
            ids = column(data, self.area)
            graph = neighbors(*self._source(ids), ids)
            # A numeric covariate describes a row, and does not tell one cell from another.
            keys = [name for name in self._keys if name not in self.covariates or column(data, name).dtype.kind != "f"]
            found = report(data, graph, area=self.area, count=self.count, by=keys, **self._size)
        return Inputs(
            data,
            graph,
            found,
            list(dict.fromkeys(said)),
            [],
            [],
            len(data),
            None,
            [],
            measure_of(data, self.size, self.age, self.standard, self.family),
            self.area,
            self.count,
            self.size,
            self.time,
            [key for key in keys if key in self.covariates],
        )

    def fit(self, inputs: Inputs, **watching: Any) -> Fit:
        """Fit the model, unless the report has found a problem."""
        if inputs.report.problems:
            raise InputError(" ".join(inputs.report.problems))
        with collected_warnings():  # they are in the inputs or on the fit's card
            return fit(self.formula, inputs.data, inputs.graph, **self._options, **watching)

    def code(self, whole_paths: bool = False) -> str:
        """Return Python that makes the same fit, as `result`, when it is run beside the files."""
        table, file = (str(Path(path).resolve()) if whole_paths else Path(path).name for path in (self.table, self.map))
        bundled = BUNDLED.get(str(self.map))
        source = f"al.datasets.{bundled.__name__}(), id='fips'" if bundled else f"{file!r}, id={self.map_id!r}"
        options = ", ".join(f"{name}={value!r}" for name, value in self._options.items())
        hidden = f", suppressed={self._hidden}" * bool(self._hidden)
        return (
            f"import arealab as al\n\ndata = al.read_table({table!r}{hidden})\n"
            f"graph = al.neighbors({source}, areas=data[{self.area!r}])\n"
            f"result = al.fit({self.formula!r}, data, graph,\n{' ' * 16}{options})\n"
            "al.export(result, 'refitted.html')"
        )


def write_results(
    folder: str | os.PathLike[str], inputs: Inputs, result: Fit, code: str, script: str | None = None
) -> list[Path]:
    """Write the report, the rates by area and by row, and the code. Return the files.

    The report shows the `code`. It goes to other people, so only the `script` should have whole paths.
    """
    files = [made_folder(folder) / name for name in RESULTS]
    sections = {"The data": inputs.to_html(), "The code": f"<pre>{escape(code)}</pre>"}
    with ExitStack() as stack:  # none is replaced until all are written, so that a failure leaves no mixture
        for file, text in ((files[0], page(result, sections=sections)), (files[3], (script or code) + "\n")):
            stack.enter_context(replacing(file)).write_text(text, encoding="utf-8")
        for file, table in ((files[1], result._marked(result.area_rates())), (files[2], result)):
            export(table, stack.enter_context(replacing(file)))
    return files
