"""A report's tables: the areas, the times, and the rows that were set aside."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from ...inputs.columns.ids import spelling
from .atlas import HIGHER, LOWER, Atlas, time_label
from .measure import HAZARD_RATIO, RATIO

LONG, ON_PAPER = 260, 40  # rows: a long table prints only its first, unless the reader asks for all
_SIDES = {HIGHER: "higher", LOWER: "lower"}


def area_table(atlas: Atlas) -> str:
    """Return the areas from the highest down, with a box to search them, and headings that sort."""
    areas, kind = atlas.areas.assign(label=atlas.labels), atlas.measure.kind
    areas = areas.sort_values("mean", ascending=False, kind="stable")
    ends = areas["lower"].quantile(0.02, "lower"), areas["upper"].quantile(0.98, "higher")
    ends = min(ends[0], 0.85 * areas["mean"].min()), max(ends[1], 1.15 * areas["mean"].max())

    def across(value: float) -> str:
        return f"{100 * np.clip((value - ends[0]) / (ends[1] - ends[0]), 0, 1):.0f}%"

    def row(id: Any, area: Any) -> str:
        known, side = pd.notna(area.mean), _SIDES.get(area.comparison, "")
        bar = known and f'<i style="--a:{across(area.lower)};--m:{across(area.mean)};--b:{across(area.upper)}"></i>'
        cells = [
            _cell(count_text(area), area.count_shown),
            _cell(f"{area.size:,.{int(area.size < 100)}f}" if area.size else "", area.size),
            _cell(atlas.shown(area.mean), area.mean, "main"),
            _cell(atlas.interval(area) if known else "", area.lower),
            f'<td class="bar {side}">{bar or ""}</td>',
            _cell(side or "–" * bool(known), area.p_higher, side),
            _cell(f"{area.rank:,} ({area.rank_lower:,}–{area.rank_upper:,})" if known else "", area.rank),
            _cell("yes" if area.reliable else "no", int(area.reliable), "" if area.reliable else "weak"),
        ]
        name = f'<th scope="row"><button>{escape(area.label)}</button></th>'
        return f'<tr data-id="{escape(spelling(id))}">{name}{"".join(cells)}</tr>'

    headings = [atlas.place[0].capitalize(), atlas.events.capitalize(), _size(atlas)]
    headings += [kind.capitalize() + atlas.unit[1].replace("%", " (%)"), "95% interval", "", "Against the whole"]
    head = "".join(
        f'<th scope="col"><button>{escape(text)}</button></th>' if text else "<td></td>"
        for text in [*headings, "Rank (95% interval)", "Reliable"]
    )
    body = "".join(row(area.Index, area) for area in areas.itertuples())
    long, whole = len(areas) > LONG, across(atlas.overall["mean"])
    cut = f'<p class="paper">This copy has the first {ON_PAPER} rows. To print them all, press Show all first.</p>'
    return (
        '<div class="tools"><input type="search" aria-label="Filter the table" placeholder="Filter by name or code">'
        '<button class="all">Show all</button><span role="status"></span></div>'
        f'<div class="wide"><table class="areas{" long" * long}" style="--whole:{whole}">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>{cut * long}"
    )


def count_text(area: Any) -> str:
    """Write the count in a row of `Atlas.areas`, or as much as may be said of it."""
    if area.withheld:
        return "withheld"
    if area.suppressed:
        return f"{area.count_shown:,.0f} or more" if area.count_shown > 0 else "hidden"
    return f"{area.count:,.0f}" if pd.notna(area.count) else "no data"


def _size(atlas: Atlas) -> str:
    if atlas.measure.kind in (RATIO, HAZARD_RATIO):
        return "Expected"
    if atlas.unit[1] == "%" or "births" in atlas.unit[1]:
        return "Out of" if atlas.unit[1] == "%" else "Births"
    if atlas.trend is None:
        return "Population"
    return "Person-years" if atlas.years.diff().min() == 1 else "Population, summed"


def trend_table(atlas: Atlas) -> str:
    """Return the numbers behind the chart of the trend."""
    assert atlas.trend is not None
    rows = [(time_label(row.Index), atlas.shown(row.mean), atlas.interval(row)) for row in atlas.trend.itertuples()]
    return plain_table([str(atlas.time), atlas.measure.kind.capitalize() + atlas.unit[1], "95% interval"], rows)


def set_aside_table(atlas: Atlas) -> str:
    """Return each kind of row that was not fitted, with how many there were and what they held."""

    def held(count: float) -> str:
        if np.isnan(count):
            return "not known"
        return f"under {atlas.withhold}" if count < atlas.withhold else f"{count:,.0f}"

    rows = [(why[:1].upper() + why[1:], f"{rows:,}", held(count)) for why, rows, count in atlas.account.set_aside]
    return plain_table(["Set aside", "Rows", f"{atlas.events.capitalize()} in them"], rows)


def plain_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Write a small table of text."""
    head = "".join(f'<th scope="col">{escape(text)}</th>' for text in headings)
    body = "".join("<tr>" + "".join(f"<td>{escape(text)}</td>" for text in row) + "</tr>" for row in rows)
    return f'<table class="plain"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'


def _cell(text: str, key: Any, style: str = "") -> str:
    """Write a cell with the number that it sorts by."""
    marks = ("" if pd.isna(key) else f' data-key="{key:.9g}"') + f' class="{style}"' * bool(style)
    return f"<td{marks}>{text}</td>"
