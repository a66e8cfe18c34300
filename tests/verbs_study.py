"""Simulated counts by area, age and year with known rates, and how often the verbs' intervals hold the truth."""

import numpy as np
import pandas as pd

import arealab as al
from arealab.errors import collected_warnings

# The US standard million of 2000 in each band, and a rate for it.
STANDARD = pd.Series({"45-64": 72118 + 62716 + 48454 + 38793, "65-74": 34264 + 31773, "75+": 26999 + 17842 + 15508})
RATES = np.array([0.002, 0.006, 0.02])
YEARS = [2010, 2011, 2013, 2016, 2019]
FORMULA = "deaths ~ age + trend + iid(area) + iid(area, slope=trend)"


def simulate(areas, seed):
    """Each area has its own level, trend and mix of ages, and all of them grow older."""
    rng = np.random.default_rng(seed)
    area, band, step = np.indices((areas, len(RATES), len(YEARS))).reshape(3, -1)
    trend = (np.array(YEARS)[step] - 2014) / 10
    people = rng.uniform(500, 5000, (areas, len(RATES)))[area, band] * np.exp(0.3 * band * trend)
    rate = RATES[band] * np.exp(rng.normal(0, 0.3, areas)[area] + rng.normal(-0.2, 0.2, areas)[area] * trend)
    table = {"area": area + 1, "age": STANDARD.index[band], "year": np.array(YEARS)[step], "trend": trend}
    return pd.DataFrame(table | {"people": people.round(), "rate": rate, "deaths": rng.poisson(people.round() * rate)})


def pooled(data, draws, by, adjusted=False):
    """Pool draws of the rows' rates with pandas alone, into a row for each group and a column for each draw."""
    keys = [data[key] for key in [*by, *["age"] * adjusted]]
    cases = pd.DataFrame(np.atleast_2d(draws).T, data.index).mul(data["people"], axis=0)
    rates = cases.groupby(keys, observed=True).sum().div(data["people"].groupby(keys, observed=True).sum(), axis=0)
    if not adjusted:
        return rates
    return (
        rates.mul(STANDARD[rates.index.get_level_values("age")].to_numpy(), axis=0).groupby(by).sum() / STANDARD.sum()
    )


def percent(rates):
    """Return the annual change of rates that have a row for each year."""
    return 100 * np.expm1(np.polyfit(rates.index.get_level_values("year"), np.log(rates), 1)[0])


def coverage(areas, seed):
    """Return the share of 95% intervals that hold the truth in one simulated table, a tenth of whose bands are lost."""
    data = simulate(areas, seed)
    seen = data[(data["area"] % 10 > 2) | (data["age"] != STANDARD.index[data["area"] % 10 % 3])]
    fit = al.fit(FORMULA, seen, exposure="people", draws=1000, seed=seed, warn=False, progress=False)
    whole = data.index.isin(seen.index)
    # A lost band has the area's own mix of years, which the truth must share.
    mix = seen.groupby(["area", "year"])["people"].sum()[pd.MultiIndex.from_frame(data[["area", "year"]])].to_numpy()
    level = pooled(data.assign(people=np.where(whole, data["people"], mix)), data["rate"], ["area"], True)[0]
    yearly = pooled(data, data["rate"], ["area", "year"], True)
    overall, wide = pooled(seen, seen["rate"], ["year"], True), yearly[0].unstack()
    with collected_warnings():
        pairs = {
            "adjusted rate": (fit.area_rates(age="age"), level),
            "rank": (fit.ranks(age="age"), level.rank(ascending=False)),
            "annual change, by area": (
                fit.annual_change("year", "area", age="age"),
                yearly.groupby("area").apply(lambda rates: percent(rates)[0]),
            ),
            "ratio, by area": (fit.contrast("year", 2010, 2019, "area", "age"), wide[2019] / wide[2010]),
            "difference, by area": (
                fit.contrast("year", 2010, 2019, "area", "age", "difference"),
                wide[2019] - wide[2010],
            ),
            "annual change, overall": (fit.annual_change("year", age="age"), percent(overall)),
            "ratio, overall": (fit.contrast("year", 2010, 2019, age="age"), overall[0][2019] / overall[0][2010]),
        }
    return pd.Series(
        {name: np.mean((table["lower"] <= truth) & (truth <= table["upper"])) for name, (table, truth) in pairs.items()}
    )
