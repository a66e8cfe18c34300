"""Counts on a map, from the BYM2 model."""

from typing import Any

import numpy as np
import pandas as pd

from ..engine.families import FAMILIES
from ..engine.intrinsic import IntrinsicField
from ..errors import InputError, listed, require_between, require_choice, require_whole
from ..inputs.columns import column, numbers
from ..inputs.graphs import adjacency, to_graph
from ..inputs.ids import match
from ..inputs.shapes import keyed_shapes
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
    family : {"poisson", "binomial"}
        The distribution of the counts.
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
    if seed is not None:
        require_whole("seed", seed, 0)
    require_between("phi", phi, 0, 1, closed=True)
    ids, matrix, shapes = found = adjacency(source, id)
    sizes = _populations(population, source, id, ids)

    rng = np.random.default_rng(seed)
    structured = sd * np.sqrt(phi) * IntrinsicField(matrix).draw(1, rng)[0]
    unstructured = sd * np.sqrt(1 - phi) * rng.standard_normal(len(ids))
    intercept = float(FAMILIES[family].link(np.asarray(rate)))
    rates = FAMILIES[family].inverse_link(intercept + structured + unstructured)
    if family == "binomial":
        sizes = sizes.round().astype(int)
    cases = rng.binomial(sizes, rates) if family == "binomial" else rng.poisson(sizes * rates)

    data = pd.DataFrame({"area": ids, "population": sizes, "expected": sizes * rate, "cases": cases})
    if suppress_below is not None:
        require_whole("suppress_below", suppress_below, 1)
        hidden = cases < suppress_below
        data["cases"] = data["cases"].mask(hidden)
        data["cases_min"], data["cases_max"] = (np.where(hidden, bound, np.nan) for bound in (0, suppress_below - 1))
    data.attrs["simulated"] = True
    by_area = {
        "rate": rates,
        "effect": structured + unstructured,
        "structured": structured,
        "unstructured": unstructured,
    }
    truth: dict[str, Any] = {"Intercept": intercept, "bym2(area).sd": sd, "bym2(area).phi": phi}
    return Simulation(
        data, to_graph(found), shapes, truth | {name: pd.Series(values, name=name) for name, values in by_area.items()}
    )


def _populations(population: float | str | pd.Series, source: Any, id: str | None, ids: pd.Index) -> np.ndarray:
    if isinstance(population, str):
        if not hasattr(source, "geometry"):
            raise InputError("population= can name a column only of polygons. Give a Series indexed by id instead.")
        population = column(source, population).set_axis(keyed_shapes(source, id).index)
    if not isinstance(population, pd.Series):
        require_between("population", population, 0, np.inf)
        return np.full(len(ids), population)
    positions = match(ids, population.index).positions
    sizes = np.append(numbers(population.to_frame("population"), "population"), np.nan)[positions]
    if not (sizes >= 0).all():
        raise InputError(f"population= is missing or negative for the areas {listed(ids[~(sizes >= 0)])}.")
    return sizes
