"""Deaths by county and year, each county with its own trend, after Gibbs and others (2020)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..engine.latent.terms import Fields
from ..errors import InputError, require_between, require_choice
from ..inputs.graphs.neighbors import to_graph
from .common import generator, one_draw, panel, peopled_map
from .simulation import Simulation

FIRST_AGES = np.arange(0, 90, 5)
BANDS = [*(f"{first}-{first + 4}" for first in FIRST_AGES[:-1]), "85+"]


def county_trends(
    source: Any = None,
    id: str | None = None,
    *,
    population: float | str | pd.Series | None = None,
    share: float = 0.032,
    years: int = 18,
    form: str = "car",
    rate: float = 0.0055,
    trend: float = -0.1,
    unemployment: float = -0.003,
    sd: tuple[float, float] = (0.35, 0.3),
    rho: tuple[float, float] = (0.98, 0.99),
    seed: int | None = None,
) -> Simulation:
    """Simulate one age-sex group from `deaths ~ unemployment + trend + car(area) + car(area, slope=trend)`.

    The model, the 18 years from 2000, the signs of the effects and the dependence near 1 are from Gibbs and others
    (2020), for women aged 55-59. They show their estimates only as figures, so we chose the numbers.

    Parameters
    ----------
    source, id
        Polygons or a graph. By default the counties of the contiguous United States.
    population : float, str or Series, optional
        Each area's whole population, as in `bym2`. By default its `population` column, or else 25,000.
    share : float
        The part of it that is in the group.
    years : int
        The length of the panel.
    form : {"car", "leroux"}
        D − ρW, which Gibbs and others describe, or the Leroux form, which their software fits.
    rate : float
        The yearly risk of death in a typical area in the middle year.
    trend, unemployment : float
        The change in log odds over the whole period, and for each percentage point of unemployment.
    sd, rho : pair of float
        For the areas' levels, and for their slopes.
    seed : int, optional
        The same seed gives the same data.

    Returns
    -------
    Simulation
        `data` has `area`, `year`, `trend` (the year less its mean, over the number of years), `unemployment`
        (less 6%), `population` and `deaths`. Besides the parameters, `truth` has each row's `rate`, and by
        area its `level` and its whole `area_trend`.
    """
    require_between("share", share, 0, 1, closed=True)
    require_between("rate", rate, 0, 1)
    rng, (found, people) = generator(seed), peopled_map(source, id, population)
    data = _covariates(found.ids, years, rng)
    fixed = float(special.logit(rate)), unemployment, trend
    truth = _add_deaths(data, Fields(found.matrix), share * people, form, fixed, sd, rho, rng)
    return Simulation(data, to_graph(found), found.shapes, truth)


def county_trends_by_age(
    source: Any = None,
    id: str | None = None,
    *,
    population: float | str | pd.Series | None = None,
    years: int = 18,
    form: str = "car",
    seed: int | None = None,
) -> Simulation:
    """Simulate `county_trends` for each of the 36 groups of sex and age in Gibbs and others (2020).

    The curves over age follow their account of the results, with numbers of our own: mortality falls in
    children and the old and rises in young adults, unemployment matters most in young men, and the
    dependence among trends is lowest in the young and the very old.

    Parameters
    ----------
    source, id, population, years, form, seed
        As in `county_trends`. The default map gives two million rows.

    Returns
    -------
    Simulation
        `data` also has `sex` and `age`. `truth` has each row's `rate`, a table of `parameters` by sex and age,
        and `area_trend` by sex, age and area.
    """
    rng, (found, people) = generator(seed), peopled_map(source, id, population)
    covariates, fields = _covariates(found.ids, years, rng), Fields(found.matrix)
    shares = special.expit((75 - FIRST_AGES) / 7)
    tables, truths = {}, {}
    for male, sex in enumerate(["female", "male"]):
        for first, band, share in zip(FIRST_AGES, BANDS, shares / shares.sum() / 2, strict=True):
            age = first + 2.5
            young_adult = np.exp(-(((age - 28) / 14) ** 2))
            rate = 0.0014 * (first == 0) + 1e-4 + 3e-4 * young_adult + 2.7e-5 * np.exp(0.092 * age)
            level = float(special.logit(rate)) + male * (0.3 + 0.6 * young_adult)
            slope = -0.22 - 0.25 * np.exp(-age / 12) + 0.45 * np.exp(-(((age - 35) / 17) ** 2))
            fixed = level, -(0.012 + 0.012 * male) * young_adult, slope
            rho = 0.6 if first in (20, 85) else 0.98, 0.6 if first < 20 or first == 85 else 0.99
            tables[sex, band] = table = covariates.copy()
            truths[sex, band] = _add_deaths(table, fields, share * people, form, fixed, (0.35, 0.3), rho, rng)
    data = pd.concat(tables, names=["sex", "age"]).reset_index(["sex", "age"]).reset_index(drop=True)
    data["age"] = pd.Categorical(data["age"], BANDS, ordered=True)
    data.attrs["simulated"] = True
    scalars = [{name: value for name, value in truth.items() if np.isscalar(value)} for truth in truths.values()]
    whole = {
        "parameters": pd.DataFrame(scalars, pd.MultiIndex.from_tuples(truths, names=["sex", "age"])),
        "rate": pd.concat([truth["rate"] for truth in truths.values()], ignore_index=True),
        "area_trend": pd.concat({key: truth["area_trend"] for key, truth in truths.items()}, names=["sex", "age"]),
    }
    return Simulation(data, to_graph(found), found.shapes, whole)


def _covariates(ids: pd.Index, years: int, rng: np.random.Generator) -> pd.DataFrame:
    data = panel(ids, 2000, years)
    data["trend"] = (data["year"] - data["year"].mean()) / years
    recession = 4 * np.exp(-(((data["year"] - 2010.5) / 2.5) ** 2)) - 1
    local = np.repeat(rng.normal(0, 1.2, len(ids)), years) + rng.normal(0, 0.6, len(data))
    data["unemployment"] = np.maximum(recession + local, -5).round(1)
    return data


def _add_deaths(
    data: pd.DataFrame,
    fields: Fields,
    people: np.ndarray,
    form: str,
    fixed: tuple[float, float, float],
    sds: tuple[float, float],
    rhos: tuple[float, float],
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Add populations and deaths to a panel, and return the truth."""
    require_choice("form", form, ("car", "leroux"))
    truth: dict[str, Any] = dict(zip(["Intercept", "unemployment", "trend"], fixed, strict=True))
    for name, value in truth.items():
        require_between(name, value, -np.inf, np.inf)
    if np.shape(sds) != (2,) or np.shape(rhos) != (2,):
        raise InputError("sd= and rho= each take two numbers: one for the levels, and one for the slopes.")
    years, drawn = len(data) // len(people), []
    for term, sd, rho in zip([f"{form}(area)", f"{form}(area, slope=trend)"], sds, rhos, strict=True):
        drawn.append(one_draw(form, fields, len(people), rng, sd=sd, rho=rho))
        truth |= {f"{term}.sd": sd, f"{term}.rho": rho}
    level, slope = drawn[0], fixed[2] + drawn[1]
    logits = fixed[0] + fixed[1] * data["unemployment"] + level.repeat(years) + slope.repeat(years) * data["trend"]
    data["population"] = np.ceil(people).astype(int).repeat(years)
    data["deaths"] = rng.binomial(data["population"], special.expit(logits))
    ids = pd.Index(data["area"][::years])
    by_area = {"level": pd.Series(level, ids, name="level"), "area_trend": pd.Series(slope, ids, name="area_trend")}
    return truth | by_area | {"rate": special.expit(logits).rename("rate")}
