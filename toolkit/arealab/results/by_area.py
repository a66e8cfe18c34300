"""One rate for each area, pooled draw by draw over the area's rows: what a map shows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..errors import collected_warnings
from ..inputs.columns.validation import Observations
from .pooling import Rows, pool, shares
from .posterior import Levels


def rate_draws(rows: Rows, areas: Levels) -> Iterator[Array]:
    """Yield each area's rate, a few areas at a time, weighting its rows by their exposure.

    An area with no rows is predicted if the model needs nothing but its id, and is otherwise NaN.
    """
    posterior, count = rows.posterior, len(areas.ids)
    needs_only_id = posterior.fixed_names in ([], ["Intercept"]) and all(
        term.levels.ids.name == areas.ids.name and term.levels.role == areas.role and term.slope is None
        for term in posterior.row_terms.values()
    )
    pooled = pool([rows], shares(areas.codes, rows.observations.size, count))
    absent = np.bincount(areas.codes, minlength=count) == 0
    for chunk, rates in zip(posterior.chunks(count), pooled, strict=True):
        empty = absent[chunk]
        rates[..., empty] = np.nan
        if needs_only_id and empty.any():
            intercept = posterior.parameters[..., : len(posterior.fixed_names)].sum(axis=-1, keepdims=True)
            effects = sum(posterior.effect(name, chunk[empty]) for name in posterior.row_terms)
            rates[..., empty] = rows.family.inverse_link(intercept + effects)
        yield rates


def observed(observations: Observations, areas: Levels) -> pd.DataFrame:
    """Return each area's cases, exposure and crude rate, and whether any of its counts is suppressed."""

    def total(values: Array) -> Array:
        return np.bincount(areas.codes, np.where(observations.informative, values, 0), len(areas.ids))

    size = total(observations.size)
    count = np.where(size > 0, total(observations.counts), np.nan)
    table = {"count": count, "size": size, "raw": count / np.where(size > 0, size, np.nan)}
    return pd.DataFrame(table | {"suppressed": total(observations.censored) > 0}, areas.ids)


def directly_adjusted(rows: Rows, areas: Levels, age: str, standard: Any) -> Array:
    """Return each area's age-adjusted rate from its own counts, or NaN if a band's rate is unknown."""
    from ..explore.standardization import weighting  # exploring is slow to import

    with collected_warnings():  # already given for the smoothed rates
        slots, places, weights = weighting(rows.table, rows.observations.size, age, standard)
    count, weights = len(areas.ids), weights.ravel()
    known = rows.observations.informative | (rows.observations.size == 0)
    cells = Levels(pd.RangeIndex(count * len(weights)), areas.codes * len(weights) + places[slots])
    rates = observed(rows.observations, cells)["raw"].to_numpy().reshape(count, -1)
    seen = np.zeros((count, len(places)), bool)
    seen[areas.codes[known], slots[known]] = True
    return np.where(seen.all(axis=1), rates[:, weights > 0] @ weights[weights > 0], np.nan)
