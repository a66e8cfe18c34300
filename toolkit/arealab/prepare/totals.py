"""Rows that total others along one column, such as 'Both sexes', and whether to keep the total or its parts."""

import numpy as np
import pandas as pd

from .ledger import Ledger, in_words, where_label
from .vocabulary import is_named, is_total

FEWEST_EVENTS = 50  # with fewer, two sums could be equal by chance
# Ages and years are worth keeping, so their total replaces them only if they miss more than this share of its events.
MOST_LOST = 0.05


def adds_up(cells: pd.DataFrame, times: int = 1) -> bool:
    """Tell whether the parts in `Ledger.compare`'s table sum to `times` the total, too closely for chance.

    `times` is above 1 when the parts hold several levels, as when both states and counties add up to the nation.
    """
    cells = cells[cells["both"]]
    if len(sized := cells[(cells["whole_size"] > 0) & (cells["parts_size"] > 0)]):
        people = (times * sized["whole_size"] - sized["parts_size"]).abs().sum() <= 5e-4 * sized["parts_size"].sum()
        sums = sized.sum()  # the whole may also hold events that could not be placed
        events = sums.parts_low <= 1.01 * times * sums.whole_high and times * sums.whole_low <= 1.1 * sums.parts_high
        return bool(people and events)
    known = cells[(cells["whole_low"] == cells["whole_high"]) & (cells["parts_low"] == cells["parts_high"])]
    events = known["parts_low"].sum()
    return bool(
        events >= FEWEST_EVENTS and (times * known["whole_low"] - known["parts_low"]).abs().sum() <= 1e-3 * events
    )


def shares_vary(ledger: Ledger, name: str, whole: np.ndarray) -> bool:
    """Tell whether some part's share of the total differs between cells by more than rounding.

    If the shares are constant, a sum that matches in every cell is only one coincidence, and so is weak evidence.
    """
    cells, (low, high), labels = ledger.cells(name), ledger.bounds(), pd.factorize(ledger.data[name])[0]
    totals = np.bincount(cells[whole], np.where(low == high, low, np.nan)[whole], cells.max() + 1)[cells]
    rows = ~whole & (low == high) & (totals > 0)
    labels = labels[rows] + 1
    shares = np.bincount(labels, low[rows])[labels] / np.bincount(labels, totals[rows])[labels]
    return bool(np.sum(np.abs(low[rows] - shares * totals[rows]) > 2) >= 5)


def total_rows(ledger: Ledger, name: str, odd: np.ndarray | None = None) -> np.ndarray:
    """Mark the rows that total the others along a column, by a label that the counts confirm or by the counts alone.

    `odd` marks the labels that cannot be ordinary values, such as an age that is not a band.
    """
    values, none = ledger.data[name], np.zeros(len(ledger.data), bool)
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    if codes.max() == 0:
        return none
    events, named = np.bincount(codes, ledger.bounds()[0]), where_label(values, is_total)
    if where_label(values, lambda text: text in ("AML", "CLL", "CML")).any():
        named &= where_label(values, lambda text: text != "ALL")  # acute lymphoblastic leukemia
    if named.any():
        rows = codes == max(np.unique(codes[named]), key=lambda code: events[code])
        cells = ledger.compare(rows, ~rows, name).query("both")
        if cells["whole_high"].sum() >= 0.98 * cells["parts_top"].sum():
            return rows
    rows = codes == events.argmax()
    strange = (where_label(values, lambda text: not text) if odd is None else odd)[rows].all()
    if codes.max() < 2 or (odd is not None and not strange):
        return none
    cells = ledger.compare(rows, ~rows, name)
    if name in ledger.causes:  # causes share one population, so it is no evidence of a total
        cells["whole_size"] = np.nan
    return rows if adds_up(cells) and (strange or is_named("sex", name) or shares_vary(ledger, name, rows)) else none


def settle_total(ledger: Ledger, name: str, whole: np.ndarray, noun: str) -> bool:
    """Keep either the total (`whole`) or its parts, whichever is more informative. Return True if the total is kept."""
    if not whole.any() or whole.all():
        return False
    cells = ledger.compare(whole, ~whole, name)
    # A cell that is itself a total along another column need not have both a total and parts.
    margins = np.zeros(len(whole), bool)
    for key in ledger.key_columns(name, ledger.area):
        totals = where_label(ledger.data[key], lambda text: not text or is_total(text))
        margins |= totals & ~totals.all()
    cells = cells[cells["both"] | (np.bincount(ledger.cells_along(name), margins) == 0)]
    shared, events = cells[cells["both"]], cells["whole_low"].sum()
    beyond_parts = (cells["whole_low"] - cells["parts_cap"]).clip(lower=0).sum()
    beyond_total = cells["parts_low"][(cells["whole_rows"] == 0) | np.isinf(cells["whole_high"])].sum()
    overlap = (shared["parts_low"] - shared["whole_high"]).clip(lower=0).sum() > 0.02 * events
    hidden = ((shared["parts_low"] < shared["parts_high"]) & (shared["whole_low"] == shared["whole_high"])).any()
    if name in (ledger.time, ledger.age):
        wanting = beyond_parts > MOST_LOST * events
    else:
        wanting = beyond_parts > 0 or hidden or name not in ledger.groups
    label, parts = in_words(ledger.data[name][whole]), in_words(ledger.data[name][~whole], 3)
    if not (overlap or (wanting and beyond_total <= beyond_parts)):
        ledger.set_aside(whole, f"totals over {noun} ({label}), which would count events twice")
        if beyond_parts > 0:
            ledger.cautions.append(
                f"The totals over {noun} hold {beyond_parts:,.0f} events ({beyond_parts / events:.1%}) that no row by "
                f"{noun} shows. They are not in the rates."
            )
        return False
    why = "overlap" if overlap else "are incomplete or partly hidden" if beyond_parts > 0 or hidden else "it includes"
    ledger.set_aside(~whole, f"rows by {noun} ({parts}): the total ({label}) is used in place of these, which {why}")
    if beyond_total > 0:
        ledger.cautions.append(f"Some rows by {noun} have no total, so their {beyond_total:,.0f} events are left out.")
    return True
