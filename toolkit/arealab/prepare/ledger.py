"""A table while it is being tidied, with a log of what was done to it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..inputs.columns.cells import cell_codes, is_constant_within
from ..inputs.columns.ids import spelling
from ..inputs.columns.validation import bound_names, numbers


class SetAside(NamedTuple):
    """Rows that were not fitted: why, how many, and the events in them (NaN if unknown)."""

    reason: str
    rows: int
    count: float  # type: ignore[assignment]


def shown_name(count: str) -> str:
    """Name the column that holds the unsuppressed part of a summed count, such as `deaths_shown`."""
    return f"{count}_shown"


def where_label(values: pd.Series, test: Callable[[str], Any]) -> np.ndarray:
    """Tell which rows have a label that passes a test. An empty cell is ''."""
    codes, labels = pd.factorize(values)
    return np.array([bool(test(text)) for text in (*map(spelling, labels), "")])[codes]


def in_words(labels: Any, most: int = 4) -> str:
    """List distinct labels as a sentence does: 'a, b and c'."""
    texts = list(dict.fromkeys("blank" if pd.isna(label) else spelling(label) for label in pd.unique(labels)))
    texts = texts if len(texts) <= most + 1 else [*texts[:most], f"{len(texts) - most:,} more"]
    return joined(texts, semicolons=False)


def joined(items: Sequence[str], semicolons: bool = True) -> str:
    """Write 'a, b and c'. If an item has a comma of its own, use semicolons, unless those are turned off."""
    between = "; " if semicolons and any("," in item for item in items) else ", "
    last = "; and " if between == "; " and len(items) > 2 else " and "
    return last.join(filter(None, [between.join(items[:-1]), *items[-1:]]))


@dataclass
class Ledger:
    """The remaining rows, the columns' roles, and the messages so far.

    A *key* is a column that tells rows apart, such as the area or the year, and a *cell* is one combination of the
    keys. `others` are keys with no role that have a total, such as a stage with 'All stages'. `cautions` are for
    whoever reads the results, and `notes` for the analyst.
    """

    data: pd.DataFrame
    area: str
    count: str
    size: str | None = None
    time: str | None = None
    age: str | None = None
    groups: list[str] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    aside: list[SetAside] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def key_columns(self, *but: str | None) -> list[str]:
        """Return the columns that tell rows apart, except those named."""
        roles = [self.area, self.time, self.age, *self.groups, *self.causes, *self.others]
        return [name for name in roles if name is not None and name not in but]

    def cells(self, *but: str | None) -> np.ndarray:
        """Return a cell code for each row, ignoring the keys that are named."""
        return cell_codes((self.data[key] for key in self.key_columns(*but)), len(self.data))

    def has_duplicates(self) -> bool:
        """Tell whether some rows agree on every key."""
        return bool(self.cells().max() + 1 < len(self.data))

    def cells_along(self, key: str) -> np.ndarray:
        """Return the cells within which a key's total is compared with its parts.

        Except for the area and the causes themselves, cells pool the causes, whose overlaps have been removed by then.
        """
        return self.cells(key, *(() if key in (self.area, *self.causes) else self.causes))

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and upper bound of each count. A missing count runs from 0 to infinity."""
        known = numbers(self.data, self.count)
        least, most = (
            np.where(np.isnan(known), numbers(self.data, name) if name in self.data else np.nan, known)
            for name in bound_names(self.count)
        )
        return np.nan_to_num(least), np.where(np.isnan(most), np.inf, most)

    def sizes(self) -> np.ndarray:
        """Return each row's population, or NaN."""
        return np.full(len(self.data), np.nan) if self.size is None else numbers(self.data, self.size)

    def shown(self) -> np.ndarray:
        """Return the unsuppressed events in each row, which may be a sum of the file's rows."""
        return numbers(self.data, name if (name := shown_name(self.count)) in self.data else self.count)

    def set_aside(self, rows: np.ndarray, reason: str) -> None:
        """Take rows out, and count them."""
        if rows.any():
            shown = self.shown()[rows]
            unknown = np.isnan(shown).mean() >= 0.5 or (np.isnan(shown).any() and not np.nansum(shown))
            self.aside.append(SetAside(reason, int(rows.sum()), np.nan if unknown else float(np.nansum(shown))))
            self.data = self.data[~rows]

    def compare(self, whole: np.ndarray, parts: np.ndarray, along: str) -> pd.DataFrame:
        """Sum a candidate total (`whole`) and its `parts` along one key, within each cell of the other keys.

        Each side has the columns `rows`, `low` and `high` (the bounds of its count), `size`, and `cap` (`high`, with no
        infinite bound), as in `whole_low`. `parts_top` is the largest single part, and `both` marks the cells that have
        rows on both sides.
        """
        cells, (low, high) = self.cells_along(along), self.bounds()
        values = {"rows": np.ones(len(low)), "low": low, "high": high, "size": self.sizes()}
        values["cap"] = np.where(np.isinf(high), low, high)
        table = {}
        for side, rows in (("whole", whole), ("parts", parts)):
            for name, each in values.items():
                table[f"{side}_{name}"] = np.bincount(cells[rows], each[rows], cells.max() + 1)
        table["parts_top"] = np.zeros(cells.max() + 1)
        np.maximum.at(table["parts_top"], cells[parts], low[parts])
        return pd.DataFrame(table).assign(both=(table["whole_rows"] > 0) & (table["parts_rows"] > 0))

    def add_up(self, over: Sequence[str], more: tuple[Any, Any] = (0, 0)) -> None:
        """Sum the counts over some keys, and add `more` to each sum's bounds. Drop the columns that vary in a sum."""
        cells, (low, high), shown = self.cells(*over), self.bounds(), np.nan_to_num(self.shown())
        measures = [self.count, *bound_names(self.count), shown_name(self.count), *over]
        kept = [
            name for name, values in self.data.items() if name not in measures and is_constant_within(values, cells)
        ]
        self.data = self.data[kept].iloc[np.unique(cells, return_index=True)[1]].copy()
        low, high = np.bincount(cells, low) + more[0], np.bincount(cells, high) + more[1]
        self.data[self.count] = np.where(low == high, low, np.nan)
        if (between := (low < high) & ((low > 0) | np.isfinite(high))).any():
            for name, bound in zip(bound_names(self.count), (low, high), strict=True):
                self.data[name] = np.where(between & np.isfinite(bound), bound, np.nan)
            self.data[shown_name(self.count)] = np.bincount(cells, shown)
        self.groups, self.causes = ([name for name in role if name not in over] for role in (self.groups, self.causes))
        self.age = None if self.age in over else self.age
