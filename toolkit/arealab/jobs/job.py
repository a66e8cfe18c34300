"""`Job`: the choices for one analysis, the steps that run it, and the equivalent Python code."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..engine.latent.families import FAMILIES
from ..errors import InputError, collected_warnings, listed, require_choice, require_whole, warn
from ..exports.report.measure import STANDARD_NAMES
from ..exports.tables import export
from ..inputs.columns.ids import distinct, match
from ..inputs.files.opening import read_file
from ..inputs.graphs.map_files import read_map
from ..inputs.graphs.neighbors import cut_of, neighbors, shapes_of
from ..inputs.graphs.shapes import keyed_shapes
from ..inputs.tables.reading import read_table
from ..models.latent.fitting import fit
from ..models.latent.formula import quoted
from ..prepare import Tidied, area_ids, population_table, report, spread, tidy_counts, us_map
from ..prepare.roles import id_columns
from ..prepare.selecting import column_with_label
from ..prepare.us_codes import explain_codes
from ..results.fit import Fit
from .choice_of_measure import measure_of
from .guessing import BUNDLED, NEEDED
from .inputs import Inputs, map_cautions, source_of, still_true
from .script import Name, Script
from .terms import AGE_PRIOR, SHARED_TREND, terms_of

EFFECTS = ("bym2", "leroux", "besag", "iid")
MOST_TOTALS = 1000  # with more ids than this off the map, they are not totals: the map covers only part of the table
_POPULATION_ROLES = "area", "time", "age", "groups"
_TIDYING = "count", "time", "age", "covariates", "causes", "where"
_READING = "sheet", "header", "encoding", "separator", "decimal", "missing", "zero", "member"


@dataclass(frozen=True)
class Job:
    """The files, the columns and the model. Each field is an option of `arealab fit`.

    `map` is a file, a key of `BUNDLED`, or None if the `effect` is "iid". `suppressed` has the marks that hide a
    count, with their bounds, such as `*=1-4; blank=5-9`. With `populations`, `size` is a column of that file or None,
    and `population_columns` names its other columns, as in `["area=GEOID"]`.
    """

    table: str | os.PathLike[str]
    map: str | os.PathLike[str] | None
    area: str
    count: str
    size: str | None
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
    causes: Sequence[str] = ()
    where: Sequence[str] = ()
    populations: str | os.PathLike[str] | None = None
    population_columns: Sequence[str] = ()
    population_where: Sequence[str] = ()
    sheet: str | None = None
    header: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    layer: str | None = None
    tolerance: float | None = None
    zero: Sequence[str] = ()
    member: str | None = None

    def __post_init__(self) -> None:
        spared = ["size"] * (self.populations is not None) + ["map"] * (self.effect == "iid")
        if unset := [role for role in NEEDED if getattr(self, role) is None and role not in spared]:
            raise InputError(" ".join(f"Choose the {role}: {NEEDED[role]}." for role in unset))
        roles = self.area, self.count, self._own_size, self.time, self.age, *self.covariates, *self.causes
        if len(set(chosen := [name for name in roles if name is not None])) < len(chosen):
            raise InputError(f"The same column is chosen twice among {listed(chosen, 20)}. Give each one role.")
        require_choice("area effect", self.effect, EFFECTS)
        require_choice("family", self.family, FAMILIES)
        require_choice("standard population", self.standard, STANDARD_NAMES)
        require_whole("withhold", self.withhold, 0)

    @property
    def _own_size(self) -> str | None:
        return self.size if self.populations is None else None

    def _size_option(self, size: str) -> dict[str, Any]:
        return {FAMILIES[self.family].size_argument: size}

    def _options(self, size: str) -> dict[str, Any]:
        return {"family": self.family, **self._size_option(size), "method": self.method, "seed": self.seed}

    def read(self, data: pd.DataFrame | None = None) -> Inputs:
        """Read the files, tidy the table, and check it against the map.

        `data` is the table if it has been read already, with this job's `reading_options`.
        """
        script = Script()
        with collected_warnings() as said:
            data = script.run("data", read_table, Path(self.table), known=data, **reading_options(vars(self)))
            rows_read = len(data) + data.attrs.get("total_rows", 0)
            source = [f"File: {Path(self.table).name}", *source_of(data)]
            area = self._make_columns(script, data)
            roles = {"area": area, "size": self._own_size} | {role: getattr(self, role) for role in _TIDYING}
            roles["populations"] = self._read_populations(script)
            before_tidying, earlier_warnings = script.copy(), len(said)
            tidied, graph = self._tidy_and_map(script, **roles)
            # An id that the user's map lacks may be a region's total, so tidy again with those ids as suspects.
            if str(self.map) not in BUNDLED and 0 < len(added := cut_of(graph).added) <= MOST_TOTALS:
                script = before_tidying
                del said[earlier_warnings:]
                tidied, graph = self._tidy_and_map(script, **roles, unmapped=list(added))
            data, size = tidied.data, str(tidied.size)
            keys = [name for name in (tidied.time, tidied.age, *tidied.groups) if name is not None]
            found = report(data, graph, area=area, count=self.count, by=keys, **self._size_option(size))
            measure, cautions = measure_of(tidied, self.count, self.standard, FAMILIES[self.family].bounded)
            cautions += tidied.cautions + map_cautions(graph, data[area], tidied.names, str(self.map) in BUNDLED)
            cautions += [SHARED_TREND] * (tidied.time is not None)

        terms, priors = terms_of(tidied, self.count)
        formula = f"{quoted(self.count)} ~ {' + '.join([*terms, f'{self.effect}({quoted(area)})'])}"
        written = Name(f"{{{next(iter(priors))!r}: al.priors.PC{AGE_PRIOR}}}") if priors else None
        script.write("result", fit, formula, Name("data"), Name("graph"), **self._options(size), priors=written)
        shown = {"title": self.title, "age": measure.age, "time": tidied.time, "withhold": self.withhold or None}
        script.write("", export, Name("result"), "refitted.html", **shown, standard=measure.standard)
        vars(self)["_script"] = script.lines  # `code` then has no need to read the files again
        return Inputs(
            data, graph, found, still_true([*said, *tidied.notes], tidied.set_aside), tidied.set_aside, cautions,
            rows_read, tidied.names, source, measure, area, self.count, size, tidied.time, tidied.groups, formula,
            priors, self._whole_map(script, graph),
        )  # fmt: skip

    def _tidy_and_map(self, script: Script, **roles: Any) -> tuple[Tidied, Any]:
        """Return the tidied table, and the graph of its areas."""
        tidied = script.run("tidied", tidy_counts, Name("data"), **roles)
        script.let("data", "tidied.data", tidied.data)
        return tidied, self._read_map(script, roles["area"])

    def _make_columns(self, script: Script, data: pd.DataFrame) -> str:
        """Make the columns that the table has only as rows or in parts. Return the column of ids."""
        if (variable := column_with_label(data, self.count)) is not None:
            data = script.run("data", spread, Name("data"), variable)
        parts = id_columns(data, self.area)
        if (plain := area_ids(data, parts)) is not data and (len(parts) > 1 or not self._has_ids(data[self.area])):
            script.run("data", area_ids, Name("data"), parts if len(parts) > 1 else self.area, known=plain)
        return "+".join(parts) if len(parts) > 1 else self.area

    def _has_ids(self, ids: pd.Series) -> bool:
        """Tell whether the user's own map writes the ids just as the table does."""
        if self.map is None or str(self.map) in BUNDLED:
            return False
        try:
            with collected_warnings():
                graph = neighbors(self.map, self.map_id, ids.dropna(), layer=self.layer)
        except InputError:
            return False
        return len(cut_of(graph).added) < ids.nunique() / 2

    def _read_populations(self, script: Script) -> Name | None:
        if self.populations is None:
            return None
        roles: dict[str, Any] = {}
        for rule in self.population_columns:
            role, _, name = rule.partition("=")
            if role not in _POPULATION_ROLES or not name:
                raise InputError(
                    f"Write each of population_columns= as ROLE=COLUMN, not as {rule!r}. The roles are "
                    f"{listed(_POPULATION_ROLES)}."
                )
            roles[role] = [*roles.get(role, ()), name] if role == "groups" else name
        script.run("people", read_table, Path(self.populations))
        people = script.run(
            "people", population_table, Name("people"), population=self.size, **roles, where=self.population_where
        )
        taken = "; ".join(f"{role} from {name!r}" for role, name in people.attrs["columns"].items())
        warn(
            f"In the populations, took the {taken}. They must be the people whom the counts are of, in sex and age. "
            "To take other columns, use size= and population_columns=."
        )
        return Name("people")

    def _read_map(self, script: Script, area: str) -> Any:
        if self.map is None:
            return script.let("graph", "None", None)
        ids = Name(f"data[{area!r}]")
        script.values[ids] = script.values["data"][area]
        if str(self.map) not in BUNDLED:
            options = {"id": self.map_id, "layer": self.layer, "tolerance": self.tolerance}
            return script.run("graph", neighbors, Path(self.map), **options, areas=ids)
        codes = distinct(script.values[ids], f"Column {area!r}")[1]
        shapes = us_map(codes, str(self.map))
        if (match(codes, pd.Index(shapes["fips"])).positions < 0).all():
            if self.effect == "iid":
                return script.let("graph", "None", None)
            reasons = " ".join(text for pair in explain_codes(codes) for text in pair)
            raise InputError(
                f"The bundled map {self.map} has none of the ids {listed(codes)}. "
                f"{reasons or 'Give a map or graph file as map=.'} Or go on without a map, with effect='iid'."
            )
        script.run("shapes", us_map, ids, self.map, known=shapes)
        return script.run("graph", neighbors, Name("shapes"), id="fips", areas=ids)

    def _whole_map(self, script: Script, graph: Any) -> Any:
        """Return all the shapes if the graph has lost some, so that a map shows those as areas with no value."""
        if not cut_of(graph).dropped or (kept := shapes_of(graph)) is None:
            return None
        if "shapes" in script.values:
            return keyed_shapes(script.values["shapes"], "fips")
        with collected_warnings():  # already given when the graph was made
            return keyed_shapes(read_map(read_file(str(self.map)), self.layer), self.map_id, kept.index)

    def fit(self, inputs: Inputs, **watching: Any) -> Fit:
        """Fit the model, unless the report has found a problem."""
        if inputs.report.problems:
            raise InputError(" ".join(inputs.report.problems))
        options = self._options(inputs.size)
        with collected_warnings():  # these are already in `inputs`, or in the fit's own warnings
            return fit(inputs.formula, inputs.data, inputs.graph, priors=inputs.priors or None, **options, **watching)

    def code(self, whole_paths: bool = False) -> str:
        """Return Python that makes the same fit, as `result`, when it is run beside the files."""
        if "_script" not in vars(self):
            self.read()
        lines = [line(whole_paths) for line in vars(self)["_script"]]
        return "\n".join(["import arealab as al", "", *lines])


def read_marks(text: str) -> dict[str, tuple[int, int]]:
    """Read marks that hide a count, such as `*=1-4; blank=5-9`."""
    rules = [re.fullmatch(r"\s*(.*?)\s*=\s*(\d+)\s*-\s*(\d+)\s*", rule) for rule in text.split(";")]
    if text.strip() and not all(rules):
        raise InputError(f"Write each mark in suppressed= with its bounds, as in *=1-4, not {text!r}.")
    return {"" if rule[1] == "blank" else rule[1]: (int(rule[2]), int(rule[3])) for rule in rules if rule}


def reading_options(choices: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `read_table` among a job's choices."""
    options = {name: choices[name] for name in _READING} | {"suppressed": read_marks(choices["suppressed"])}
    return {name: value for name, value in options.items() if value or value == 0}
