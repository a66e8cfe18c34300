"""A patient's risk of each cause, from a Bayesian Cox model of each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listed, warn
from ..inputs.columns.tied_times import round_off
from ..inputs.columns.validation import require_table
from ..results.cox_fit import CoxFit
from ..results.summaries import summarize
from .groups import asked_times


def predict_incidence(fits: Sequence[CoxFit], profiles: pd.DataFrame, times: Any) -> pd.DataFrame:
    """Return each profile's cumulative incidence of each cause, worked out in every draw.

    A risk depends on all the hazards, since a death from one cause rules out the others.

    Parameters
    ----------
    fits : list of Fit
        From `al.fit_cox`, one for each cause. They may differ in formula and in breaks.
    profiles : DataFrame
        A row of covariates for each patient. Without the column of areas, the area effect is 0.
    times : float or sequence of float
        Up to the end of the follow-up.

    Returns
    -------
    DataFrame
        `mean, sd, lower, median, upper` by `profile`, `cause` and time.
    """
    fits = _one_for_each_cause(list(fits.values()) if hasattr(fits, "values") else fits)
    require_table(profiles)
    asked, end = asked_times(times), min(fit.edges[-1] for fit in fits)
    reached = round_off(np.array([end]), np.zeros(1)).snap(asked, np.array([end]))
    if reached.max() > end:
        raise InputError(f"The baseline is known only up to {end:g}, but times= goes to {asked.max():g}.")
    knots = np.unique(np.concatenate([reached, *(fit.edges for fit in fits)]))
    knots = knots[knots <= reached.max()]
    # Fits with one seed share their random numbers, so shuffle each one's draws before pairing them.
    sizes = [len(fit.draws("Intercept")) for fit in fits]
    orders = [
        np.random.default_rng([fits[0].seed, place]).permutation(size)[: min(sizes)] for place, size in enumerate(sizes)
    ]
    pairs = list(zip(fits, orders, strict=True))
    shapes = np.array([fit._baseline_draws()[order][:, fit.edges.searchsorted(knots[1:]) - 1] for fit, order in pairs])
    hazards = np.array([fit._profile_draws(profiles)[order] for fit, order in pairs])

    def risks(profile: int) -> np.ndarray:
        steps = shapes * hazards[..., profile, None] * np.diff(knots)  # by cause, draw and piece of time
        total = steps.sum(axis=0)
        dying = np.exp(total - total.cumsum(axis=1)) * -np.expm1(-total)
        running = np.cumsum(np.pad(dying * steps / total, [(0, 0), (0, 0), (1, 0)]), axis=2)
        return np.concatenate(running[..., knots.searchsorted(reached)], axis=1)[None]

    labels = [profiles.index.to_flat_index(), [fit.cause for fit in fits], asked]
    # Coded in the order given, so that pandas need not sort the labels to look one up.
    codes, levels = zip(*(pd.factorize(pd.Index(each), use_na_sentinel=False) for each in labels), strict=True)
    grid = [each.ravel() for each in np.meshgrid(*codes, indexing="ij")]
    index = pd.MultiIndex(levels, grid, names=[profiles.index.name or "profile", "cause", fits[0]._record.size])
    return fits[0]._marked(summarize(map(risks, range(len(profiles))), index, False))


def _one_for_each_cause(fits: Any) -> list[CoxFit]:
    fits = [fits] if isinstance(fits, CoxFit) else fits
    if not isinstance(fits, list | tuple) or not fits or not all(isinstance(fit, CoxFit) for fit in fits):
        raise InputError("Give a list of results of al.fit_cox, one for each cause.")
    causes = [fit.cause for fit in fits]
    if len(set(causes)) < len(causes):
        raise InputError(f"Give one fit for each cause, but these are for {listed(causes)}.")
    if len({fit._record.size for fit in fits}) > 1:
        raise InputError("The fits must be on one clock, but they use different columns of time.")
    if absent := [cause for cause in fits[0]._record.causes if cause not in causes]:
        warn(f"With no fit for {listed(absent)}, these are risks in a world without that cause, and so too high.")
    return list(fits)
