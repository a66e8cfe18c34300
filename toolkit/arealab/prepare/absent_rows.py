"""Rows that an export left out. An absent row is taken as a zero only if the file says so."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import counted
from ..inputs.columns.cells import cell_codes, is_constant_within
from ..inputs.columns.ids import spelling
from ..inputs.columns.validation import bound_names
from ..plots.basemap import us_layer
from .ledger import Ledger
from .us_codes import are_counties, as_fips

Lookup = Callable[[pd.DataFrame], np.ndarray]
MOST_CELLS = 3_000_000
USUAL_LIMITS = 5, 6, 10, 11, 16  # the smallest counts that agencies show
NEAR = 4  # times the largest hidden count. Above that, a row is more likely absent because its code was not in use.


def hidden_bounds(counts: pd.Series, attrs: Mapping[Any, Any]) -> tuple[int, int] | None:
    """Return the lower and upper bound of the count in an omitted row, or None if the export omits none.

    CDC WONDER suppresses counts up to 9, or up to 15 in its cancer data.
    """
    if "suppressed" not in (kinds := attrs.get("hidden_rows", ())):
        return (0, 0) if kinds else None
    most = 15 if "cancer" in attrs.get("query", {}).get("Dataset", "").lower() else 9
    return int("zero" not in kinds and (counts == 0).any()), most


def compare_with_own_total(ledger: Ledger, attrs: Mapping[Any, Any]) -> None:
    """Give a caution if the file's stated total is more than its rows can add up to."""
    total, (low, high) = attrs.get("totals", {}).get(ledger.count, np.nan), ledger.bounds()
    if total > np.where(np.isinf(high), low, high).sum():
        shown = np.nansum(ledger.shown())
        ledger.cautions.append(
            f"The file's own total is {total:,.0f}, but its rows show {shown:,.0f}. The other {total - shown:,.0f} "
            f"({1 - shown / total:.0%}) are in rows that it hides or leaves out."
        )


def account_for_absent_rows(
    ledger: Ledger, hidden: tuple[int, int] | None, look_up: Lookup | None, whole_states: bool, may_add: bool
) -> None:
    """Add the absent cells whose count is bounded and whose population is known, and give a caution for the rest.

    `hidden` comes from `hidden_bounds`, and `look_up` gives populations if there is a second table of them. With
    `whole_states`, counties that have no row at all are added too. Unless `may_add`, only the cautions are given.
    """
    data, keys = ledger.data, ledger.key_columns()
    axes = [data[key].drop_duplicates().to_frame() for key in keys]
    may_add &= hidden is not None and ledger.size is not None
    if may_add and look_up is not None and whole_states:
        axes[0] = pd.concat([axes[0], _other_counties(axes[0][ledger.area]).to_frame()])
    absent = int(np.prod([float(len(axis)) for axis in axes])) - (int(ledger.cells().max()) + 1)
    if absent and may_add and hidden is not None and absent < MOST_CELLS:
        grid = axes[0]
        for axis in axes[1:]:
            grid = grid.merge(axis, how="cross")
        cells = _shared_codes(data, grid, keys)
        grid = grid[~np.isin(cells[len(data) :], cells[: len(data)])]
        sizes = _plausible(ledger, grid, look_up(grid), hidden) if look_up else _from_other_years(ledger, grid, hidden)
        new = grid[sizes > 0].assign(**{str(ledger.size): sizes[sizes > 0]})
        absent = int(np.sum(~(sizes >= 0) & grid[ledger.area].isin(data[ledger.area])))
        if len(new):
            _append(ledger, new, hidden)
            ledger.cautions.append(
                f"The export hides rows with few events. {counted(len(new), 'such row')} were put back, each with "
                + (f"{hidden[0]} to {hidden[1]} events" if hidden[1] else "no events")
                + (" and the population of its area in the nearest years." if look_up is None else ".")
            )
    if absent:
        share = absent / (absent + len(ledger.data))
        ledger.cautions.append(
            f"The table has no row for {absent:,} combinations of {_roles(ledger)} ({share:.0%}). They are not taken "
            f"as zeros: the model estimates them from the other rows. {'Since' if hidden else 'If'} they were left "
            "out for their low counts, the rates come out too high, most of all in small areas."
        )
        if hidden is None and (least := ledger.bounds()[0].min()) in USUAL_LIMITS:
            ledger.cautions[-1] += f" That is likely, since no row has fewer than {least:g}."
    near = hidden is not None and ledger.bounds()[0].min() <= NEAR * max(hidden[1], 1)
    if near and not (may_add and look_up is not None and whole_states):
        ledger.cautions.append(
            "The export hides rows with few events, so an area with few in every row may be missing altogether. The "
            "areas that remain then lean to higher rates."
        )


def _shared_codes(data: pd.DataFrame, grid: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Give each combination of keys one code, in the table's rows followed by the grid's."""
    return cell_codes((pd.concat([data[key], grid[key]]) for key in keys), len(data) + len(grid))


def _roles(ledger: Ledger) -> str:
    roles = ["area", *["year"] * bool(ledger.time), *["age band"] * bool(ledger.age), *map(str.lower, ledger.groups)]
    return f"{', '.join(roles[:-1])} and {roles[-1]}"


def _other_counties(ids: pd.Series) -> pd.Series:
    """Return the counties of the table's states that it lacks, written as its own ids are."""
    codes, known = as_fips(ids), us_layer("us-counties")["fips"]
    others = known[known.str[:2].isin(codes.str[:2]) & ~known.isin(codes) & (are_counties(ids).mean() > 0.8)]
    return (others.astype(ids.dtype) if ids.dtype.kind in "if" else others).rename(ids.name)


def _plausible(ledger: Ledger, grid: pd.DataFrame, sizes: np.ndarray, hidden: tuple[int, int]) -> np.ndarray:
    """Return `sizes`, with NaN for an absent area too large to have been suppressed: the query left it out."""
    rate = ledger.bounds()[0].sum() / np.nansum(ledger.sizes())
    expected = pd.Series(rate * sizes).groupby(grid[ledger.area].to_numpy()).transform("mean").to_numpy()
    in_table = grid[ledger.area].isin(ledger.data[ledger.area])
    return np.where(in_table | (expected <= NEAR * max(hidden[1], 1)), sizes, np.nan)


def _from_other_years(ledger: Ledger, grid: pd.DataFrame, hidden: tuple[int, int]) -> np.ndarray:
    """Interpolate each absent row's population from other years of the same area and group."""
    data, sizes = ledger.data, np.full(len(grid), np.nan)
    if ledger.time is None or data[ledger.time].dtype.kind != "i":
        return sizes
    series = _shared_codes(data, grid, ledger.key_columns(ledger.time))
    known = pd.DataFrame({"year": data[ledger.time].to_numpy(), "size": ledger.sizes(), "low": ledger.bounds()[0]})
    known = known.assign(series=series[: len(data)]).dropna().sort_values("year")
    years, people, low = known[["year", "size", "low"]].to_numpy().T
    shown, wanted = known.groupby("series").indices, grid[ledger.time].to_numpy()
    for number, rows in pd.Series(wanted).groupby(series[len(data) :]).indices.items():
        if (own := shown.get(number)) is not None and low[own].min() <= NEAR * max(hidden[1], 1):
            sizes[rows] = np.interp(wanted[rows], years[own], people[own]).round()
    return sizes


def _append(ledger: Ledger, new: pd.DataFrame, hidden: tuple[int, int]) -> None:
    data, areas = ledger.data, cell_codes([ledger.data[ledger.area]], len(ledger.data))
    texts = (name for name, values in data.items() if name not in new and values.dtype == object)
    labels = [name for name in texts if is_constant_within(data[name], areas)]
    new = new.merge(data[[ledger.area, *labels]].drop_duplicates(ledger.area), how="left", on=ledger.area)
    bounds = dict(zip(bound_names(ledger.count), map(float, hidden), strict=True))
    new = new.assign(**(bounds if hidden[1] else {ledger.count: 0}))
    ledger.data = pd.concat([data, new], ignore_index=True)


def asks_for_whole_states(attrs: Mapping[Any, Any]) -> bool:
    """Tell whether a WONDER query took every county of its states."""
    query = attrs.get("query", {})
    chosen = " ".join(spelling(value) for name, value in query.items() if re.search("(?i)state|count(y|ies)", name))
    return not re.search(r"\(\d{5}\)", chosen) and not any(re.search("(?i)urbaniz|metro", name) for name in query)
