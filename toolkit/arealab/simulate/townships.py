"""Deaths after stroke by area and year, with many covariates, after Lee (2020)."""

from typing import Any

import numpy as np
import pandas as pd

from ..datasets import us_counties
from ..engine.latent.terms import Fields
from ..errors import require_between
from ..inputs.graphs.neighbors import adjacency, to_graph
from .common import generator, one_draw, panel
from .simulation import Simulation

# The estimates of Lee (2020) with their 95% intervals, for a one-unit change in each covariate.
ESTIMATES = {
    "comorbidity": {
        "atrial_fibrillation": (0.0002, -0.0042, 0.0047),
        "heart_failure": (0.0036, -0.0002, 0.0074),
        "kidney_disease": (0.0076, 0.0024, 0.0134),
        "diabetes": (0.0013, -0.0014, 0.0040),
        "hypertension": (0.0037, 0.0020, 0.0070),
        "heart_disease": (0.0033, 0.0005, 0.0059),
        "dyslipidemia": (-0.0056, -0.0083, -0.0030),
    },
    "medication": {
        "beta_blockers": (-0.80, -1.31, -0.31),
        "calcium_blockers": (-0.03, -0.22, 0.15),
        "diuretics": (0.38, 0.09, 0.66),
        "ace_inhibitors": (-0.16, -0.32, -0.01),
        "anticoagulants": (-0.94, -2.15, 0.28),
        "antiplatelets": (-0.14, -0.30, 0.04),
        "statins": (0.12, -0.11, 0.34),
        "thrombolysis": (-2.63, -3.93, -1.38),
    },
    "environment": {
        "pm25": (0.0016, -0.0009, 0.0041),
        "copd": (0.0037, -0.0018, 0.0092),
        "education": (-0.0013, -0.0062, 0.0035),
        "hospital_beds": (0.0584, 0.0332, 0.0834),
        "income": (0.0049, -0.0007, 0.0114),
        "over_65": (-0.0008, -0.0020, 0.0079),
        "indigenous": (-0.3512, -0.5634, -0.1433),
        "male": (0.0153, -0.0161, 0.0472),
        "stroke_severity": (0.1543, 0.1321, 0.1822),
    },
}
TOTAL_DEATHS, FATALITY = 63_000, 0.15  # our choice: about 20 deaths a cell in a panel the size of Lee's


def township_panel(
    source: Any = None,
    id: str | None = None,
    *,
    years: int = 9,
    deaths: float = 20,
    sd: float = 0.2,
    rho: float = 0.8,
    time_sd: float = 0.1,
    time_rho: float = 0.5,
    seed: int | None = None,
) -> Simulation:
    """Simulate Lee's first model: 24 covariates, `leroux(area)` and `ar1(year)`.

    The coefficients are the estimates of Lee (2020) for 349 Taiwanese townships, 2004 to 2012. Lee reports nothing
    else, so we chose the rest. Covariates are centered and independent, each with the spread that gives about Lee's
    interval. By default they lie on the 354 counties of Georgia, North Carolina and Tennessee.

    Parameters
    ----------
    source, id
        Polygons or a graph.
    years : int
        The length of the panel.
    deaths : float
        The mean number in an area and year.
    sd, rho : float
        Of the Leroux effect.
    time_sd, time_rho : float
        The marginal sd and the correlation of the AR(1) effect.
    seed : int, optional
        The same seed gives the same data.

    Returns
    -------
    Simulation
        `data` has `area`, `year`, `patients`, `expected` (at a fatality of 15%), `deaths` and the covariates.
        Besides the parameters, `truth` has each row's `rate`, the `area_effect`, the `year_effect`, and
        `covariates`, which gives each one's group by its name.
    """
    require_between("deaths", deaths, 0, 1e6)
    rng, found = generator(seed), adjacency(us_counties(["GA", "NC", "TN"]) if source is None else source, id)
    data, count, fields = panel(found.ids, 2004, years), len(found.ids), Fields(found.matrix)
    sizes = rng.lognormal(0, 0.7, count)
    data["patients"] = 1 + rng.poisson((deaths / FATALITY * sizes / sizes.mean()).repeat(years))
    data["expected"] = FATALITY * data["patients"]
    area_effect = one_draw("leroux", fields, count, rng, sd=sd, rho=rho)
    year_effect = one_draw("ar1", fields, years, rng, sd=time_sd, rho=time_rho)
    predictor = np.add.outer(area_effect, year_effect).ravel()
    truth: dict[str, Any] = {"Intercept": 0.0}
    for name, (estimate, lower, upper) in (item for group in ESTIMATES.values() for item in group.items()):
        values = rng.standard_normal(count).repeat(years) + rng.standard_normal(len(data))
        data[name] = (values - values.mean()) * 3.92 / (upper - lower) / np.sqrt(TOTAL_DEATHS)
        truth[name], predictor = estimate, predictor + estimate * data[name].to_numpy()
    data.insert(4, "deaths", rng.poisson(data["expected"] * np.exp(predictor)))
    truth |= {"leroux(area).sd": sd, "leroux(area).rho": rho, "ar1(year).sd": time_sd, "ar1(year).rho": time_rho}
    truth |= {
        "rate": pd.Series(np.exp(predictor), name="rate"),
        "area_effect": pd.Series(area_effect, found.ids.rename("area")),
        "year_effect": pd.Series(year_effect, pd.Index(data["year"][:years])),
        "covariates": pd.Series({name: group for group, names in ESTIMATES.items() for name in names}, name="group"),
    }
    return Simulation(data, to_graph(found), found.shapes, truth)
