"""A job's tidied table and graph, with the messages about them, before anything is fitted."""

import re
from itertools import dropwhile, takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import collected_warnings, counted, warn
from ..exports.report.measure import Measure
from ..inputs.graphs.neighbors import cut_of
from ..models.priors import Prior
from ..prepare.data_report import Report
from ..prepare.ledger import SetAside, in_words
from ..prepare.us_codes import explain_codes
from ..results.display import as_items, as_warnings


def account(set_aside: list[SetAside]) -> list[str]:
    """Return a sentence on each kind of row that was set aside."""
    return [
        f"Set aside {counted(rows, 'row')}{'' if np.isnan(count) else f' with a count of {count:,.0f}'}: {reason}."
        for reason, rows, count in set_aside
    ]


def still_true(said: list[str], set_aside: list[SetAside]) -> list[str]:
    """Drop repeated warnings, and `read_table`'s warning about rows of totals if those have since been set aside."""
    reasons = " ".join(each.reason for each in set_aside)
    labels = {text: re.match("Several rows are labelled '(.*)', and were kept", text) for text in said}
    return [text for text, found in labels.items() if not (found and f"({found[1]})" in reasons)]


def source_of(data: pd.DataFrame) -> list[str]:
    """Return what a file says of itself: its title, its dataset, what was selected, and how to cite it."""
    if query := data.attrs.get("query"):
        # WONDER lists the causes, ages and places that were asked for before it says how they are grouped.
        chosen = [*takewhile(lambda name: name != "Group By", query)] if "Group By" in query else ["Dataset"]
        lines = [f"{name}: {_abridged(query[name])}" for name in chosen if name in query]
        cited = [f"{name}: {query[name]}" for name in dropwhile(lambda name: name != "Suggested Citation", query)]
        return lines + [" ".join(cited)] * bool(cited)
    notes = [line.strip() for line in data.attrs.get("notes", ()) if line.strip()]
    credits = [line for line in notes if re.match(r"(?i)(source|fonte|fuente|quelle|created by|citation)\b", line)]
    return list(dict.fromkeys([*notes[:1], *credits[:3]]))


def _abridged(setting: str) -> str:
    values = setting.split("; ")
    return setting if len(setting) < 160 or len(values) < 4 else f"{'; '.join(values[:2])}; and {len(values) - 2} more"


def map_cautions(graph: Any, ids: pd.Series, names: pd.Series | None, bundled: bool) -> list[str]:
    """Return cautions about the areas that only the map or only the table has. Warn the analyst of any remedy."""
    if graph is None:
        plain = "There is no map, so each area's rate is smoothed towards the overall rate, and not its neighbors'."
        return [plain, *(reason for reason, _ in explain_codes(ids.unique()) if bundled)]
    cautions, (added, dropped) = [], cut_of(graph)
    if added:
        labels = [id if names is None or id not in names.index else f"{names[id]} ({id})" for id in added]
        cautions.append(
            f"The map lacks {counted(len(added), 'area')} of the table: {in_words(pd.Index(labels), 9)}. Such an area "
            "has a rate, but is not drawn and has no neighbors to borrow from."
        )
        for reason, remedy in explain_codes(added) if bundled else ():
            cautions.append(reason)
            warn(remedy)
    if dropped:
        cautions.append(
            f"The table has no row for {counted(len(dropped), 'area')} of the map. Such an area has no rate here."
        )
    return cautions


class Inputs(NamedTuple):
    """The tidied table, its graph, the report on the two, and the account of how they were read.

    `said` has warnings for the analyst, and `cautions` plain sentences for whoever reads the results. `names` has the
    areas' names by id, and `source` the file's own title and citation. `area` to `groups` are columns of `data`.
    `graph` is None for a job with no map. `shapes` is the whole map, if some of its areas have no rows.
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
    formula: str
    priors: dict[str, Prior]
    shapes: Any = None

    def to_html(self) -> str:
        """Return the warnings, what was set aside, and the report."""
        aside = as_items(account(self.set_aside))
        with collected_warnings():  # silence those about ids with no shape, which the report lists
            doubts = as_warnings([*self.said, *self.cautions])
            return doubts + f"<ul>{aside}</ul>" * bool(aside) + self.report._repr_html_()
