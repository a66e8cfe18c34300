"""Weighted sums of rows' rates or counts, draw by draw."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..engine.compiled import Array
from ..engine.latent.families import Family
from ..errors import InputError, require_between, require_choice
from ..inputs.columns.validation import Observations, numbers, refuse_rows
from .posterior import Posterior
from .summaries import summarize

OUTCOMES = ("rate", "count")


class Rows(NamedTuple):
    """A table's rows, fitted or new, with the posterior and family needed to draw their rates and counts."""

    posterior: Posterior
    family: Family
    table: pd.DataFrame
    observations: Observations

    def rates(self, rows: Array) -> Array:
        """Return draws of some rows' rates, by chain, draw and row."""
        return self.family.inverse_link(self.posterior.predictor(rows))

    def require_unweighted(self, rows: Any = slice(None)) -> None:
        """Refuse to draw counts in place of weighted answers."""
        if self.family.bounded and (self.observations.size[rows] % 1 > 0).any():
            raise InputError("Weighted answers are not counts, so none can be drawn. For cases, use al.poststratify.")

    def counts(self, rows: Array, rng: np.random.Generator, within_bounds: bool = False) -> Array:
        """Return posterior predictive counts, with suppressed ones kept `within_bounds` on request."""
        lower, upper, sizes = (values[rows] for values in self.observations)
        unknown = pd.Series(sizes, self.table.index[rows], name=self.family.size_argument)
        refuse_rows(unknown, np.isnan(sizes), "is empty", "A count cannot be predicted without it.")
        self.require_unweighted(rows)
        rates, dispersion = self.rates(rows), self.posterior.dispersion
        counts = self.family.draw(rates, sizes, dispersion, rng).astype(float)
        if within_bounds and (hidden := (lower < upper) & (sizes > 0)).any():
            # A draw that is inside already has the right distribution. The rest are drawn again, by inversion.
            again = hidden & ((counts < lower) | (counts > upper))
            rate, size, spread, low, high = (
                np.broadcast_to(values, counts.shape)[again] for values in (rates, sizes, dispersion, lower, upper)
            )
            law = self.family.distribution(rate, size, spread)
            below, through = law.cdf(low - 1), law.cdf(high)
            redrawn = law.ppf(below + rng.random(len(low)) * (through - below))
            counts[again] = np.where(through > below, np.clip(redrawn, low, high), np.clip(counts[again], low, high))
        return counts


def shares(codes: Array, sizes: Array, groups: int) -> sparse.csr_array:
    """Return a groups × rows matrix of weights, proportional to size, or equal if a group's sizes are all 0."""
    sizes = np.nan_to_num(sizes)
    sizes = np.where(np.bincount(codes, sizes, groups)[codes] > 0, sizes, 1.0)
    weights = sizes / np.bincount(codes, sizes, groups)[codes]
    return sparse.csr_array((weights, (codes, np.arange(len(codes)))), shape=(groups, len(codes)))


def pool(sets: Sequence[Rows], weights: sparse.csr_array, rng: np.random.Generator | None = None) -> Iterator[Array]:
    """Yield `weights` times the rates, or with `rng` the predicted counts, a few groups at a time.

    The columns of `weights` run through the rows of each set in turn. Sets come from independent fits, so their draws
    may be paired in any order. If their numbers of draws differ, each is cut to the shortest, as one chain.
    """
    shapes = [rows.posterior.parameters.shape[:2] for rows in sets]
    shape = shapes[0] if len(set(shapes)) == 1 else (1, min(chains * draws for chains, draws in shapes))
    edges = np.cumsum([0] + [len(rows.table) for rows in sets])
    for chunk in sets[0].posterior.chunks(weights.shape[0]):
        total, chosen = np.zeros((len(chunk), shape[0] * shape[1])), weights[chunk]
        for rows, first, stop in zip(sets, edges, edges[1:], strict=False):
            own = sparse.csc_array(chosen[:, first:stop])
            needed = np.flatnonzero(np.diff(own.indptr))
            for piece in rows.posterior.chunks(len(needed)):
                values = rows.rates(needed[piece]) if rng is None else rows.counts(needed[piece], rng)
                total += own[:, needed[piece]] @ values.reshape(-1, len(piece))[: total.shape[1]].T
        yield total.T.reshape(*shape, len(chunk))


def stacked(sets: Sequence[Rows], population: str | None) -> tuple[pd.DataFrame, Array]:
    """Return the sets' rows as one table, and their exposures or else their `population`."""
    table = pd.concat([rows.table for rows in sets])
    if population is None:
        return table, np.concatenate([rows.observations.size for rows in sets])
    return table, read_sizes(table, population)


def read_sizes(table: pd.DataFrame, name: str) -> np.ndarray:
    """Return a checked column of populations or shares."""
    sizes = numbers(table, name)
    refuse_rows(table[name], ~(sizes >= 0) | np.isinf(sizes), "is empty or negative", "Correct these cells.")
    return sizes


def aggregate(sets: Sequence[Rows], by: Any, what: str, population: str | None, per: float, seed: int) -> pd.DataFrame:
    """Summarize each group's pooled rate, or its total count."""
    from ..explore.totals import groups  # exploring is slow to import

    require_choice("outcome", what, OUTCOMES)
    require_between("per", per, 0, np.inf)
    table, sizes = stacked(sets, population)
    codes, index = groups(table, by)
    if what == "rate":
        return summarize(pool(sets, per * shares(codes, sizes, len(index))), index, False)
    members = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    return summarize(pool(sets, members, np.random.default_rng(seed)), index, False)
