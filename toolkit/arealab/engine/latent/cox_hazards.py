"""Follow-up under a hazard that is constant within intervals of time."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compiled import Array


class Timeline(NamedTuple):
    """Each person's time at risk in each interval, and a 1 where they had the event, as sparse arrays.

    With hazard exp(u_i + b_k), person i's log-likelihood is Σ_k events_ik (u_i + b_k) − exposure_ik exp(u_i + b_k).
    """

    exposure: sparse.csr_array
    events: sparse.csr_array

    def of(self, rows: Array) -> "Timeline":
        """Return some of the people."""
        return Timeline(self.exposure[rows], self.events[rows])

    def expected(self, levels: Array, baseline: Array) -> Array:
        """Return each person's cumulative hazard, from draws of u and b in rows."""
        return np.exp(levels) * (self.exposure @ np.exp(baseline).T).T

    def log_likelihood(self, levels: Array, baseline: Array) -> Array:
        """Return each person's log-likelihood, from draws of u and b in rows."""
        return self.events.sum(axis=1) * levels + (self.events @ baseline.T).T - self.expected(levels, baseline)


def timeline(entry: Array, exit: Array, happened: Array, edges: Array) -> Timeline:
    """Cut each follow-up at the edges. An interval includes its end, and the first also its start."""
    count = len(edges) - 1
    last = np.clip(np.searchsorted(edges, exit) - 1, 0, count - 1)
    first = np.minimum(np.searchsorted(edges, entry, side="right") - 1, last)
    lengths = last - first + 1
    people = np.repeat(np.arange(len(exit)), lengths)
    intervals = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths - first, lengths)
    spent = np.minimum(exit[people], edges[intervals + 1]) - np.maximum(entry[people], edges[intervals])
    # An event at time 0 has no exposure. A negligible one lets it stand as a Poisson count like the rest.
    exposure = sparse.csr_array((np.maximum(spent, 1e-12 * edges[-1]), (people, intervals)), shape=(len(exit), count))
    cases = np.flatnonzero(happened)
    return Timeline(exposure, sparse.csr_array((np.ones(len(cases)), (cases, last[cases])), shape=exposure.shape))
