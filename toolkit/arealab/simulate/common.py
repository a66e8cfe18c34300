"""What the generators share: populations, seeds, and one draw of a latent term."""

from typing import Any

import numpy as np
import pandas as pd

from ..datasets import us_counties
from ..engine.latent.prior_draws import draw_term
from ..engine.latent.terms import TERMS, Fields
from ..errors import InputError, listed, require_between, require_seed, require_whole
from ..inputs.columns.ids import match
from ..inputs.columns.validation import column, numbers
from ..inputs.graphs.neighbors import Adjacency, adjacency
from ..inputs.graphs.shapes import keyed_shapes


def generator(seed: int | None) -> np.random.Generator:
    """Check a seed and start from it."""
    require_seed(seed)
    return np.random.default_rng(seed)


def one_draw(term: str, fields: Fields, length: int, rng: np.random.Generator, **values: float) -> np.ndarray:
    """Draw a term from its prior at these hyperparameters."""
    for name, value in values.items():
        low, high = (0, 5) if name == "sd" else (-1, 1) if term == "ar1" else (0, 1)
        require_between(f"The {name} of {term}", value, low, high, closed=name != "rho")
    return draw_term(TERMS[term], fields, [length], {name: np.array([value]) for name, value in values.items()}, rng)[0]


def panel(ids: pd.Index, first_year: int, years: int) -> pd.DataFrame:
    """Return every `area` and `year`, with the years varying fastest, marked as simulated."""
    require_whole("years", years, 2)
    data = pd.MultiIndex.from_product([ids, first_year + np.arange(years)], names=["area", "year"]).to_frame(
        index=False
    )
    data.attrs["simulated"] = True
    return data


def suppress(data: pd.DataFrame, count: str, below: int | None) -> None:
    """Empty the counts under a limit, if there is one, and add their bounds."""
    if below is not None:
        require_whole("suppress_below", below, 1)
        hidden = data[count] < below
        data[count] = data[count].mask(hidden)
        data[f"{count}_min"], data[f"{count}_max"] = (np.where(hidden, bound, np.nan) for bound in (0, below - 1))


def populations(population: float | str | pd.Series, source: Any, id: str | None, ids: pd.Index) -> np.ndarray:
    """Return the size of each area, from one number, a column of the polygons, or a Series by id."""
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


def peopled_map(source: Any, id: str | None, population: Any) -> tuple[Adjacency, np.ndarray]:
    """Return a graph and each area's population: by default for the counties of the contiguous United States."""
    if source is None:
        source = us_counties().query("state not in ['AK', 'HI']")
    if population is None:
        population = "population" if hasattr(source, "geometry") and "population" in source else 25_000
    found = adjacency(source, id)
    return found, populations(population, source, id, found.ids)
