"""Describing a cohort: deaths by period and by covariate, and stratified samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listed, require_between, require_seed, require_whole, warn
from ..explore.totals import groups
from ..inputs.columns.follow_up import follow_up
from ..inputs.columns.validation import require_table
from .curves import ESTIMATES, cumulative_incidence
from .groups import asked_times, split

MOST_PERIODS = 100_000


def stratified_sample(
    data: pd.DataFrame, strata: str | Sequence[str], size: int, *, seed: int | None = None
) -> pd.DataFrame:
    """Draw equally many people from each stratum, so that all groups have one mix of ages, say.

    Parameters
    ----------
    data : DataFrame
        With a row for each person.
    strata : str or list of str
        Such as `["age_band", "sex"]`.
    size : int
        How many from each. A smaller stratum is taken whole, with a warning.
    seed : int, optional
        The same seed gives the same people.
    """
    require_table(data)
    require_whole("size", size, 1)
    require_seed(seed)
    codes, index = groups(data, strata)
    if (short := np.bincount(codes) < size).any():
        warn(f"The strata {listed(index[short])} have fewer than {size:,} people, so the sample is not balanced.")
    order = np.argsort(pd.util.hash_pandas_object(data.index).to_numpy(), kind="stable")  # whatever the rows' order
    shuffled = np.random.default_rng(seed).permutation(order)
    places = pd.Series(codes[shuffled]).groupby(codes[shuffled]).cumcount().to_numpy()
    return data.iloc[np.sort(shuffled[places < size])].copy()


def deaths_by_period(
    data: pd.DataFrame,
    time: str,
    event: str,
    by: str | Sequence[str] | None = None,
    *,
    length: float = 7,
    entry: str | None = None,
    censored: Any = None,
) -> pd.DataFrame:
    """Count each cause's events in periods of equal length, such as weeks.

    Parameters
    ----------
    data, time, event, by, entry, censored
        As in `kaplan_meier`.
    length : float
        Of a period, in the units of `time`. Periods count from 1 and include their end.

    Returns
    -------
    DataFrame
        By group, `cause` and `period`: `deaths`, their `percent` of the cause's total, the `time_at_risk`,
        and the `hazard`, which is deaths over time at risk.
    """
    require_between("length", length, 0, np.inf)
    found = follow_up(data, time, event, entry, censored)
    count = max(int(np.ceil(found.exit.max() / length)), 1)
    if count > MOST_PERIODS:
        raise InputError(f"length={length:g} would make {count:,} periods. It is in the units of {time!r}.")
    edges = length * np.arange(count + 2)
    found = found.aligned(edges)
    count = max(int(edges.searchsorted(found.exit.max())), 1)
    cohort, edges = split(data, found, by, time), edges[: count + 1]

    def lived_until(times: np.ndarray) -> np.ndarray:
        ordered = np.sort(times)
        passed = np.searchsorted(ordered, edges)
        return np.append(0, ordered.cumsum())[passed] + edges * (len(times) - passed)

    def tabulate(key: Any) -> pd.DataFrame:
        people = cohort.groups[key]
        periods = edges.searchsorted(people.exit).clip(1)
        deaths = people._replace(exit=periods).tally(np.arange(1, count + 1))[1:]
        exposure = np.broadcast_to(np.diff(lived_until(people.exit) - lived_until(people.entry)).clip(0), deaths.shape)
        with np.errstate(invalid="ignore", divide="ignore"):
            table = {"deaths": deaths, "percent": 100 * deaths / deaths.sum(axis=1, keepdims=True)}
            table |= {"time_at_risk": exposure, "hazard": deaths / exposure}
        index = pd.MultiIndex.from_product([people.causes, range(1, count + 1)], names=["cause", "period"])
        return pd.DataFrame({name: values.ravel() for name, values in table.items()}, index)

    return cohort.stack(tabulate)


def deaths_within(
    data: pd.DataFrame, time: str, event: str, by: str | Sequence[str], within: float, *, censored: Any = None
) -> pd.DataFrame:
    """Tabulate each cause's deaths by a covariate, up to a horizon.

    Parameters
    ----------
    data, time, event, by, censored
        As in `kaplan_meier`.
    within : float
        The horizon, in the units of `time`.

    Returns
    -------
    DataFrame
        By group and `cause`: `people`, `deaths`, and the `incidence` with its `se`, `lower` and `upper`. That is
        deaths over people if nobody was censored before the horizon, and otherwise allows for those who were.
    """
    require_between("within", within, 0, np.inf, closed=True)
    curves = cumulative_incidence(data, time, event, by, censored=censored)
    estimates = curves._at(within, list(ESTIMATES)).to_numpy().reshape(len(curves.cohort.groups), len(ESTIMATES), -1)
    by_group = dict(zip(curves.cohort.groups, estimates, strict=True))

    def tabulate(key: Any) -> pd.DataFrame:
        people = curves.cohort.groups[key]
        early = people.exit <= people.own_times(asked_times(within))
        deaths = np.bincount(people.outcome[early], minlength=len(people.causes) + 1)[1:]
        return pd.DataFrame(
            {"people": len(people.exit), "deaths": deaths} | dict(zip(ESTIMATES, by_group[key], strict=True)),
            people.causes,
        )

    return curves.cohort.stack(tabulate)
