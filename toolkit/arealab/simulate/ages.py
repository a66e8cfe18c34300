"""Counts by area, sex and age."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import require_between
from .bym2_counts import bym2
from .simulation import Simulation

FIRST_AGES = np.arange(45, 90, 5)
BANDS = [*(f"{first}-{first + 4}" for first in FIRST_AGES[:-1]), "85+"]


def age_and_sex(
    source: Any,
    id: str | None = None,
    *,
    population: float | str | pd.Series = 100_000,
    rate: float = 0.005,
    sd: float = 0.1,
    phi: float = 0.5,
    aging: float = 0.5,
    seed: int | None = None,
) -> Simulation:
    """Simulate strokes in 18 blocks of age and sex, from 45 up, in areas that differ in how old they are.

    The risk doubles with each decade of age, and is 1.4 times as high in men as in women. These are round
    numbers of our own choosing, not estimates.

    Parameters
    ----------
    source, id, population, sd, phi, seed
        As in `bym2`. The population is of those aged 45 and over.
    rate : float
        For women aged 65-69, in an area whose effect is 0.
    aging : float
        How much areas differ in their mix of ages. At 0 they are all alike.

    Returns
    -------
    Simulation
        `data` has `area`, `sex`, `age`, `population` and `cases`. `truth` has each row's `rate`, and each area's
        `relative_risk`, by id.
    """
    require_between("aging", aging, 0, 3, closed=True)
    areas, graph, shapes, truth = bym2(source, id, population=population, rate=rate, sd=sd, phi=phi, seed=seed)
    rng = np.random.default_rng(None if seed is None else [seed, 1])
    decades = (FIRST_AGES - 65) / 10
    mix = np.exp(np.outer(aging * rng.uniform(-1, 1, len(areas)) - 0.3, decades) - 0.08 * decades**2)
    people = areas["population"].to_numpy()[:, None] * mix / mix.sum(axis=1, keepdims=True) / 2
    keys = [areas["area"], ["female", "male"], pd.CategoricalIndex(BANDS, BANDS, ordered=True)]
    data = pd.MultiIndex.from_product(keys, names=["area", "sex", "age"]).to_frame(index=False)
    rates = np.einsum("i,s,a->isa", truth["rate"], [1, 1.4], 2**decades).ravel()
    data["population"] = np.repeat(people, 2, axis=0).ravel().round().astype(int)
    data["cases"] = rng.poisson(data["population"] * rates)
    data.attrs["simulated"] = True
    risks = pd.Series(np.exp(truth["effect"].to_numpy()), pd.Index(areas["area"]), name="relative_risk")
    return Simulation(data, graph, shapes, {"rate": pd.Series(rates, name="rate"), "relative_risk": risks})
