"""What is particular to CDC WONDER exports: the footer, the totals and the hidden rows."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ...errors import warn
from .layout import Cells

_RULE = r'^[ "]*---[ "]*(?:[\t,;|].*)?$'
_SETTING = re.compile(r"([A-Z][^:]{0,60}): (.*)")
_FOOTER_BYTES = 1_000_000


class Footer(NamedTuple):
    """The query's settings, and the footer's lines."""

    settings: dict[str, str]
    lines: list[str]

    @property
    def text(self) -> str:
        """The whole footer as one line."""
        return " ".join(self.lines)

    @property
    def remarks(self) -> str:
        """The footer without "Show Suppressed", which would make a setting such as "Visits: 1-4" read as a rule."""
        return re.sub(r"Show Suppressed: \w+", ".", self.text)

    @property
    def hidden_rows(self) -> list[str]:
        """The kinds of count, "zero" and "suppressed", whose rows the query left out."""
        return [kind for kind in ("zero", "suppressed") if self.hides(kind)]

    def hides(self, kind: str) -> bool:
        """Return whether the query left out rows whose count is "zero" or "suppressed"."""
        option = {"zero": "Show Zero Values", "suppressed": "Show Suppressed"}[kind]
        return self.settings.get(option, "").lower() in ("false", "disabled") or bool(
            re.search(rf"Rows with {kind} \w+ are hidden", self.text)
        )


def is_export(content: bytes) -> bool:
    """Return whether these bytes end in WONDER's footer."""
    ending = content[-_FOOTER_BYTES:]
    return b"---" in ending and (b"Dataset:" in ending or b"Query Parameters:" in ending)


def split_text(content: bytes) -> tuple[bytes, Footer | None]:
    """Cut the footer off an export's text."""
    rule = re.compile(_RULE.encode(), re.MULTILINE).search(content, max(len(content) - _FOOTER_BYTES, 0))
    if rule is None or not is_export(content[rule.start() :]):
        return content, None
    return content[: rule.start()], _parse(content[rule.start() :].decode().split("\n"))


def split_sheet(cells: Cells) -> tuple[Cells, Footer | None]:
    """Cut the footer off an export that was saved as a workbook."""
    first: list[str] = next(
        (column.to_pylist() for column in cells.columns if pc.any(pc.equal(column, "---")).as_py()), []
    )
    if not first or not is_export("\n".join(first).encode()):
        return cells, None
    end = first.index("---")
    return cells.take(np.arange(len(first)) < end), _parse(first[end:])


def _parse(lines: list[str]) -> Footer:
    lines = [line.strip('\t,;| "') for line in lines]
    settings: dict[str, str] = {}
    name, in_notes = None, False
    for line in lines:
        if line in ("---", "Footnotes:", "Caveats:", "Messages:"):
            name, in_notes = None, line != "---"
        elif not in_notes and (setting := _SETTING.fullmatch(line)):
            name = setting[1]
            settings[name] = setting[2]
        elif name and line and line != "Query Parameters:":
            settings[name] += " " + line
    return Footer(settings, [line for line in lines if line not in ("", "---")])


def drop_totals(cells: Cells, footer: Footer | None) -> Cells:
    """Drop the rows of totals, and the Notes column if it held nothing else. The footer may have been deleted."""
    notes = next((at for at, name in enumerate(cells.names) if name.lower() == "notes"), None)
    codes = [at for at, name in enumerate(cells.names) if name.lower().endswith(" code")]
    if notes is None or not (footer or (codes and (notes == 0 or "---" in cells.notes))):
        return cells
    totals = pc.equal(cells.columns[notes], "Total").to_numpy(zero_copy_only=False)
    last = int(np.flatnonzero(totals)[-1]) if totals.any() else None
    if last is not None and any(cells.row(last)[at] for at in codes):  # a subtotal names its group
        last = None
    cells = cells.without_totals(totals, last)
    if pc.any(pc.not_equal(cells.columns[notes], "")).as_py() or len(cells.names) == 1:
        return cells
    return cells.with_columns([at for at in range(len(cells.names)) if at != notes])


def warn_of_hidden_rows(footer: Footer) -> None:
    """Warn if the query left rows out."""
    if hidden := footer.hidden_rows:
        warn(
            f"This WONDER export hides rows with {' or '.join(hidden)} counts. An absent row is not a zero, and "
            "leaving out low counts biases rates upwards. Export it again with 'Show Zero Values' and "
            "'Show Suppressed Values' ticked."
        )


def largest_suppressed(footer: Footer | None) -> int:
    """Return the largest count that "Suppressed" hides, where the footer does not say."""
    return 15 if footer and "cancer" in footer.settings.get("Dataset", "").lower() else 9
