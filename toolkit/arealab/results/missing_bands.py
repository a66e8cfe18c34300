"""Placeholder rows for the age bands that a group lacks, so that the model can predict their rates.

A *slot* is a cell of the standard population: an age band, or a band and a stratum. A placeholder is a copy of one of
the group's own rows with its slot changed, so the missing band has the group's own mix of years, sexes and areas.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..errors import InputError, listed
from ..inputs.columns.cells import cell_codes, is_constant_within
from .posterior import Levels


class Roles(NamedTuple):
    """The model's columns, split into those that the slot determines (`of_slot`) and the `rest`.

    `tied` are those of the rest that depend on age, such as a birth cohort, and so cannot be copied from another band.
    """

    of_slot: list[Any]
    rest: list[Any]
    tied: list[Any]
    area: str | None
    ignore_age: bool


class Placeholders(NamedTuple):
    """New rows, with the group, the slot and the likely exposure of each."""

    table: pd.DataFrame
    codes: Array
    slots: Array
    sizes: Array


def roles(table: pd.DataFrame, slots: Array, read: list[Any], adjusted: list[Any], area: str | None) -> Roles:
    """Classify the columns that the model has to `read`. The `adjusted` columns are those that define the slots."""
    codes = {name: pd.factorize(table[name])[0] for name in read if name in table}
    of_slot = [name for name in codes if name in adjusted or (name != area and is_constant_within(codes[name], slots))]
    rest = [name for name in codes if name not in of_slot]
    place = [pd.factorize(table[area])[0]] if area in table else []
    tied, others = [], [name for name in rest if not is_constant_within(codes[name], *place)]
    for name in others:
        keys = [codes[key] for key in rest if key != name]
        if is_constant_within(codes[name], *keys, slots) and not is_constant_within(codes[name], *keys):
            tied.append(name)
    if others and not tied and np.ptp(slots) > 0:
        # Two age-dependent columns can determine each other, and so escape that test. But they seldom span two bands.
        profiles = cell_codes([codes[name] for name in others], len(table))
        once = np.unique(cell_codes([profiles, slots], len(table)), return_index=True)[1]
        tied = others * bool(np.mean(np.bincount(profiles[once])[profiles] == 1) > 0.5)
    return Roles(of_slot, rest, tied, area, not tied and not any(codes[name].any() for name in of_slot))


def refuse_groups_of_ages(table: pd.DataFrame, slots: Array, keys: Sequence[Any]) -> None:
    """Refuse to group by what is adjusted for, as with "under 65" and "over 65": no such group can have every band."""
    for key in keys:
        if key in table and (codes := pd.factorize(table[key])[0]).any() and is_constant_within(codes, slots):
            raise InputError(
                f"Each value of {key!r} covers only some of the bands, so its rate cannot be adjusted to them all. "
                "Group by another column, or do not adjust."
            )


def placeholders(
    table: pd.DataFrame, sizes: Array, slots: Array, groups: Levels, absent: Array, roles: Roles
) -> Placeholders:
    """Make placeholder rows where `absent`, a mask by group and slot, is true.

    A group with no rows at all gets some only if it is an area, and the model needs nothing but its id.
    """
    if roles.tied:
        raise InputError(f"The model needs their {listed(roles.tied)}, which another band cannot supply.")
    rows = np.flatnonzero((groups.codes >= 0) & (absent.sum(axis=1) > 0)[groups.codes])
    alike = cell_codes([groups.codes[rows], *(table[name].iloc[rows] for name in roles.rest)], len(rows))
    models, weights = rows[np.unique(alike, return_index=True)[1]], np.bincount(alike, sizes[rows])
    lenders, owners = table[roles.rest].iloc[models], groups.codes[models]
    if roles.rest == [roles.area] == list(groups.ids.names):
        owners = np.flatnonzero(absent.any(axis=1))
        weights = np.bincount(groups.codes[rows], sizes[rows], len(absent))[owners]
        lenders = groups.ids[owners].to_frame()

    lender, slot = np.nonzero(absent[owners])
    examples = np.zeros(absent.shape[1], int)
    examples[slots] = np.arange(len(slots))
    parts = lenders.iloc[lender], table[roles.of_slot].iloc[examples[slot]]
    new = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    # The exposure matters where the standard pools the band with others. Use the band's share in the whole table.
    totals = np.bincount(slots, sizes, absent.shape[1])
    present = (~absent @ totals)[owners[lender]]
    likely = totals[slot] * np.divide(weights[lender], present, out=np.ones(len(slot)), where=present > 0)
    return Placeholders(new, owners[lender], slot, likely)
