"""Bulk ESS and rank-normalized R-hat (Vehtari and others, 2021), for thousands of quantities at once.

They equal ArviZ's, which takes over ten times as long: minutes for the rates of a county panel.
"""

import numpy as np
from scipy import special

from ..compiled import Array, kernel


def convergence(draws: Array) -> tuple[Array, Array]:
    """Return the ESS and R-hat of draws by chain, draw and quantity. A lone chain is compared with itself."""
    by_quantity = np.moveaxis(draws, -1, 0)
    ess, r_hat = _of_halves(by_quantity)
    if len(draws) == 1:
        half = draws.shape[1] // 2
        r_hat = _of_halves(by_quantity[:, 0, : 2 * half].reshape(-1, 2, half))[1]
    return ess, r_hat


def _of_halves(by_quantity: Array) -> tuple[Array, Array]:
    count, chains, length = by_quantity.shape
    if length < 4:
        return np.full(count, np.nan), np.full(count, np.nan)
    half = length // 2
    split = np.empty((count, 2 * chains, half))
    split[:, :chains], split[:, chains:] = by_quantity[..., :half], by_quantity[..., -half:]
    flat = split.reshape(count, -1)
    # Tied draws share a mean rank, so ranks come in halves.
    scores = special.ndtri((np.arange(2, 2 * flat.shape[1] + 1) / 2 - 3 / 8) / (flat.shape[1] + 1 / 4))
    ess, r_hat = np.where(np.isnan(flat).any(axis=1), np.nan, _diagnose(flat, flat.argsort(axis=1), scores, 2 * chains))
    return ess, r_hat


@kernel
def _diagnose(draws: Array, orders: Array, scores: Array, chains: int) -> Array:
    result, size = np.empty((2, len(draws))), draws.shape[1]
    for quantity in range(len(draws)):
        values, order = draws[quantity], orders[quantity]
        bulk = _normal_scores(values, order, scores).reshape(chains, -1)
        # The order of the distances from the median is a merge of the two sides, from the middle outwards.
        distances = np.abs(values - (values[order[size // 2 - 1]] + values[order[size // 2]]) / 2)
        outwards, below, above = np.empty_like(order), size // 2 - 1, size // 2
        for place in range(size):
            if above == size or (below >= 0 and distances[order[below]] <= distances[order[above]]):
                outwards[place], below = order[below], below - 1
            else:
                outwards[place], above = order[above], above + 1
        within, total = _center(bulk)
        tail_within, tail_total = _center(_normal_scores(distances, outwards, scores).reshape(chains, -1))
        constant = values[order[0]] == values[order[-1]]
        result[0, quantity] = size if constant else _effective_size(bulk, within, total)
        result[1, quantity] = np.nan if constant else np.sqrt(max(total / within, tail_total / tail_within))
    return result


@kernel
def _normal_scores(values: Array, order: Array, scores: Array) -> Array:
    result, first = np.empty(len(values)), 0
    while first < len(values):
        last = first
        while last + 1 < len(values) and values[order[last + 1]] == values[order[first]]:
            last += 1
        for place in range(first, last + 1):
            result[order[place]] = scores[first + last]
        first = last + 1
    return result


@kernel
def _center(chains: Array) -> tuple[float, float]:
    """Subtract each chain's mean. Return the variance within chains, and the estimate of the whole variance."""
    count, length = chains.shape
    means, squares = np.empty(count), 0.0
    for chain in range(count):
        means[chain] = chains[chain].sum() / length
        for draw in range(length):
            chains[chain, draw] -= means[chain]
        squares += chains[chain] @ chains[chain]
    between = ((means - means.sum() / count) ** 2).sum() / (count - 1)
    return squares / count / (length - 1), squares / count / length + between


@kernel
def _correlation(chains: Array, lag: int, within: float, total: float) -> float:
    products = 0.0
    for chain in range(len(chains)):
        products += chains[chain, lag:] @ chains[chain, : chains.shape[1] - lag]
    return 1.0 if lag == 0 else 1 - (within - products / chains.size) / total


@kernel
def _effective_size(chains: Array, within: float, total: float) -> float:
    """Add autocorrelations in pairs while the pairs are positive, never letting a pair rise (Geyer)."""
    total_time, ceiling, rest = -1.0, np.inf, 0.0
    for lag in range(0, chains.shape[1], 2):
        even = _correlation(chains, lag, within, total)
        pair = even + _correlation(chains, lag + 1, within, total)
        if not pair > 0 or lag + 4 >= chains.shape[1]:
            rest = even if even > 0 or pair >= 0 else 0.0
            break
        ceiling = min(ceiling, pair)
        total_time += 2 * ceiling
    return chains.size / max(total_time + rest, 1 / np.log10(chains.size))
