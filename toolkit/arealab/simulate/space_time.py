"""Deaths by area and year from the usual model of a national atlas: BYM2, a trend, and their interaction."""

from typing import Any

import numpy as np
import pandas as pd

from ..engine.latent.prior_draws import draw_term
from ..engine.latent.terms import INTERACTIONS, Fields
from ..errors import require_between, require_choice
from ..inputs.graphs.neighbors import to_graph
from .common import generator, one_draw, panel, peopled_map, suppress
from .simulation import Simulation


def space_time(
    source: Any = None,
    id: str | None = None,
    *,
    population: float | str | pd.Series | None = None,
    years: int = 25,
    type: int = 4,
    rate: float = 45e-5,
    trend: float = -0.02,
    sd: tuple[float, float, float] = (0.2, 0.03, 0.06),
    phi: float = 0.7,
    drift: float = 0.0,
    suppress_below: int | None = None,
    seed: int | None = None,
) -> Simulation:
    """Simulate `deaths ~ bym2(area) + rw1(year) + interaction(area, year, type=4)`, on top of a steady fall.

    Parameters
    ----------
    source, id, population
        As in `county_trends`. The population is that of the middle year.
    years : int
        The length of the panel, from 1995.
    type : {1, 2, 3, 4}
        That of the interaction.
    rate, trend : float
        The yearly risk of death in a typical area in the middle year, and the yearly change in its log.
    sd : three floats
        Of the areas, of the walk around that trend, and of the interaction.
    phi : float
        BYM2's spatial share.
    drift : float
        The sd of the areas' yearly growth in log population. At 0.02, one area in twelve doubles in 25 years.
    suppress_below : int, optional
        Empty the counts under this, and add their bounds.
    seed : int, optional
        The same seed gives the same data.

    Returns
    -------
    Simulation
        `data` has `area`, `year`, `population` and `deaths`. Besides the hyperparameters of the areas and the
        interaction, `truth` has each row's `rate` and `interaction`.
    """
    require_choice("type", type, (1, 2, 3, 4))
    require_between("rate", rate, 0, 1)
    require_between("drift", drift, 0, 0.2, closed=True)
    require_between("The sd of the interaction", sd[2], 0, 5, closed=True)
    rng, (found, people) = generator(seed), peopled_map(source, id, population)
    data, fields, areas = panel(found.ids, 1995, years), Fields(found.matrix), len(found.ids)
    times = np.arange(years) - (years - 1) / 2
    level = one_draw("bym2", fields, areas, rng, sd=sd[0], phi=phi)
    course = trend * times + one_draw("rw1", fields, years, rng, sd=sd[1])
    interaction = draw_term(INTERACTIONS[type], fields, [areas, years], {"sd": np.array([sd[2]])}, rng)[0]
    rates = (rate * np.exp(level[:, None] + course + interaction)).ravel()
    data["population"] = np.round(people[:, None] * np.exp(np.outer(rng.normal(0, drift, areas), times))).ravel()
    data["deaths"] = rng.poisson(data["population"] * rates)
    suppress(data, "deaths", suppress_below)
    truth = {
        "bym2(area).sd": sd[0],
        "bym2(area).phi": phi,
        f"interaction(area, year, type={type}).sd": sd[2],
        "rate": pd.Series(rates, data.index),
        "interaction": pd.Series(interaction.ravel(), data.index),
    }
    return Simulation(data, to_graph(found), found.shapes, truth)
