"""Choosing rows by their labels, and turning a table's rows of different measures into columns."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listed, unknown
from ..inputs.columns.cells import cell_codes, is_constant_within, names, refuse_duplicates
from ..inputs.columns.ids import loose_spelling, spelling
from ..inputs.columns.validation import column, require_table
from .ledger import where_label
from .vocabulary import is_named, mentions

_RULE = re.compile(r"\s*(.+?)\s*(!=|>=|<=|=)\s*(.*?)\s*", re.DOTALL)


def rules(where: str | Sequence[str] | Mapping[str, Any]) -> list[str]:
    """Write the rows to keep as a list such as `['Sex=Female']`."""
    if isinstance(where, Mapping):
        return [f"{name}={value}" for name, values in where.items() for value in names(values)]
    return names(where)


def select(data: pd.DataFrame, where: str | Sequence[str] | Mapping[str, Any]) -> np.ndarray:
    """Tell which rows meet the rules. Of several `=` for one column, any will do."""
    require_table(data)
    met: dict[Any, np.ndarray] = {}
    for rule in rules(where):
        if not (found := _RULE.fullmatch(str(rule))):
            raise InputError(f"Write each rule of where= as COLUMN=VALUE, or with !=, >= or <=, not as {rule!r}.")
        name, sign, value = found.groups()
        rows = _meets(column(data, name), sign, value)
        key = name if sign == "=" else rule
        met[key] = met.get(key, False) | rows
    keep = np.all([np.ones(len(data), bool), *met.values()], axis=0)
    if not keep.any():
        raise InputError(f"No row meets all of {listed(rules(where))}. Loosen where=.")
    return keep


def _meets(values: pd.Series, sign: str, value: str) -> np.ndarray:
    def folded(text: str) -> str:
        return loose_spelling(" ".join(text.casefold().split()))

    if sign in ("=", "!="):
        rows = where_label(values, lambda text: folded(text) == folded(value))
        # 2024 also means '2024 (provisional)'.
        rows = rows if rows.any() else where_label(values, lambda text: folded(text.split(" (")[0]) == folded(value))
        if not rows.any():
            raise unknown(f"row whose {values.name!r} is", value, map(spelling, values.dropna().unique()))
        return rows if sign == "=" else ~rows
    if not re.fullmatch(number := r"-?\d+(\.\d+)?", value):
        raise InputError(f"{sign} needs a number, but was given {value!r}.")
    side = 1 if sign == ">=" else -1

    def compared(text: str) -> bool:  # a band or a period is judged by its start
        start = re.match(number, re.sub(r"(?i)^(<|under).*", "0", text))
        return start is not None and side * (float(start[0]) - float(value)) >= 0

    return where_label(values, compared)


def column_with_label(data: pd.DataFrame, label: Any) -> Any:
    """Return the text column that has `label` as a value, as 'Measure' may have 'Deaths'. None if it is a column."""
    texts = (name for name, values in data.items() if values.dtype.kind == "O" and (values == label).any())
    return None if label is None or label in data else next(texts, None)


def spread(data: pd.DataFrame, variable: str) -> pd.DataFrame:
    """Give each measure its own column, where deaths, populations and so on are rows of one column of numbers.

    Parameters
    ----------
    data : DataFrame
        The table. The values are in the column named so, or else in the last of numbers that is no year or code.
    variable : str
        The column that says what each row measures.
    """
    require_table(data)
    labels = column(data, variable)
    bounds = [name for name in data if re.fullmatch(".*_m(in|ax)", str(name)) and name[:-4] in data]
    measures = [
        name
        for name, values in data.drop(columns=bounds).items()
        if values.dtype.kind in "if" and not is_named("time", name) and not mentions("code|id|fips", name)
    ]
    if not measures:
        raise InputError(f"The table has no column of numbers for the values of {variable!r}.")
    measures.sort(key=lambda name: mentions("val|values?|valor|valeur|wert", name))
    values = {"": measures[-1]} | {name[-4:]: name for name in bounds if name[:-4] == measures[-1]}
    kinds = cell_codes([labels], len(data))
    # Units, series numbers and footnotes differ between measures, so as keys they would split a cell's rows.
    keys = [
        name
        for name in data
        if name not in values.values()
        and not mentions("^status|^symbol|obs status|flags?|footnotes?|lower|upper", name)
        and not (is_constant_within(data[name], kinds) and (data[name].nunique() > 1 or data[name].isna().any()))
        and not (kinds.max() > 0 and is_constant_within(labels, cell_codes([data[name]], len(data))))
    ]
    refuse_duplicates(data, [*keys, variable], "Drop the copies.")
    cells = cell_codes(map(data.get, keys), len(data))
    table = data[keys].iloc[np.unique(cells, return_index=True)[1]].reset_index(drop=True)
    for label in labels.dropna().unique():
        rows = (labels == label).to_numpy()
        for ending, name in values.items():
            table[f"{label}{ending}"] = pd.Series(data[name].to_numpy()[rows], cells[rows])
    return table
