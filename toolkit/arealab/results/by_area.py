"""One rate for each area, pooled draw by draw over the area's rows: what a map shows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from ..engine.compiled import Array
from ..engine.families import Family
from ..inputs.columns import Observations
from .posterior import Levels, Posterior


def rate_draws(posterior: Posterior, family: Family, observations: Observations, areas: Levels) -> Iterator[Array]:
    """Yield each area's rate, a few areas at a time, weighting its rows by their exposure.

    An area with no rows is predicted if the model needs nothing but its id, and is otherwise NaN.
    """
    count = len(areas.ids)
    sizes = np.nan_to_num(observations.size)
    sizes = np.where(np.bincount(areas.codes, sizes, count)[areas.codes] > 0, sizes, 1.0)
    shares = sizes / np.bincount(areas.codes, sizes, count)[areas.codes]
    pooling = sparse.csr_array((shares, (areas.codes, np.arange(len(shares)))), shape=(count, len(shares)))
    needs_only_id = posterior.fixed_names in ([], ["Intercept"]) and all(
        term.levels.ids.name == areas.ids.name for term in posterior.terms.values()
    )
    shape = posterior.parameters.shape[:2]
    for chunk in posterior.chunks(count):
        weights = pooling[chunk]
        rates = np.zeros((shape[0] * shape[1], len(chunk)))
        for piece in posterior.chunks(weights.nnz):
            rows = weights.indices[piece]
            rates += family.inverse_link(posterior.predictor(rows)).reshape(-1, len(rows)) @ weights[:, rows].T
        rates = rates.reshape(*shape, len(chunk))
        empty = np.diff(weights.indptr) == 0
        rates[..., empty] = np.nan
        if needs_only_id and empty.any():
            intercept = posterior.parameters[..., : len(posterior.fixed_names)].sum(axis=-1, keepdims=True)
            effects = sum(posterior.effect(name, chunk[empty]) for name in posterior.terms)
            rates[..., empty] = family.inverse_link(intercept + effects)
        yield rates


def observed(observations: Observations, areas: Levels) -> pd.DataFrame:
    """Return each area's cases, exposure and crude rate, and whether any of its counts is suppressed."""

    def total(values: Array) -> Array:
        return np.bincount(areas.codes, np.where(observations.informative, values, 0), len(areas.ids))

    size = total(observations.size)
    count = np.where(size > 0, total(observations.counts), np.nan)
    table = {"count": count, "size": size, "raw": count / np.where(size > 0, size, np.nan)}
    return pd.DataFrame(table | {"suppressed": total(observations.censored) > 0}, areas.ids)
