"""Tests of whether groups differ: in the hazard of a cause (log-rank), or in its risk (Gray)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..errors import InputError, listed, warn
from ..inputs.columns.follow_up import follow_up
from .groups import Cohort, split

MOST_GROUPS = 200


def log_rank(
    data: pd.DataFrame,
    time: str,
    event: str,
    by: str | Sequence[str],
    *,
    cause: Any = None,
    entry: str | None = None,
    censored: Any = None,
) -> pd.Series:
    """Test whether the groups have the same hazard.

    Parameters
    ----------
    data, time, event, by, cause, entry, censored
        As in `kaplan_meier`. With a `cause`, this compares its hazard, which is not the same as its risk.

    Returns
    -------
    Series
        The χ² `statistic`, its `df` and the `p_value`. A group with nobody at risk at any event adds no `df`.
    """
    found = follow_up(data, time, event, entry, censored)
    counting = np.arange(1, len(found.causes) + 1) if cause is None else [found.code_of(cause)]
    cohort = _groups_to_compare(split(data, found, by, time))
    at_risk, exits = _risk_sets(cohort)
    events, total = exits[:, counting].sum(axis=1), at_risk.sum(axis=0)
    shares, deaths = at_risk / total, events.sum(axis=0)
    spread = shares * deaths * (total - deaths) / np.maximum(total - 1, 1)
    scores = np.sum(events - shares * deaths, axis=1)
    statistic, df = chi_square(scores, np.diag(spread.sum(axis=1)) - spread @ shares.T)
    return pd.Series({"statistic": statistic, "df": df, "p_value": stats.chi2.sf(statistic, df)}, name="log-rank")


def gray_test(
    data: pd.DataFrame, time: str, event: str, by: str | Sequence[str], *, censored: Any = None
) -> pd.DataFrame:
    """Test whether the groups have the same cumulative incidence (Gray 1988), for each cause.

    Parameters
    ----------
    data, time, event, by, censored
        As in `kaplan_meier`.

    Returns
    -------
    DataFrame
        By cause: the χ² `statistic`, its `df` and the `p_value`.
    """
    cohort = _groups_to_compare(split(data, follow_up(data, time, event, None, censored), by, time))
    at_risk, exits = _risk_sets(cohort)
    deaths = exits[:, 1:].sum(axis=1)
    rows = [chi_square(*_gray(at_risk, own, deaths - own)) for own in np.moveaxis(exits[:, 1:], 1, 0)]
    table = pd.DataFrame(rows, cohort.causes, ["statistic", "df"])
    if (table["df"] < len(cohort.groups) - 1).any():
        warn(
            f"For {listed(table.index[table['df'] < len(cohort.groups) - 1])}, some groups had left before "
            "any event, and are not compared."
        )
    return table.assign(p_value=stats.chi2.sf(table["statistic"], table["df"]))


def _groups_to_compare(cohort: Cohort) -> Cohort:
    if not 2 <= len(cohort.groups) <= MOST_GROUPS:
        raise InputError(
            f"A test needs from 2 to {MOST_GROUPS} groups, but by= gives {len(cohort.groups):,}: "
            f"{listed(cohort.groups)}. For a continuous covariate, use a regression."
        )
    return cohort


def _risk_sets(cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """Return those at risk by group and time, and the exits by group, outcome and time, at the times of events."""
    times = np.unique(np.concatenate([people.exit[people.outcome > 0] for people in cohort.groups.values()]))
    at_risk = np.array([people.at_risk(times) for people in cohort.groups.values()], dtype=float)
    return at_risk, np.array([people.of(people.outcome > 0).tally(times) for people in cohort.groups.values()], float)


def chi_square(scores: np.ndarray, covariance: np.ndarray, noise: float = 1e-14) -> tuple[float, int]:
    """Return a score test's statistic and degrees of freedom, along the axes where the scores vary at all."""
    eigenvalues, axes = np.linalg.eigh(covariance)
    nonzero = eigenvalues > max(1e-10 * eigenvalues.max(initial=0), noise)
    statistic = float(np.sum((scores @ axes[:, nonzero]) ** 2 / eigenvalues[nonzero])) if nonzero.any() else np.nan
    return statistic, int(nonzero.sum())


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Divide, with 0 where a group has nobody left."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 1e-300)


def _gray(at_risk: np.ndarray, own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Gray's scores and their covariance, from arrays by group and time.

    Scores are observed minus expected events. The risk sets keep people who had a competing event.
    """
    alive = np.cumprod(1 - _ratio(own + other, at_risk), axis=1)
    alive_before = np.column_stack([np.ones(len(alive)), alive[:, :-1]])
    sizes = _ratio(at_risk, alive_before)  # the number who would be at risk if nobody had died
    steps = _ratio(own, sizes)
    modified_at_risk = sizes * (1 - np.cumsum(steps, axis=1) + steps)
    events, total = own.sum(axis=0), sizes.sum(axis=0)
    scores = np.sum(own - events * _ratio(modified_at_risk, modified_at_risk.sum(axis=0)), axis=1)

    pooled_step = events / total
    event_free = 1 - np.cumsum(pooled_step)
    pooled_hazard, covariance = _ratio(pooled_step, event_free + pooled_step), np.zeros((len(own), len(own)))
    for group, size in enumerate(sizes):
        # How an event in this group moves each score: at once, and later through the estimated risk sets.
        at_once = sizes * ((np.arange(len(sizes)) == group)[:, None] - size / total)
        moved = at_once * pooled_hazard
        later = moved.sum(axis=1, keepdims=True) - moved.cumsum(axis=1)
        leverage = _ratio(event_free, alive[group])
        by_own, by_other = at_once + (1 - leverage) * later, leverage * later
        own_ties = 1 - _ratio(np.maximum(events - 1, 0), total * alive_before[group] - 1)
        other_ties = 1 - _ratio(np.maximum(other[group] - 1, 0), at_risk[group] - 1)
        covariance += by_own * (own_ties * _ratio(pooled_step, size)) @ by_own.T
        covariance += by_other * (other_ties * _ratio(other[group], size**2)) @ by_other.T
    return scores, covariance
