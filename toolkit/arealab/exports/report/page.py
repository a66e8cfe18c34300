"""A fit as one web page that needs no kernel and no network."""

import re
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

from ... import __version__
from ...errors import InputError, collected_warnings, counted
from ...results.display import SIMULATED, as_items, as_warnings
from ...results.fit import Fit
from . import figures, methods, tables
from .atlas import Atlas
from .findings import cautions, findings

_HERE = Path(__file__).parent
_CREDIT = r"(?i)(suggested )?citation"  # the other lines of a source say what was counted


def page(
    atlas: Atlas,
    shapes: Any = None,
    id: str | None = None,
    title: str | None = None,
    appendices: Mapping[str, str] | None = None,
) -> str:
    """Return the report, from the findings to the methods, and then any `appendices` of HTML by title."""
    fit = atlas.fit
    with collected_warnings() as said:
        parts = {
            "Findings": opening(atlas),
            "The map": _maps(atlas, shapes, id),
            f"The {atlas.place[1]}": tables.area_table(atlas),
        }
        if atlas.trend is not None:
            numbers = _folded("The numbers", tables.trend_table(atlas))
            parts["The trend"] = f"{figures.trend_chart(atlas)}<p>The band is the 95% interval.</p>{numbers}"
        parts |= {"The data": _data(atlas), "Methods": _methods(atlas)}
    parts["Checks"] = as_warnings(dict.fromkeys(said)) + methods.checks(atlas)
    parts["To cite"] = f"<blockquote>{escape(methods.citation(atlas))}</blockquote>"
    more = {"The model's parameters": fit._repr_html_()} | dict(appendices or {})
    parts["For the analyst"] = "".join(_folded(name, html) for name, html in more.items())
    about = [line for line in atlas.account.source if not re.match(_CREDIT, line)]
    usual = f"{atlas.events.capitalize()} by {atlas.place[0]}" + f", {atlas.period}" * bool(atlas.period)
    lead = f"Smoothed {atlas.measure.kind}{atlas.unit[1]}"
    return _document(fit, title or usual, [lead.removesuffix("%"), *about], parts)


def opening(atlas: Atlas) -> str:
    """Return the findings, and the cautions that go with them."""
    claims = "".join(f"<li><b>{escape(claim)}</b> {escape(text)}</li>" for claim, text in findings(atlas))
    caveats = as_items(cautions(atlas))
    aside = f"<aside><h3>Before you quote these</h3><ul>{caveats}</ul></aside>"
    return f'<ul class="findings">{claims}</ul>{aside * bool(caveats)}'


def page_without_areas(fit: Fit, title: str | None = None) -> str:
    """Return the page of a fit that has nothing to map."""
    return _document(fit, title or str(fit._record.count), [fit.formula], {"The model": fit._repr_html_()})


def _maps(atlas: Atlas, shapes: Any, id: str | None) -> str:
    try:
        html = figures.maps(atlas, shapes, id)
    except InputError as error:  # a graph with no shapes still deserves its tables
        return as_warnings([f"There is no map. {error}"])
    if atlas.fit._record.model and not atlas.withhold:  # these show each row's count
        html += f"<h3>The model's own maps</h3>{atlas.fit.explore(shapes, id).to_html()}"
    return html


def _data(atlas: Atlas) -> str:
    account, fitted = atlas.account, len(atlas.fit._table)
    html = "".join(f"<p>{escape(line)}</p>" for line in account.source if re.match(_CREDIT, line))
    if account.rows_read is None:
        return f"{html}<p>The model was fitted to {fitted:,} rows.</p>"
    aside = sum(each.rows for each in account.set_aside)
    text = f"The file has {counted(account.rows_read, 'row')}, and {f'{aside:,}' if aside else 'none'} "
    text += f"{'were' if aside > 1 else 'was'} set aside."
    if account.rows_read - aside != fitted:
        text += f" Once rows had been added together, or hidden ones put back, the model had {fitted:,}."
    return f"{html}<p>{text}</p>{tables.set_aside_table(atlas) * bool(aside)}"


def _methods(atlas: Atlas) -> str:
    terms = "".join(f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in methods.reading_guide(atlas))
    return f"<dl>{terms}</dl>"


def _folded(summary: str, html: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{html}</details>"


def _document(fit: Fit, title: str, lead: Iterable[str], parts: Mapping[str, str]) -> str:
    title = escape(title) + f" ({SIMULATED.lower()})" * fit.simulated
    style, script = ((_HERE / name).read_text(encoding="utf-8") for name in ("report.css", "report.js"))
    body = "".join(
        f'<section class="{"analyst" * name.endswith("analyst")}"><h2>{escape(name)}</h2>{html}</section>'
        for name, html in parts.items()
    )
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<title>{title}</title><style>{style}</style><header><h1>{title}</h1><ul class="lead">{as_items(lead)}</ul>'
        f"</header><main>{body}</main><footer>Made by arealab {__version__}.</footer><script>{script}</script></html>"
    )
