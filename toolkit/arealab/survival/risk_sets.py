"""Risk sets, and hazard-weighted averages over them, for the Cox and Fine-Gray partial likelihoods.

Each person is at risk for a span of consecutive event times. A running sum would add them on entry and subtract them on
exit, which loses all precision once one hazard dwarfs another. So we use a segment tree: each span is cut into a few
blocks of 1, 2, 4, ... times, and a risk set is the sum of the blocks that hold its time. Nothing is subtracted, and the
work is n log n.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..inputs.columns.follow_up import FollowUp


class Shares(NamedTuple):
    """Each person's share of the hazard in each event's risk set, as a product of sparse matrices."""

    factors: list[sparse.csr_array]
    log_totals: np.ndarray  # by event

    def means(self, by_person: np.ndarray) -> np.ndarray:
        """Average something over the risk set of each event."""
        for factor in self.factors:
            by_person = factor @ by_person
        return by_person

    def expected(self, by_event: np.ndarray) -> np.ndarray:
        """Split each event's value among its risk set, by hazard. Values of 1 give each person's expected events."""
        for factor in reversed(self.factors):
            by_event = factor.T @ by_event
        return by_event


class RiskSets:
    """The risk set of each event of one cause.

    For Fine-Gray regression, give `log_g`: log G at each person's exit, where G is the probability of being under
    observation. Someone with a competing event at T then stays at risk at a later time t, with weight G(t) / G(T).

    Attributes
    ----------
    cases
        Who has each event, in order of stratum and time.
    circles
        Each person's connected component, where sharing a risk set links two people, or -1 if they are in none.
    """

    def __init__(
        self, people: FollowUp, code: int, strata: np.ndarray, ties: str, log_g: np.ndarray | None = None
    ) -> None:
        self.people, self.code, self.strata, self.ties, self.log_g = people, code, strata, ties, log_g
        own, (distinct_times, time_codes) = people.outcome == code, np.unique(people.exit, return_inverse=True)
        competing = (people.outcome > 0) & ~own & (log_g is not None)
        log_weights = np.zeros(len(own)) if log_g is None else log_g

        # The strata are laid end to end on one time axis. A slot is a time on that axis with an event.
        origins = strata.astype(np.int64) * len(distinct_times)
        entries = origins + distinct_times.searchsorted(people.entry, "right") * (people.entry > 0)
        exits = origins + time_codes
        self.cases = np.flatnonzero(own)[np.argsort(exits[own], kind="stable")]
        times, first_tied, slots, tied = np.unique(exits[self.cases], True, True, True)
        first, last, count = times.searchsorted(entries), times.searchsorted(exits, "right"), len(times)
        end = np.where(competing, times.searchsorted(origins + len(distinct_times)), last)
        seen = end > first
        bridging = np.bincount(first[seen] + 1, minlength=count + 1) - np.bincount(end[seen], minlength=count + 1)
        self.components = np.where(seen, np.cumsum(bridging.cumsum() == 0)[first] - 1, -1)

        # Each slot has three copies: for people who survive it, who have its event, and who had a competing event.
        who = np.concatenate([np.arange(len(own)), self.cases, np.flatnonzero(competing)])
        starts = np.concatenate([first, count + slots, 2 * count + last[competing]])
        stops = np.concatenate([last - own, count + slots + 1, 2 * count + end[competing]])
        logs, real = np.append(np.zeros(len(own) + len(slots)), -log_weights[competing]), stops > starts
        size = 3 * count + 1
        to_spans, spans = _link((starts * size + stops)[real], who[real], np.arange(len(own)), logs[real])
        to_blocks, blocks = _link(*_blocks(*np.divmod(spans, size), size), np.arange(len(spans)))
        holders = (size + np.arange(size)[:, None]) >> np.arange(size.bit_length() + 1)
        to_slots, filled = _link(np.arange(size).repeat(holders.shape[1]), holders.ravel(), blocks)

        # Efron's rule: at the k-th of d tied events (from k = 0), each tied case has the weight 1 − k / d.
        gone = (np.arange(len(slots)) - first_tied[slots]) / tied[slots] * (ties == "efron")
        logs = np.concatenate([np.zeros(len(slots)), np.log1p(-gone), log_weights[self.cases]])
        copies = np.concatenate([slots, count + slots, 2 * count + slots])
        self._links = [to_spans, to_blocks, to_slots, _link(np.tile(np.arange(len(slots)), 3), copies, filled, logs)[0]]
        self._competing = filled >= 2 * count

    def within(self, groups: np.ndarray) -> "RiskSets":
        """Split each stratum by some more groups."""
        strata = np.unique(self.strata * (groups.max() + 1) + groups, return_inverse=True)[1]
        return RiskSets(self.people, self.code, strata, self.ties, self.log_g)

    def shares(self, log_hazards: np.ndarray) -> Shares:
        """Return each person's share of the hazard in each risk set, working in logs to avoid overflow."""
        factors = []
        for link in self._links:
            logs, starts, lengths = link.data + log_hazards[link.indices], link.indptr[:-1], np.diff(link.indptr)
            top = np.maximum.reduceat(logs, starts)
            parts = np.exp(logs - top.repeat(lengths))
            totals = np.add.reduceat(parts, starts)
            factors.append(sparse.csr_array((parts / totals.repeat(lengths), link.indices, link.indptr), link.shape))
            log_hazards = top + np.log(totals)
        return Shares(factors, log_hazards)

    def after_competing_event(self, shares: Shares) -> Shares:
        """Keep only the shares of people who have already had a competing event."""
        return shares._replace(factors=[*shares.factors[:-1], sparse.csr_array(shares.factors[-1] * self._competing)])

    def highest(self, by_person: np.ndarray) -> np.ndarray:
        """Return who has the highest value in the risk set of each event."""
        order = np.argsort(by_person)
        ranks = np.argsort(order)
        for link in self._links:
            ranks = np.maximum.reduceat(ranks[link.indices], link.indptr[:-1])
        return order[ranks]

    def centered(self, values: np.ndarray) -> np.ndarray:
        """Center each column within each connected component, which leaves the partial likelihood unchanged."""
        codes = self.components + 1
        sums = np.column_stack([np.bincount(codes, column) for column in values.T])
        return (values - sums[codes] / np.bincount(codes)[codes, None]) * (codes > 0)[:, None]


def _blocks(starts: np.ndarray, stops: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes that cover the spans, and each one's span. Slot s is node size + s; b's parent is b // 2."""
    blocks, owners = [], []
    spans, left, right = np.arange(len(starts)), starts + size, stops + size
    while len(spans):
        odd_left, odd_right = left % 2 == 1, right % 2 == 1
        blocks += [left[odd_left], right[odd_right] - 1]
        owners += [spans[odd_left], spans[odd_right]]
        left, right = (left + 1) // 2, right // 2
        spans, left, right = (each[left < right] for each in (spans, left, right))
    return np.concatenate(blocks), np.concatenate(owners)


def _link(
    wholes: np.ndarray, parts: np.ndarray, known: np.ndarray, logs: np.ndarray | None = None
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return a sparse matrix of log weights that sums the `known` parts into wholes, and the wholes in its rows."""
    places = np.full(max(parts.max(), known.max()) + 1, -1)
    places[known] = np.arange(len(known))
    kept = places[parts] >= 0
    labels, rows = np.unique(wholes[kept], return_inverse=True)
    weights = np.zeros(len(rows)) if logs is None else logs[kept]
    return sparse.csr_array((weights, (rows, places[parts[kept]])), (len(labels), len(known))), labels
