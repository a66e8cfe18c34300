"""Stroke deaths by county, age and year, with a stroke belt, after Quick, Waller and Casper (2017)."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from ..engine.latent.intrinsic import IntrinsicField
from ..engine.mstcar.covariances import innovation_scales, yearly_covariances
from ..engine.mstcar.model import INDEPENDENT, SEPARABLE, STRUCTURES
from ..errors import InputError, require_between, require_choice, require_whole
from ..inputs.graphs.neighbors import Adjacency, to_graph
from ..results.parameter_names import indexed
from .common import generator, peopled_map, suppress
from .simulation import Simulation

AGES = ["65-74", "75-84", "85+"]
FIRST_YEAR, LAST_YEAR = 1973, 2013
# By age, in the first year and the last.
RATES = [(0.0035, 0.012, 0.032), (0.00075, 0.0027, 0.009)]
SHARES = [(0.042, 0.021, 0.005), (0.076, 0.041, 0.018)]  # of today's whole population
VARIANCES = [(0.05, 0.04, 0.03), (0.03, 0.01, 0.008)]
CORRELATIONS = [0.8, 0.5]
EFFECTS = {"male": (0.01, 0.005, 0.0), "nonwhite": (0.006, 0.002, -0.002)}  # for one percentage point
BELT = shapely.LineString([(-90.5, 32.8), (-84, 32.3), (-78, 35.3)])  # from Mississippi to North Carolina
BELT_WIDTH = 2.5  # degrees


def stroke_belt(
    source: Any = None,
    id: str | None = None,
    *,
    population: float | str | pd.Series | None = None,
    years: int = 41,
    structure: str = "nonseparable",
    sudden: bool = False,
    belt: tuple[float, float, float] = (0.45, 0.25, 0.08),
    rho: tuple[float, float, float] = (0.98, 0.95, 0.85),
    tau: float = 0.05,
    suppress_below: int | None = None,
    seed: int | None = None,
) -> Simulation:
    """Simulate deaths at ages 65-74, 75-84 and 85+ from the MSTCAR model, with a belt added to its field.

    The size, the share of counts under 10 and the broad findings are the paper's: a belt that is strongest in the
    youngest group, a spread that changes over time, and effects of covariates that fade with age. It gives its
    estimates only as figures, so the numbers are ours. The covariates are simulated too, and describe no real county.

    Parameters
    ----------
    source, id, population
        As in `county_trends`. A map that is not on the globe has no belt.
    years : int
        The length of the panel, which ends in 2013. A shorter one is the last years of the whole.
    structure : {"nonseparable", "separable", "independent", "smooth"}
        The separable truth has the middle year's G and the middle group's ρ. The independent has no correlations.
        The nonseparable G_t falls steadily, so "smooth" gives the same data.
    sudden : bool
        Let G_t keep its first value until the middle year, and there jump to its last.
    belt : three floats
        What the middle of the belt adds to the log rate, by age.
    rho : three floats
        The field's correlation from one year to the next, by age.
    tau : float
        The sd of the noise in each cell's log rate.
    suppress_below : int, optional
        Counts under this are emptied, and bounded in `deaths_min` and `deaths_max`.
    seed : int, optional
        The same seed gives the same data.

    Returns
    -------
    Simulation
        `data` has `area`, `age`, `year`, `population`, `deaths`, and `male` and `nonwhite` in percentage points from
        their means. `truth` has each row's `rate` and `field`, the `belt` by area from 0 to 1, `tau` and `rho` as
        `Fit.summary` names them, and tables by age and year of the `coefficients` and of the `variance` in Σ. The
        `correlation` is by pair of ages and year, and `G_t` by the names in `Fit.summary`. Those three leave out the
        belt, so compare them with a fit's only if `belt=(0, 0, 0)`.
    """
    require_whole("years", years, 1)
    require_choice("structure", structure, STRUCTURES)
    require_between("tau", tau, 0, 2, closed=True)
    if np.shape(belt) != (3,) or np.shape(rho) != (3,):
        raise InputError("belt= and rho= each take three numbers, one for each age group.")
    for strength, value in zip(belt, rho, strict=True):
        require_between("belt", strength, -5, 5)
        require_between("rho", value, 0, 1, closed=True)
    rng, (found, people) = generator(seed), peopled_map(source, id, population)
    calendar = np.arange(LAST_YEAR + 1 - years, LAST_YEAR + 1)
    progress = np.maximum(calendar - FIRST_YEAR, 0) / (LAST_YEAR - FIRST_YEAR)

    def path(ends: Any) -> np.ndarray:
        first, last = np.array(ends)
        return first * (last / first) ** progress[:, None]

    memory = np.array([rho[1]] * 3 if structure == SEPARABLE else rho, float)
    sds, correlations = np.sqrt(path(VARIANCES)), path(CORRELATIONS)[..., None] * (structure != INDEPENDENT)
    covariances = sds[..., None] * sds[:, None] * np.where(np.eye(3), 1, correlations)
    if structure == SEPARABLE:
        covariances[:] = covariances[years // 2]
    if sudden:
        covariances = covariances[np.where(np.arange(years) < years // 2, 0, -1)]
    besag, inside = IntrinsicField(found.matrix, scaled=False), _in_belt(found)
    field = innovation_scales(memory, years)[..., None] * (
        np.linalg.cholesky(covariances) @ besag.draw(3 * years, rng).reshape(years, 3, -1)
    )
    for year in range(1, years):
        field[year] += memory[:, None] * field[year - 1]
    field = field.T + np.multiply.outer(inside - inside.mean(), belt)[..., None]

    ages = pd.CategoricalIndex(AGES, ordered=True)
    data = pd.MultiIndex.from_product([found.ids, ages, calendar], names=["area", "age", "year"]).to_frame(index=False)
    data["population"] = np.rint(np.multiply.outer(people, path(SHARES).T)).astype(int).ravel()
    cells = pd.MultiIndex.from_product([ages, calendar], names=["age", "year"])
    coefficients = pd.DataFrame({"Intercept": np.log(path(RATES)).T.ravel()}, cells)
    predictor = field + np.log(path(RATES)).T
    for (name, effects), spread in zip(EFFECTS.items(), (3, 12), strict=True):
        stable = besag.draw(1, rng)[0] + rng.normal(0, 0.5, len(people))
        values = spread * (stable[:, None, None] + rng.normal(0, 0.1, (len(people), 3, 1)))
        values = np.broadcast_to(values - values.mean(axis=0), field.shape).round(1)
        data[name], coefficients[name] = values.ravel(), np.repeat(effects, years)
        predictor += values * np.array(effects)[:, None]
    rates = np.exp(rng.normal(predictor, tau)).ravel()
    data.insert(4, "deaths", rng.poisson(data["population"] * rates))
    suppress(data, "deaths", suppress_below)
    data.attrs["simulated"] = True

    truth: dict[str, Any] = {f"tau[{age}]": tau for age in AGES}
    truth |= {"rho": memory[0]} if structure == SEPARABLE else {f"rho[{a}]": r for a, r in zip(AGES, rho, strict=True)}
    sigma, (ones, others) = yearly_covariances(covariances, memory), np.triu_indices(3, 1)
    variances = np.diagonal(sigma, 0, 1, 2)
    between = sigma[:, ones, others] / np.sqrt(variances[:, ones] * variances[:, others])
    pairs = [f"{AGES[one]} and {AGES[other]}" for one, other in zip(ones, others, strict=True)]
    entries = {
        indexed("G_t", year, AGES[one], AGES[other]): matrix[one, other]
        for year, matrix in zip(calendar, covariances, strict=True)
        for one, other in zip(*np.triu_indices(3), strict=True)
    }
    truth |= {
        "G_t": pd.Series(entries, name="G_t"),
        "rate": pd.Series(rates, name="rate"),
        "field": pd.Series(field.ravel(), name="field"),
        "belt": pd.Series(inside, found.ids.rename("area"), name="belt"),
        "coefficients": coefficients,
        "variance": pd.Series(variances.T.ravel(), cells),
        "correlation": pd.Series(
            between.T.ravel(), pd.MultiIndex.from_product([pairs, calendar], names=["groups", "year"])
        ),
    }
    return Simulation(data, to_graph(found), found.shapes, truth)


def _in_belt(found: Adjacency) -> np.ndarray:
    """Return how far inside the belt each area lies, from 0 to 1."""
    if found.shapes is None or found.shapes.crs is None:
        return np.zeros(len(found.ids))
    outlines = found.shapes.geometry.to_crs(4326).reindex(found.ids).to_numpy()
    return np.nan_to_num(np.exp(-((shapely.distance(shapely.centroid(outlines), BELT) / BELT_WIDTH) ** 2) / 2))
