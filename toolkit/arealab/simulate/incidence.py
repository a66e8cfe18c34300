"""Strokes by area, sex and age in Norway, after Shu (2023)."""

import numpy as np
import pandas as pd

from ..datasets import norway_areas, norway_graph
from ..engine.latent.terms import Fields
from ..errors import require_between
from ..inputs.graphs.neighbors import adjacency
from .common import generator, one_draw
from .simulation import Simulation

FIRST_AGES = np.arange(45, 100, 5)
BANDS = [*(f"{first}-{first + 4}" for first in FIRST_AGES[:-1]), "95+"]
SEXES = ["female", "male"]
# From Shu (2023): the crude rates for women and men, and the number of patients a year.
CRUDE_RATES, YEARLY_PATIENTS = np.exp([-5.601, -5.411]), 9047


def norway_incidence(*, years: float = 5, sd: float = 0.1, phi: float = 0.29, seed: int | None = None) -> Simulation:
    """Simulate Shu's joint model: an age curve for each sex, and one BYM2 effect for each of 21 areas.

    The graph, the 11 age bands, the crude rate of each sex, the 9,047 patients a year and phi are from Shu (2023). Shu
    shows the age curves and area effects only as figures, and gives no populations, so we chose those. As in Shu's
    figures the curves cross at 75-79, and the default `sd` spreads the areas about as widely.

    Parameters
    ----------
    years : float
        How long the register runs. Shu (2023) has five years, and fits the models to one year's average.
    sd, phi : float
        Of the area effect.
    seed : int, optional
        The same seed gives the same data. The populations never change.

    Returns
    -------
    Simulation
        `data` has `area`, `region`, `sex`, `age`, `person_years` and `cases`. `truth` has each row's `rate`, each
        area's `effect`, and the `curve` of log rates by sex and age. The shapes are a diagram, not borders.
    """
    require_between("years", years, 0, 1000)
    rng, graph, places = generator(seed), norway_graph(), norway_areas()
    ids, matrix, shapes = adjacency(graph)
    decades = (FIRST_AGES - 75) / 10
    curves = np.array([0.8 * decades - 0.03 * decades**2, 0.68 * decades - 0.06 * decades**2])

    # Areas differ in size and in how old they are, by a fixed pattern with no meaning.
    order = np.arange(len(ids))
    sizes, age_tilt = np.exp(0.7 * np.sin(2.4 * order + 4)), 0.07 * np.cos(1.7 * order)
    log_age_mix = np.array([-0.62 * decades - 0.17 * decades**2, -0.8 * decades - 0.23 * decades**2])
    people = sizes[:, None, None] * np.exp(log_age_mix + age_tilt[:, None, None] * decades)
    people *= YEARLY_PATIENTS / CRUDE_RATES.sum() / people.sum(axis=(0, 2), keepdims=True)
    effect = one_draw("bym2", Fields(matrix), len(ids), rng, sd=sd, phi=phi)
    rates = np.exp(curves + effect[:, None, None])
    scaling = CRUDE_RATES * people.sum(axis=(0, 2)) / (people * rates).sum(axis=(0, 2))
    curves, rates = curves + np.log(scaling)[:, None], rates * scaling[:, None]

    bands = pd.CategoricalIndex(BANDS, BANDS, ordered=True)
    data = pd.MultiIndex.from_product([ids, SEXES, bands], names=["area", "sex", "age"]).to_frame(index=False)
    data.insert(1, "region", data["area"].map(places.set_index("area")["region"]))
    data["person_years"] = (years * people).ravel().round()
    data["cases"] = rng.poisson(data["person_years"] * rates.ravel())
    data.attrs["simulated"] = True
    truth = {
        "bym2(area).sd": sd,
        "bym2(area).phi": phi,
        "rate": pd.Series(rates.ravel(), name="rate"),
        "effect": pd.Series(effect, ids.rename("area"), name="effect"),
        "curve": pd.Series(curves.ravel(), pd.MultiIndex.from_product([SEXES, bands], names=["sex", "age"])),
    }
    return Simulation(data, graph, shapes, truth)
