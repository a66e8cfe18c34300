"""A weighted health survey and the population behind it, after Congdon (2009)."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from ..datasets import us_counties, us_states
from ..engine.latent.adaptive_correlated import adaptive_precision
from ..errors import InputError, require_between, require_whole
from ..explore.standards import standard_population
from ..inputs.graphs.neighbors import adjacency, to_graph
from .common import generator
from .simulation import Simulation

LEVELS = {
    "sex": ["male", "female"],
    "age": ["18-24", *(f"{first}-{first + 4}" for first in range(25, 75, 5)), "75+"],
    "ethnicity": ["white", "black", "hispanic", "other"],
    "education": ["no diploma", "high school", "some college", "graduate"],
    "urbanity": [str(code) for code in range(1, 10)],
}
# Model 3 in tables 3 and 4 of Congdon (2009), for men and for women, without each factor's first level.
ESTIMATES: dict[str, Any] = {
    "ethnicity": [(-0.08, 0.01, 0.21), (0.32, -0.01, 0.48)],
    "education": [(-0.21, -0.24, -0.55), (-0.37, -0.42, -0.92)],
    "urbanity": [(-0.02, 0.02, -0.07, -0.11, 0, 0.04, 0.03, 0.04), (0.02, 0.06, 0.08, 0.01, 0.1, 0.05, 0.04, 0.01)],
}
INTERCEPTS, POVERTY, LAMBDAS = (-2.45, -2.66), (0.46, 0.83), (0.38, 0.28)
STATE_VARIANCES = [(0.01, 0.077, 0.041, 0.021), (0.023, 0.028, 0.064, 0.078)]
MEAN_POVERTY, ADULTS, ALL_AREAS = 0.15, 0.77, 32_000
CLUSTER_SIZE = 25


class Population(NamedTuple):
    """Simulated census tables.

    Attributes
    ----------
    cells : DataFrame
        Adults, `n`, by `zip`, `sex`, `age` and `ethnicity`, with the `state`, `county`, `poverty` and `urbanity`.
    margins : DataFrame
        The `share` of each level of `education`, by `zip` and `sex`.
    """

    cells: pd.DataFrame
    margins: pd.DataFrame


def _factor(name: str, codes: np.ndarray) -> pd.Categorical:
    return pd.Categorical.from_codes(codes.ravel(), LEVELS[name], ordered=name == "age")


def _age_shares() -> np.ndarray:
    sizes = standard_population("us2000_adults").to_numpy()
    return np.append(sizes[:11], sizes[11:].sum()) / sizes.sum()


def population_tables(
    states: str | Iterable[str] | None = None, areas: int | None = None, seed: int | None = None
) -> Population:
    """Simulate small areas like ZIP codes within the real counties, each with 96 cells of sex, age and ethnicity.

    Only the counties' populations are real. Their poverty (a proportion, centered at 0.15), their rural-urban
    class, and every area's mix of people are made up.

    Parameters
    ----------
    states : str or list of str, optional
        As in `us_counties`.
    areas : int, optional
        How many small areas. Each county has at least one. By default in proportion to 32,000 for the nation.
    seed : int, optional
        The same seed gives the same tables.
    """
    rng, counties = generator(seed), us_counties(states)
    people, count = counties["population"].to_numpy(float), len(counties)
    areas = round(ALL_AREAS * count / len(us_counties())) if areas is None else areas
    require_whole("areas", areas, count)
    county = np.repeat(np.arange(count), 1 + rng.multinomial(areas - count, np.sqrt(people) / np.sqrt(people).sum()))
    state, state_ids = pd.factorize(counties["fips"].str[:2])
    deprivation = 0.6 * rng.standard_normal(len(state_ids))[state] + 0.8 * rng.standard_normal(count)
    poverty = (np.clip(0.14 * np.exp(0.38 * deprivation), 0.025, 0.51) - MEAN_POVERTY).round(3)
    urbanity = np.clip((13.5 - np.log(people)) * 1.4 + rng.normal(0, 1, count), 0, 8).astype(int)

    portions = rng.gamma(3, size=areas)
    adults = ADULTS * people[county] * portions / np.bincount(county, portions)[county]
    ethnic_tilt = rng.normal(0, 0.6, (len(state_ids), 4))[state[county]] + rng.normal(0, 0.8, (areas, 4))
    mix = special.softmax(np.log([0.74, 0.1, 0.1, 0.06]) + ethnic_tilt, axis=1)
    age_tilt = rng.normal(0, 0.45, areas)[:, None, None] + np.array([0.1, -0.2, -0.5, -0.2])
    ages = special.softmax(np.log(_age_shares())[:, None] + np.linspace(-1, 1, 12)[:, None] * age_tilt, axis=1)
    sizes = rng.poisson(
        adults[:, None, None, None] * np.array([0.49, 0.51])[:, None, None] * (ages * mix[:, None])[:, None]
    )
    area, *kinds = np.indices(sizes.shape, np.int32).reshape(4, -1)
    home = county[area]
    cells = pd.DataFrame(
        {
            "zip": area + 1,
            "state": pd.Categorical.from_codes(state[home], state_ids),
            "county": pd.Categorical.from_codes(home, counties["fips"]),
            "poverty": poverty[home],
            "urbanity": _factor("urbanity", urbanity[home]),
            **{name: _factor(name, codes) for name, codes in zip(("sex", "age", "ethnicity"), kinds, strict=True)},
            "n": sizes.ravel(),
        }
    )
    schooling = (rng.normal(0, 0.6, areas) - 0.4 * deprivation[county])[:, None] + rng.normal(0, 0.1, (areas, 2))
    shares = special.softmax(np.log([0.14, 0.3, 0.28, 0.28]) + schooling[..., None] * np.linspace(-1, 1, 4), axis=2)
    area, sex, education = np.indices(shares.shape, np.int32).reshape(3, -1)
    keys = {"zip": area + 1, "sex": _factor("sex", sex), "education": _factor("education", education)}
    margins = pd.DataFrame(keys | {"share": shares.ravel()})
    cells.attrs["simulated"] = margins.attrs["simulated"] = True
    return Population(cells, margins)


def health_survey(
    respondents: int = 336_000,
    states: str | Iterable[str] | None = None,
    *,
    areas: int | None = None,
    eagerness: float = 1.4,
    correlation: float = 0.05,
    seed: int | None = None,
) -> Simulation:
    """Simulate a telephone survey of cardiovascular disease, from model 3 of Congdon (2009) with its estimates.

    Each state is a stratum, and small ones are oversampled. Within it, neighborhoods of about 25 respondents are
    drawn in proportion to the population. Women, the old, the educated, white people and the ill answer more often,
    and the weights undo that exactly. The design, the age curves and the correlations are ours.

    Parameters
    ----------
    respondents : int
        The size of the survey.
    states, areas
        As in `population_tables`.
    eagerness : float
        How many times more often the ill answer. Above 1 the weights are *informative*: no covariate can replace them.
    correlation : float
        Between the latent risks of two people in one neighborhood. It leaves each person's own risk as it is.
    seed : int, optional
        The same seed gives the same data.

    Returns
    -------
    Simulation
        `data` has the columns of the population tables but `zip`, and `cluster`, `weight` and `cvd`. The graph
        is of the states. `truth` has the tables as `cells` and `margins`; the `prevalence` of each row of `cells`; the
        `coefficients` by sex; and the `state_effect` by sex, ethnicity and state.
    """
    require_between("eagerness", eagerness, 0.2, 5, closed=True)
    require_between("correlation", correlation, 0, 0.9, closed=True)
    (cells, margins), rng = population_tables(states, areas, seed), generator(seed).spawn(1)[0]
    found = adjacency(us_states(states), "fips")
    require_whole("respondents", respondents, 1)
    if respondents < 8 * CLUSTER_SIZE * len(found.ids):
        raise InputError(
            f"These states need at least {8 * CLUSTER_SIZE * len(found.ids):,} respondents, to fill their clusters."
        )
    codes = {name: cells[name].cat.codes.to_numpy() for name in ("sex", "age", "ethnicity", "urbanity")}
    state = found.ids.get_indexer(cells["state"].cat.categories)[cells["state"].cat.codes]
    effects = {name: np.pad(values, [(0, 0), (1, 0)]) for name, values in ESTIMATES.items()}
    by_state = _state_effects(found.matrix, rng)
    sex, ethnicity = codes["sex"], codes["ethnicity"]
    predictors = np.take(INTERCEPTS, sex) + np.take(POVERTY, sex) * cells["poverty"].to_numpy()
    predictors += _age_effects()[ethnicity, codes["age"]] + by_state[sex, ethnicity, state]
    predictors += effects["ethnicity"][sex, ethnicity] + effects["urbanity"][sex, codes["urbanity"]]
    shares = margins["share"].to_numpy().reshape(-1, 2, 4)

    def risks(rows: Any, education: Any) -> np.ndarray:
        return np.minimum(np.exp(predictors[rows] + effects["education"][sex[rows], education]), 0.95)

    sizes, area = cells["n"].to_numpy().reshape(len(shares), -1), cells["zip"].to_numpy() - 1
    calls = 6 * respondents * max(eagerness, 1) / 1.4 / min(eagerness, 1)
    rows, cluster, weights = _sample_contacts(sizes, state[:: sizes.shape[1]], calls, rng)
    education = np.sum(rng.random((len(rows), 1)) > shares[area[rows], sex[rows]].cumsum(axis=1)[:, :3], axis=1)
    cluster_effects = np.sqrt(correlation) * rng.standard_normal(cluster.max() + 1)
    latent = cluster_effects[cluster] + rng.normal(0, np.sqrt(1 - correlation), len(rows))
    ill = special.ndtr(latent) < risks(rows, education)
    log_response = 0.45 * sex[rows] + 0.06 * codes["age"][rows] + 0.1 * education - 0.25 * (ethnicity[rows] > 0)
    response_rates = np.exp(log_response) * eagerness**ill
    answered = np.flatnonzero(rng.random(len(rows)) < response_rates / response_rates.max())
    kept = np.sort(rng.choice(answered, respondents, replace=False))
    weights = weights / response_rates * response_rates.max() * len(answered) / respondents
    data = cells.drop(columns=["zip", "n"]).iloc[rows[kept]].reset_index(drop=True)
    data = data.assign(
        education=_factor("education", education[kept]),
        cluster=cluster[kept] + 1,
        weight=weights[kept],
        cvd=1 * ill[kept],
    )
    data.attrs["simulated"] = True

    prevalence = sum(shares[area, sex, level] * risks(slice(None), level) for level in range(4))
    coefficients = {
        f"{name}[T.{level}]": values
        for name, table in ESTIMATES.items()
        for level, values in zip(LEVELS[name][1:], np.transpose(table), strict=True)
    }
    index = pd.MultiIndex.from_product(
        [LEVELS["sex"], LEVELS["ethnicity"], found.ids], names=["sex", "ethnicity", "state"]
    )
    truth = {
        "cells": cells,
        "margins": margins,
        "prevalence": pd.Series(prevalence, name="prevalence"),
        "coefficients": pd.DataFrame(coefficients | {"poverty": POVERTY}, LEVELS["sex"]).T,
        "state_effect": pd.Series(by_state.ravel(), index),
    }
    return Simulation(data, to_graph(found), found.shapes, truth)


def _age_effects() -> np.ndarray:
    """Return curves by ethnicity and age, with one mean for all, at about the level of Congdon (2009), table 5."""
    curve = np.array([-2.2, -2.1, -1.8, -1.5, -1.0, -0.5, 0, 0.4, 0.75, 1.0, 1.2, 1.35])
    curves = np.outer([1, 0.8, 0.95, 0.85], curve - curve.mean())
    return curves - np.log(np.exp(curves[0]) @ _age_shares() / 1.1)


def _state_effects(neighbors: Any, rng: np.random.Generator) -> np.ndarray:
    """Draw state effects by sex, ethnicity and state, with a correlation of a half between groups."""
    effects = []
    for mean, variances in zip(LAMBDAS, STATE_VARIANCES, strict=True):
        precision = adaptive_precision(neighbors, rng.beta(5 * mean, 5 * (1 - mean), neighbors.shape[0])).toarray()
        maps = linalg.solve_triangular(linalg.cholesky(precision), rng.standard_normal((len(precision), 4))).T
        effects.append(np.sqrt(variances)[:, None] * np.linalg.cholesky((1 + np.eye(4)) / 2) @ maps)
    return np.array(effects)


def _sample_contacts(
    sizes: np.ndarray, state: np.ndarray, calls: float, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Return the cell of each person who is called, their cluster, and how many people each stands for."""
    adults, each = sizes.sum(axis=1), 6 * CLUSTER_SIZE
    totals = np.bincount(state, adults)
    clusters = np.maximum(np.rint(calls / each * totals**0.35 / np.sum(totals**0.35)), 4).astype(int)
    chosen = np.concatenate(
        [rng.choice(len(adults), count, p=adults * (state == own) / totals[own]) for own, count in enumerate(clusters)]
    )
    called = rng.multinomial(each, sizes[chosen] / adults[chosen, None])
    rows = np.repeat((chosen[:, None] * sizes.shape[1] + np.arange(sizes.shape[1])).ravel(), called.ravel())
    return rows, np.repeat(np.arange(len(chosen)), each), np.repeat((totals / clusters / each)[state[chosen]], each)
