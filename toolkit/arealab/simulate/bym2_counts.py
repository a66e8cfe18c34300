"""Counts on a map, from the BYM2 model."""

from typing import Any

import numpy as np
import pandas as pd

from ..engine.latent.families import FAMILIES
from ..engine.latent.intrinsic import IntrinsicField
from ..errors import require_between, require_choice
from ..inputs.graphs.neighbors import adjacency, to_graph
from .common import generator, populations, suppress
from .simulation import Simulation


def bym2(
    source: Any,
    id: str | None = None,
    *,
    population: float | str | pd.Series = 10_000,
    rate: float = 0.001,
    sd: float = 0.3,
    phi: float = 0.8,
    family: str = "poisson",
    dispersion: float = 0.1,
    suppress_below: int | None = None,
    seed: int | None = None,
) -> Simulation:
    """Simulate one count for each area of any map.

    The same seed gives the same two underlying patterns whatever `sd` and `phi` are, so a change in
    either shows its own effect and nothing else.

    Parameters
    ----------
    source, id
        Polygons, a graph, or anything else that `al.neighbors` reads.
    population : float, str or Series
        People at risk: one number for all, a column of `source`, or a Series indexed by id.
    rate : float
        The rate in an area whose effect is 0.
    sd : float
        The spread of the area effects, on the scale of the link.
    phi : float
        The share of their variance that is spatial.
    family : {"poisson", "negative-binomial", "binomial"}
        The distribution of the counts.
    dispersion : float
        Of the negative binomial.
    suppress_below : int, optional
        Hide lower counts, leaving only their bounds. CDC WONDER does this below 10.
    seed : int, optional
        The same seed gives the same data.

    Returns
    -------
    Simulation
        `data` has `area`, `population`, `expected` (population × rate) and `cases`. Besides the
        parameters, `truth` has each area's `rate` and `effect`, and the effect's `structured` and
        `unstructured` parts.
    """
    require_choice("family", family, FAMILIES)
    require_between("rate", rate, 0, 1 if family == "binomial" else np.inf)
    require_between("sd", sd, 0, 5, closed=True)
    require_between("dispersion", dispersion, 0, np.inf)
    require_between("phi", phi, 0, 1, closed=True)
    ids, matrix, shapes = found = adjacency(source, id)
    sizes = populations(population, source, id, ids)

    rng = generator(seed)
    structured = sd * np.sqrt(phi) * IntrinsicField(matrix).draw(1, rng)[0]
    unstructured = sd * np.sqrt(1 - phi) * rng.standard_normal(len(ids))
    intercept = float(FAMILIES[family].link(np.asarray(rate)))
    rates = FAMILIES[family].inverse_link(intercept + structured + unstructured)
    if family == "binomial":
        sizes = sizes.round().astype(int)
    cases = FAMILIES[family].draw(rates, sizes, dispersion, rng)

    data = pd.DataFrame({"area": ids, "population": sizes, "expected": sizes * rate, "cases": cases})
    suppress(data, "cases", suppress_below)
    data.attrs["simulated"] = True
    effect = structured + unstructured
    by_area = {"rate": rates, "effect": effect, "structured": structured, "unstructured": unstructured}
    truth: dict[str, Any] = {"Intercept": intercept, "bym2(area).sd": sd, "bym2(area).phi": phi}
    truth |= {"dispersion": dispersion} if FAMILIES[family].dispersed else {}
    return Simulation(
        data, to_graph(found), shapes, truth | {name: pd.Series(values, name=name) for name, values in by_area.items()}
    )
