"""Rows to stand in for the age bands that a group lacks, so that the model can predict their rates.

A *slot* is a band, or a band and a stratum. A stand-in is one of the group's own rows with its slot changed, so
the missing band has the group's own mix of years, sexes and areas.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..errors import InputError, listed
from ..inputs.columns.cells import cell_codes
from .posterior import Levels


class Roles(NamedTuple):
    """The model's columns: those that follow from the slot, and the rest.

    `tied` are those of the rest that go with age, such as a birth cohort, so that no other band can lend them.
    """

    of_slot: list[Any]
    rest: list[Any]
    tied: list[Any]
    area: str | None
    ignore_age: bool


class StandIns(NamedTuple):
    """New rows, with the group, the slot and the likely exposure of each."""

    table: pd.DataFrame
    codes: Array
    slots: Array
    sizes: Array


def _settles(keys: Sequence[Array], values: Array) -> bool:
    """Tell whether rows that agree on the keys always agree on the values."""
    codes = cell_codes(keys, len(values))
    return bool(cell_codes([codes, values], len(values)).max() == codes.max())


def roles(table: pd.DataFrame, slots: Array, read: list[Any], adjusted: list[Any], area: str | None) -> Roles:
    """Sort the columns that the model has to `read`, where those `adjusted` for make up the slots."""
    codes = {name: pd.factorize(table[name])[0] for name in read if name in table}
    of_slot = [name for name in codes if name in adjusted or (name != area and _settles([slots], codes[name]))]
    rest = [name for name in codes if name not in of_slot]
    place = [pd.factorize(table[area])[0]] if area in table else []
    tied, others = [], [name for name in rest if not _settles(place, codes[name])]
    for name in others:
        keys = [codes[key] for key in rest if key != name]
        if _settles([*keys, slots], codes[name]) and not _settles(keys, codes[name]):
            tied.append(name)
    if others and not tied and np.ptp(slots) > 0:
        # Two such columns settle each other. They show as values that seldom occur in a second band.
        profiles = cell_codes([codes[name] for name in others], len(table))
        once = np.unique(cell_codes([profiles, slots], len(table)), return_index=True)[1]
        tied = others * bool(np.mean(np.bincount(profiles[once])[profiles] == 1) > 0.5)
    return Roles(of_slot, rest, tied, area, not tied and not any(codes[name].any() for name in of_slot))


def refuse_groups_of_ages(table: pd.DataFrame, slots: Array, keys: Sequence[Any]) -> None:
    """Refuse to group by what is adjusted for, as with "under 65" and "over 65": no such group can have every band."""
    for key in keys:
        if key in table and (codes := pd.factorize(table[key])[0]).any() and _settles([slots], codes):
            raise InputError(
                f"Each value of {key!r} covers only some of the bands, so its rate cannot be adjusted to them all. "
                "Group by another column, or do not adjust."
            )


def stand_ins(table: pd.DataFrame, sizes: Array, slots: Array, groups: Levels, absent: Array, roles: Roles) -> StandIns:
    """Make rows for the slots that are `absent`, by group and slot.

    A group with no rows at all gets some only if it is an area, and the model needs nothing else of it.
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
    # The exposure matters where the standard pools the band with others. It takes the whole table's share.
    totals = np.bincount(slots, sizes, absent.shape[1])
    present = (~absent @ totals)[owners[lender]]
    likely = totals[slot] * np.divide(weights[lender], present, out=np.ones(len(slot)), where=present > 0)
    return StandIns(new, owners[lender], slot, likely)
