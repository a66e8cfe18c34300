"""Crude rates with exact intervals, and the limits of a funnel plot."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..errors import InputError, require_between, require_choice
from .totals import groups, marked, read_counts, reliability


def crude_rates(
    data: pd.DataFrame,
    *,
    count: str,
    population: str,
    by: str | Sequence[str] | None = None,
    per: float = 100_000,
    level: float = 0.95,
    family: str = "poisson",
) -> pd.DataFrame:
    """Divide cases by people, with exact intervals.

    Parameters
    ----------
    data : DataFrame
        The table.
    count, population : str
        Its columns of cases, and of people or person-years.
    by : str or list of str, optional
        Add the rows up by these columns. By default each row has its own rate.
    per : float
        Give rates per this many.
    level : float
        Of the confidence intervals.
    family : {"poisson", "binomial"}
        Garwood's interval for a rate, or Clopper and Pearson's for a proportion.

    Returns
    -------
    DataFrame
        `count, population, rate, lower, upper` and `reliability`, which is "reliable", "unreliable" (under 20
        cases), "suppressed", "missing" or "no population". A suppressed count has no rate, and an interval
        that allows for any count within its bounds.
    """
    require_choice("family", family, ("poisson", "binomial"))
    require_between("per", per, 0, np.inf)
    require_between("level", level, 0, 1)
    found, index = read_counts(data, count, population, family == "binomial"), data.index
    if by is not None:
        codes, index = groups(data, by)
        found = found.add_up(codes, len(index))
    size, tail = np.where(found.size > 0, found.size, np.nan), (1 - level) / 2
    if family == "poisson":
        lower = stats.gamma.ppf(tail, found.lower) / size
        upper = np.where(np.isinf(found.upper), np.inf, stats.gamma.isf(tail, np.minimum(found.upper, 1e18) + 1)) / size
    else:
        lower = stats.beta.ppf(tail, found.lower, size - found.lower + 1)
        upper = np.where(found.upper >= size, 1, stats.beta.isf(tail, found.upper + 1, size - found.upper))
    lower = np.where(found.lower == 0, 0 * size, lower)
    table = {"count": found.counts, "population": found.size, "rate": per * found.counts / size}
    table |= {"lower": per * lower, "upper": per * upper, "reliability": reliability(found)}
    return marked(pd.DataFrame(table, index), data)


def funnel_limits(population: ArrayLike, rate: float, level: float = 0.95) -> pd.DataFrame:
    """Return the range of raw rates that chance alone allows, if every area's true rate is `rate`.

    The limits are Poisson quantiles, interpolated between whole counts so that they make smooth curves.

    Parameters
    ----------
    population : array-like
        The sizes at which to work them out.
    rate : float
        Per person.
    level : float
        The share of areas that should lie inside.

    Returns
    -------
    DataFrame
        `lower` and `upper`, per person, by population.
    """
    require_between("rate", rate, 0, np.inf)
    require_between("level", level, 0, 1)
    sizes = pd.to_numeric(np.ravel(population), errors="coerce").astype(float)
    if not (sizes > 0).all():
        raise InputError("funnel_limits takes the populations themselves, all above 0.")
    poisson, limits = stats.poisson(rate * sizes), {}
    for name, probability in (("lower", (1 - level) / 2), ("upper", (1 + level) / 2)):
        whole = poisson.ppf(probability)
        # Each count's probability is spread from half a case below it to half a case above.
        limits[name] = np.maximum(whole + 0.5 - (poisson.cdf(whole) - probability) / poisson.pmf(whole), 0) / sizes
    return pd.DataFrame(limits, pd.Index(sizes, name="population"))
