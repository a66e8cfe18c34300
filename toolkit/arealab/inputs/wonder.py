"""What is particular to CDC WONDER exports: the footer, the totals and the hidden rows."""

import re

import pandas as pd

from ..errors import warn

_FOOTER = re.compile(r'^"?---"?[\t,; ]*$', re.MULTILINE)
_SETTING = re.compile(r"([A-Z][^:]{0,60}): (.*)")


def split_footer(text: str) -> tuple[str, dict[str, str] | None]:
    """Return the table's text, and the query's settings if this is a WONDER export."""
    rule = _FOOTER.search(text) if "---" in text else None
    if rule is None or not re.search(r"Dataset:|Query Parameters:", text[rule.end() :]):
        return text, None
    settings: dict[str, str] = {}
    for section in _FOOTER.split(text[rule.end() :]):
        name = None
        for line in section.splitlines():
            line = line.strip('\t,; "')
            if line in ("Footnotes:", "Caveats:", "Messages:"):
                break
            if setting := _SETTING.fullmatch(line):
                name = setting[1]
                settings[name] = setting[2]
            elif name and line and line != "Query Parameters:":
                settings[name] += " " + line
    return text[: rule.start()], settings


def drop_totals(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows that sum other rows, and the Notes column if that was all it held."""
    if "Notes" not in table.columns:
        return table
    table = table[table["Notes"] != "Total"]
    return table.drop(columns="Notes") if (table["Notes"] == "").all() else table


def warn_of_hidden_rows(settings: dict[str, str]) -> None:
    """Warn if the query left rows out."""
    options = {"Show Zero Values": "zero", "Show Suppressed": "suppressed"}
    hidden = [kind for option, kind in options.items() if settings.get(option, "").lower() == "false"]
    if hidden:
        warn(
            f"This WONDER export hides rows with {' or '.join(hidden)} counts. An absent row is not a zero, and "
            "leaving out low counts biases rates upwards. Export it again with 'Show Zero Values' and "
            "'Show Suppressed Values' ticked."
        )


def suppression_floor(settings: dict[str, str], text: str, any_zero: bool) -> tuple[int, str]:
    """Decide whether 'Suppressed' means 0-9 or 1-9, and say why."""
    if any_zero:
        return 1, "zeros are shown as such"
    if re.search(r"\b(1-9|one to nine)\b", text[text.rfind("Query Parameters") :]):
        return 1, "the footer says so"
    if settings.get("Show Zero Values", "").lower() == "false":
        return 1, "rows with zeros are hidden"
    return 0, "no zero appears"
