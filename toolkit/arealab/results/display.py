"""A fit as text, and as an HTML card."""

from collections.abc import Iterable
from html import escape

import pandas as pd

from .record import Record

SIMULATED = "Simulated data"
# Colors are see-through or inherited, so the card reads in light and dark themes.
CARD_STYLE = "border:1px solid #8886;border-radius:8px;padding:12px 16px;max-width:52em;line-height:1.45"
WARNING_STYLE = "border-left:4px solid #d55e00;background:#d55e001a;padding:6px 10px;margin:8px 0"
_CELL = "padding:3px 10px;text-align:right;white-space:nowrap"


def _subtitle(record: Record, rows: int, chains: int, draws: int) -> str:
    method = f"MCMC, {chains} × {draws:,} draws" if record.method == "mcmc" else f"Laplace, {draws:,} draws"
    family = record.family.capitalize() + (f" on {record.size}" if record.size is not None else "")
    parts = [SIMULATED] * record.simulated + [family, f"{rows:,} rows", method, f"seed {record.seed}"]
    return " · ".join(parts)


def _formatted(summary: pd.DataFrame) -> pd.DataFrame:
    layouts = {"ess": "{:,.0f}", "r_hat": "{:.3f}"}
    return summary.apply(lambda values: values.map(layouts.get(values.name, "{:#.3g}").format).str.rstrip("."))


def as_text(record: Record, summary: pd.DataFrame, *shape: int) -> str:
    """Write the card for a terminal. `shape` is the numbers of rows, chains and draws."""
    lines = [record.formula, _subtitle(record, *shape), _formatted(summary).to_string()]
    lines += [f"Warning: {text}" for text in record.warnings] + [f"Note: {text}" for text in record.notes]
    return "\n".join(lines)


def as_html(record: Record, summary: pd.DataFrame, *shape: int) -> str:
    """Write the card for a notebook, with all of the user's text escaped."""
    table = _formatted(summary)
    head = "".join(f'<th style="{_CELL}">{name}</th>' for name in ["", *table.columns])
    body = "".join(
        f'<tr><th style="{_CELL};text-align:left">{escape(str(name))}</th>'
        + "".join(f'<td style="{_CELL}">{cell}</td>' for cell in cells)
        + "</tr>"
        for name, cells in table.iterrows()
    )
    warnings = "".join(f'<div style="{WARNING_STYLE}"><b>Warning.</b> {escape(text)}</div>' for text in record.warnings)
    notes = as_items(["lower and upper bound a 95% interval.", *record.notes])
    priors = as_items(f"{name}: {prior}" for name, prior in record.priors.items())
    return as_card(
        f'<div style="font-family:monospace;font-weight:bold;font-size:1.1em">{escape(record.formula)}</div>'
        f'<div style="opacity:.8">{escape(_subtitle(record, *shape))}</div>{warnings}'
        f'<div style="overflow-x:auto"><table style="margin:8px 0"><thead><tr>{head}</tr></thead>'
        f'<tbody>{body}</tbody></table></div><ul style="font-size:.9em;margin:4px 0">{notes}</ul>'
        f'<details style="font-size:.9em"><summary style="all:revert;cursor:pointer">Priors</summary>'
        f"<ul>{priors}</ul></details>"
    )


def as_warnings(texts: Iterable[str]) -> str:
    """Write each text as a highlighted HTML warning."""
    return "".join(f'<div style="{WARNING_STYLE}">{escape(text)}</div>' for text in texts)


def as_items(texts: Iterable[str]) -> str:
    """Write texts as the items of an HTML list."""
    return "".join(f"<li>{escape(text)}</li>" for text in texts)


def as_card(html: str) -> str:
    """Put HTML in a bordered box, in which MathJax leaves dollar signs alone."""
    return f'<div class="arealab-card tex2jax_ignore mathjax_ignore" style="{CARD_STYLE}">{html}</div>'
