"""A cohort with competing causes of death, each with a constant hazard."""

import numpy as np
import pandas as pd

from ..errors import require_between, require_whole
from .common import generator


def competing_risks(
    patients: int = 1000,
    *,
    stroke: float = 0.05,
    other: float = 0.1,
    censoring: float = 0.05,
    years: int = 10,
    seed: int | None = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate deaths from stroke and from other causes. With no map, this returns only the data and the truth.

    Parameters
    ----------
    patients : int
        The size of the cohort.
    stroke, other, censoring : float
        The yearly hazard of each. With one seed, changing them only rescales each patient's waiting times.
    years : int
        When the study ends.
    seed : int, optional
        The same seed gives the same data.

    Returns
    -------
    data : DataFrame
        With `years` and the `outcome`: "stroke", "other" or "censored".
    truth : Series
        The risk of death from stroke, by every quarter of a year.
    """
    require_whole("patients", patients, 1)
    require_whole("years", years, 1)
    require_between("stroke", stroke, 0, np.inf)
    for name, hazard in {"other": other, "censoring": censoring}.items():
        require_between(name, hazard, 0, np.inf, closed=True)
    with np.errstate(divide="ignore"):
        waits = generator(seed).exponential(size=(patients, 3)) / [stroke, other, censoring]
    ends = pd.DataFrame(waits, columns=["stroke", "other", "censored"])
    ends["censored"] = ends["censored"].clip(upper=years)
    data = pd.DataFrame({"years": ends.min(axis=1), "outcome": ends.idxmin(axis=1)})
    data.attrs["simulated"] = True
    times = pd.Index(np.arange(4 * years + 1) / 4, name="years")
    return data, pd.Series(stroke / (stroke + other) * -np.expm1(-(stroke + other) * times), times, name="true risk")
