"""Tidying an edge list to one pair a row: splitting cells that list several neighbors, and dropping totals."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from ...errors import listed, warn
from ..columns.ids import loose_spelling, spelling

WEIGHT_NAMES = ("weight", "weights")
TOTAL = re.compile(r"(?i)(?:grand |sub-?)?(?:totals?|sum)(?: .*|:)?|.* total")
_BRACKETS = re.compile(r"(?s)(?:c|character|integer|array)?[\[({](.*)[\])}]")
_SEPARATORS = (";", "|", ",", "/", None)  # None is any space


def from_positions(ids: pd.Index, first: np.ndarray, second: np.ndarray) -> pd.DataFrame:
    """Return an edge list in which every area is also paired with itself, so that no island is lost."""
    all_areas = np.arange(len(ids))
    return pd.DataFrame({"area": ids[np.append(all_areas, first)], "neighbor": ids[np.append(all_areas, second)]})


def warn_of_total(label: Any) -> None:
    """Say that a total was not taken for an area."""
    warn(f"Dropped {label!r}, which is a total and not an area.")


def total_rows(first: pd.Series, second: pd.Series, weights: np.ndarray) -> np.ndarray:
    """Find the rows of totals: labelled as one or holding the sum of the weights, and not any area's neighbor."""
    labels = [label for label in first.dropna().unique() if isinstance(label, str) and TOTAL.fullmatch(label.strip())]
    sums = second.isna().to_numpy() & (weights > 1) & np.isclose(2 * weights, np.nansum(weights), 1e-3)
    labels = list(dict.fromkeys([*labels, *first[sums]]))
    totals = [label for label in labels if not (second[first != label].astype(str) == str(label)).any()]
    for label in totals:
        warn_of_total(label)
    return first.isin(totals).to_numpy()


def listed_neighbors(first: pd.Series, second: pd.Series) -> pd.Series | None:
    """Return each row's list of neighbors if the cells hold lists, such as "B, C" or "['B', 'C']", or else None.

    Names may contain commas and spaces, so a cell is split only if the pieces look like ids of areas.
    """
    if pd.api.types.infer_dtype(second).startswith("mixed") and second.map(pd.api.types.is_list_like).any():
        return second.map(lambda cell: list(cell) if pd.api.types.is_list_like(cell) else [cell])
    known = {_key(label) for label in first.dropna().unique()}
    unknown = [cell for cell in second.dropna().unique() if isinstance(cell, str) and _key(cell) not in known]
    if not (unknown := [cell for cell in unknown if cell.strip()]):
        return None

    def evidence(separator: str | None) -> float:
        items = [item for cell in unknown for item in _items(cell, separator)]
        if items == [cell.strip() for cell in unknown]:
            return 0
        share = np.mean([_key(item) in known for item in items]) if items else 1
        if not first.is_unique:
            return float(share == 1)
        # If each pair is listed once, some neighbors have no row. Then accept a usual separator that no id contains.
        in_most_cells = np.mean([str(separator) in cell for cell in second.dropna().map(str)]) >= 0.5
        usual = separator in (";", "|", ",") and in_most_cells
        return float(share) if share > 0.5 else 0.5 * (usual and not any(str(separator) in label for label in known))

    scores = [evidence(separator) for separator in _SEPARATORS]
    if not max(scores):
        return None
    separator = _SEPARATORS[int(np.argmax(scores))]
    island_code = {"0"} - known  # spdep's mark of an island
    lists = {cell: [item for item in _items(cell, separator) if item not in island_code] for cell in unknown}
    return second.map(lambda cell: lists.get(cell, [] if spelling(cell) in island_code else [cell]))


def warn_of_similar_ids(ids: pd.Index) -> None:
    """Name the ids that differ only in case, spaces, the width of letters or a closing period."""
    if ids.dtype == object:
        folded = ids.map(lambda id: "".join(unicodedata.normalize("NFKC", str(id)).casefold().split()).rstrip("."))
        if (alike := folded.duplicated(keep=False)).any():
            similar = ids[alike][folded[alike].argsort()]
            warn(f"The ids {listed(similar, 6)} are taken as different areas. If some are one, spell them alike.")


def _key(label: Any) -> str:
    return loose_spelling(spelling(label))


def _items(cell: str, separator: str | None) -> list[str]:
    inside = bracketed[1] if (bracketed := _BRACKETS.fullmatch(cell.strip())) else cell
    quoted = re.findall(r"""'([^']*)'|"([^"]*)\"""", inside) if inside.lstrip()[:1] in ("'", '"') else []
    items = ["".join(parts) for parts in quoted] or inside.split(separator)
    return [item.strip() for item in items if item.strip()]
