"""The terms for year and age, chosen so that neither the trend nor the differences between ages are smoothed away."""

import pandas as pd

from ..inputs.columns.calendars import FIRST_YEAR, LAST_YEAR
from ..models.latent.formula import quoted
from ..models.priors import PC, Prior
from ..prepare.tidying import Tidied

AGE_PRIOR = 10, 0.01  # rates differ a thousandfold between ages, and the default prior is made for areas and years
LARGE_TABLE, MOST_LEVELS, MANY_EVENTS = 20_000, 50, 1000  # rows, years or bands, and events in each
FEWEST_YEARS = 4  # to add a linear trend to the random walk
SHARED_TREND = "The model gives every area the same trend, so it cannot show an area whose rate has moved differently."


def terms_of(tidied: Tidied, count: str) -> tuple[list[str], dict[str, Prior]]:
    """Return all the terms but the area's, and their priors."""
    terms = [quoted(name) for name in tidied.covariates]
    priors: dict[str, Prior] = {}
    for name in (name for name in (tidied.time, tidied.age) if name is not None):
        if _needs_no_smoothing(tidied.data, name, count):
            terms.append(f"C({quoted(name)})")
            continue
        if name == tidied.age:
            priors[f"rw1({quoted(name)}).sd"] = PC(*AGE_PRIOR)
        elif _is_a_run_of_years(tidied.data[name]):
            terms.append(f"center({quoted(name)})")  # with few events, a random walk alone flattens a trend
        terms.append(f"rw1({quoted(name)})")
    return terms, priors


def _needs_no_smoothing(data: pd.DataFrame, name: str, count: str) -> bool:
    """Tell whether each year or band has so many events that fixed effects do as well as a slower random walk."""
    events = data.groupby(name, observed=True)[count].sum()
    return len(data) > LARGE_TABLE and len(events) <= MOST_LEVELS and events.min() >= MANY_EVENTS


def _is_a_run_of_years(values: pd.Series) -> bool:
    return values.dtype.kind == "i" and values.nunique() >= FEWEST_YEARS and values.between(FIRST_YEAR, LAST_YEAR).all()
