"""Turning draws into tables."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..engine.mcmc.convergence import convergence
from ..engine.threads import cores, in_order
from ..errors import warn

COLUMNS = ["mean", "sd", "lower", "median", "upper"]
PROBABILITIES = np.array([0.025, 0.5, 0.975])
FEW = 500  # quantities, which are not worth threads


def summarize(
    chunks: Iterable[Array], index: pd.Index, mcmc: bool, draws_of: Callable[[Array], Array] = np.asarray
) -> pd.DataFrame:
    """Summarize draws that arrive a few quantities at a time, each chunk by chain, draw and quantity.

    With `draws_of`, a chunk is what that function takes to give such draws, so that the threads share its work too.
    """

    def summary(chunk: Array) -> Array:
        draws = draws_of(chunk)
        ordered = np.array(draws.reshape(-1, draws.shape[-1]).T, order="C")
        ordered.sort(axis=1)  # faster than numpy's quantile, which this equals
        below, share = np.divmod(PROBABILITIES * (ordered.shape[1] - 1), 1)
        quantiles = ordered[:, below.astype(int)] * (1 - share) + ordered[:, below.astype(int) + 1] * share
        moments = ordered.mean(axis=1), ordered.std(axis=1, ddof=1)
        return np.column_stack([*moments, quantiles, *(convergence(draws) if mcmc else ())])

    rows = list(in_order(summary, chunks, cores() if len(index) > FEW else 1))
    return pd.DataFrame(np.vstack(rows), index, COLUMNS + (["ess", "r_hat"] if mcmc else []))


def summarize_with_events(chunks: Iterable[tuple[Array, Any]], index: pd.Index, names: list[Any]) -> pd.DataFrame:
    """Summarize chunks of (draws, events), and add each event's posterior probability under one of the `names`.

    An event is a boolean array shaped like the draws, such as `rates > 1`.
    """
    probabilities = []

    def tallied() -> Iterator[Array]:
        for draws, events in chunks:
            shares = np.reshape([event.mean(axis=(0, 1)) for event in events], (-1, draws.shape[2]))
            probabilities.append(np.where(np.isnan(draws[0, 0]), np.nan, shares))
            yield draws

    summary = summarize(tallied(), index, False)
    return pd.concat([summary, pd.DataFrame(np.hstack(probabilities).T, index, names)], axis=1)


def warn_if_out_of_scale(threshold: float, highest: float) -> None:
    """Notice a threshold that was meant per 1,000 or as a relative risk, beside rates per person."""
    if threshold > 20 * highest:
        warn(
            f"The threshold {threshold:g} is far above every rate, the highest being {highest:.3g}. It is in the "
            "units of rates(): for 2 per 1,000 people, pass 0.002."
        )
