"""The checks and warnings that every kind of fit reports."""

from typing import NamedTuple

import numpy as np

from ...inputs.columns.validation import Observations
from ...results.record import STOPPED_EARLY

Check = tuple[str, float, float, bool]


class Diagnosis(NamedTuple):
    """Checks as (name, value, limit, passed), and warnings."""

    checks: list[Check]
    warnings: list[str]


def if_stopped(stopped: bool, draws: int) -> list[str]:
    """Say how far a run had got when it was stopped."""
    return [f"{STOPPED_EARLY}, with {draws:,} draws a chain."] * stopped


def level_scores(sums: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return how far beyond chance some sums of independent effects are, from their draws and prior variances."""
    # By chance alone, a posterior mean varies by as much as the data took from the prior's variance.
    return sums.mean(axis=1) / np.sqrt(np.maximum(before - sums.var(axis=1), before / 10))


def filled_with_zeros(observations: Observations) -> list[str]:
    """Notice zeros where several events are due, in a table that has no small count but many just above those."""
    used = observations.informative
    counts, sizes = observations.counts[used], observations.size[used]
    if observations.censored.any() or not (counts > 0).any() or (counts % 1 > 0).any():
        return []
    least = counts[counts > 0].min()
    unlikely = (counts == 0) & (sizes * counts.sum() >= 3 * sizes.sum())
    if least < 3 or min(unlikely.sum(), np.sum((counts > 0) & (counts < 2 * least))) < 10:
        return []
    return [
        f"{np.sum(counts == 0):,} counts are 0, but none is from 1 to {least - 1:.0f}. If suppressed counts were "
        "filled with 0, the rates of small areas are far too low. Leave those cells empty, with their bounds."
    ]
