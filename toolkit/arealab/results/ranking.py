"""The rank of each area among all the others, worked out in every draw."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..errors import InputError
from ..memory import require_free
from .posterior import CHUNK_VALUES
from .summaries import summarize

TIED = 1e-12  # a relative difference this small is floating-point error, and counts as a tie


def ranks(chunks: Iterator[Array], index: pd.Index, top: int) -> pd.DataFrame:
    """Summarize the ranks of rates that arrive a few areas at a time. An area whose rate is NaN is not ranked."""
    values, known = _gathered(chunks, len(index))
    among_top, step = np.zeros(values.shape[1]), max(1, CHUNK_VALUES // len(index))
    for first in range(0, len(values), step):
        best, worst = _rank_bounds(values[first : first + step])
        among_top += np.clip((top + 1 - best) / (worst + 1 - best), 0, 1).sum(axis=0)
        values[first : first + step] = (best + worst) / 2
    step = max(1, CHUNK_VALUES // len(values))
    pieces = (values[None, :, first : first + step] for first in range(0, values.shape[1], step))
    table = summarize(pieces, pd.Index(np.flatnonzero(known)), False).assign(p_top=among_top / len(values))
    return table.reindex(range(len(index))).set_axis(index)


def _gathered(chunks: Iterator[Array], count: int) -> tuple[Array, Array]:
    """Return the rates by draw and area, without the areas that have none, and a mask of the areas kept."""
    values, known, done = np.empty((0, 0)), [], 0
    for chunk in chunks:
        rates = chunk.reshape(-1, chunk.shape[-1])
        if not values.size:
            require_free(8 * len(rates) * count, "Ranking", "Fit again with fewer draws=.")
            values = np.empty((len(rates), count))
        known.append(~np.isnan(rates[0]))
        values[:, done : done + known[-1].sum()] = rates[:, known[-1]]
        done += known[-1].sum()
    if not done:
        raise InputError("No area has a rate, so there is nothing to rank.")
    return values[:, :done], np.concatenate(known)


def _rank_bounds(rates: Array) -> tuple[Array, Array]:
    """Return each rate's best and worst rank, which differ only for ties. The highest rate has rank 1."""
    order = np.argsort(-rates, axis=1)
    ordered, places = np.take_along_axis(rates, order, axis=1), np.arange(1, rates.shape[1] + 1)
    apart = ordered[:, 1:] < ordered[:, :-1] * (1 - TIED)
    edges = np.pad(apart, [(0, 0), (1, 1)], constant_values=True)
    firsts = np.maximum.accumulate(np.where(edges[:, :-1], places, 0), axis=1)
    lasts = np.minimum.accumulate(np.where(edges[:, 1:], places, len(places))[:, ::-1], axis=1)[:, ::-1]
    best, worst = np.empty_like(firsts), np.empty_like(firsts)
    np.put_along_axis(best, order, firsts, axis=1)
    np.put_along_axis(worst, order, lasts, axis=1)
    return best, worst
