"""What a job has understood of its files, before anything is fitted."""

import re
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..engine.families import FAMILIES
from ..errors import collected_warnings, counted
from ..inputs.ages import age_bounds
from ..prepare.ledger import SetAside
from ..prepare.reporting import Report
from ..results.card import as_warnings

STANDARD_NAMES = {
    "us2000": "the US 2000 standard population",
    "us2000_adults": "the adults of the US 2000 standard population",
    "who": "the WHO world standard population",
    "europe2013": "the 2013 European standard population",
    "pooled": "the combined population of all the areas",
}


class Measure(NamedTuple):
    """The headline: an "age-adjusted rate", a "ratio to expected", a "crude rate" or a "proportion".

    Only the first has an `age` column, a `standard` with its name, and `bands`, youngest first.
    """

    kind: str
    age: str | None = None
    standard: Any = None
    standard_name: str = ""
    bands: list[str] = []


def measure_of(data: pd.DataFrame, size: str, age: str | None, standard: str, family: str) -> Measure:
    """Return the best measure that the table allows."""
    if re.search(r"(?i)expect", str(size)):
        return Measure("ratio to expected")
    if age is not None:
        bands = [str(band) for band in age_bounds(data[age].unique()).index]
        return Measure("age-adjusted rate", age, standard, STANDARD_NAMES[standard], bands)
    return Measure("proportion" if FAMILIES[family].bounded else "crude rate")


class Inputs(NamedTuple):
    """The tidied table, its graph, the report on the two, and the account of how they were read.

    `said` has warnings for the analyst, and `cautions` plain sentences for whoever reads the results. `names` has the
    areas' names by id, and `source` the file's own title and citation. The last five are columns of `data`.
    """

    data: pd.DataFrame
    graph: Any
    report: Report
    said: list[str]
    set_aside: list[SetAside]
    cautions: list[str]
    rows_read: int
    names: pd.Series | None
    source: list[str]
    measure: Measure
    area: str
    count: str  # type: ignore[assignment]
    size: str
    time: str | None
    groups: list[str]

    def account(self) -> list[str]:
        """Return a sentence on each kind of row that was set aside."""
        return [
            f"Set aside {counted(rows, 'row')}{'' if np.isnan(count) else f' with a count of {count:,.0f}'}: {reason}."
            for reason, rows, count in self.set_aside
        ]

    def to_html(self) -> str:
        """Return the warnings, what was set aside, and the report."""
        aside = "".join(f"<li>{escape(text)}</li>" for text in self.account())
        with collected_warnings():  # of ids with no shape to draw, which the report names
            doubts = as_warnings([*self.said, *self.cautions])
            return doubts + f"<ul>{aside}</ul>" * bool(aside) + self.report._repr_html_()
