"""The names of parameters that come by group or time, and where MSTCAR's lie in what a chain reports."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..engine.mstcar.model import INDEPENDENT, SEPARABLE, SMOOTH
from ..inputs.columns.ids import spelling
from .record import ALL

WALK_SD = "walk.sd"


def indexed(kind: str, *labels: Any) -> str:
    """Write `tau[65-74]`, leaving out any axis that the table lacks."""
    shown = [spelling(label) for label in labels if label != ALL]
    return f"{kind}[{', '.join(shown)}]" if shown else kind


def parameter_places(
    structure: str, groups: pd.Index, times: pd.Index, effects: Sequence[str], estimates_rho: bool
) -> dict[str, int]:
    """Map the name of each free parameter to its place in a chain's report: τ, ρ, G, G_t, the walk's sd and β."""
    count, shared = len(groups), structure == SEPARABLE
    places = {indexed("tau", group): place for place, group in enumerate(groups)}
    if estimates_rho:
        places |= {indexed("rho", group): count + place for place, group in enumerate([ALL] if shared else groups)}
    walk = (2 + (1 + len(times)) * count) * count
    if structure == SMOOTH and len(times) > 1:
        places[WALK_SD] = walk
    entries = np.diag_indices(count) if structure == INDEPENDENT else np.triu_indices(count)
    matrices = list(enumerate([("G", ALL), *(("G_t", time) for time in ([ALL] if shared else times))]))
    for number, (kind, time) in matrices[structure == SMOOTH :]:  # the smooth G is its first G_t
        for row, column in zip(*entries, strict=True):
            places[indexed(kind, time, groups[row], groups[column])] = (2 + number * count + row) * count + column
    coefficients = [indexed(effect, group, time) for effect in effects for group in groups for time in times]
    return places | {name: walk + 1 + place for place, name in enumerate(coefficients)}
