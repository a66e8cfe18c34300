"""Geweke's diagnostic of MCMC convergence."""

import numpy as np
import pandas as pd

from ..errors import InputError, require_between
from ..results.fit import Fit, require_fit

FEWEST_DRAWS = 20


def geweke(fit: Fit, first: float = 0.1, last: float = 0.5) -> pd.DataFrame:
    """Compare the mean of the start of each chain with the mean of its end.

    Parameters
    ----------
    fit : Fit
        By MCMC.
    first, last : float
        The shares of each chain to compare.

    Returns
    -------
    DataFrame
        A z-score for each row of `summary()` and each chain. The standard errors are ArviZ's, which allow for
        autocorrelation. In converged chains about 1 in 20 lies beyond ±2.
    """
    from arviz_stats.base import array_stats

    require_fit(fit)
    require_between("first", first, 0, 1)
    require_between("last", last, 0, 1 - first, closed=True)
    if fit.method != "mcmc":
        raise InputError("Geweke's test is for chains, and Laplace's draws are independent. Fit with method='mcmc'.")
    draws = np.moveaxis(fit._posterior.parameters, -1, 0)[:, :, None]
    length = draws.shape[-1]
    early, late = draws[..., : int(first * length)], draws[..., length - int(last * length) :]
    if min(early.shape[-1], late.shape[-1]) < FEWEST_DRAWS:
        raise InputError(
            f"Each part needs {FEWEST_DRAWS} draws, but the chains have only {length}. Ask for more with draws=."
        )
    error = np.hypot(*(array_stats.mcse(part, method="mean") for part in (early, late)))
    scores = (early.mean(axis=(2, 3)) - late.mean(axis=(2, 3))) / error
    return pd.DataFrame(scores, fit._posterior.names, [f"chain {number}" for number in range(scores.shape[1])])
