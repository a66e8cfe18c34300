"""Diagnostics of a run of the Potts model: when it has converged, and what to warn of."""

from typing import Any

import numpy as np
import pandas as pd

from ...engine.compiled import Array
from ...engine.mcmc.convergence import convergence
from ...errors import listed
from ...results.parameter_names import indexed
from ...results.posterior import Posterior
from ...results.potts_fit import class_term
from ..panels import Panel
from ..runs.diagnostics import Diagnosis
from ..runs.long_runs import ESS, R_HAT, Run, check_parameters

ERROR, SHARE = 0.025, 0.99
SELDOM, SWITCH_ERROR = 0.5, 0.05
MOST_WATCHED = 1500
SURE, MUCH = 0.6, 0.2


def watched_sites(panel: Panel, covariates: int, periods: int) -> Array:
    """Choose the coefficients whose classes decide when to stop: all that have a row, or a fixed sample of them."""
    areas = panel.shape[0]
    cells = np.unique(panel.times.codes * (periods > 1) * areas + panel.areas.codes)
    sites = np.add.outer(np.arange(covariates) * periods * areas, cells).ravel()
    return np.sort(np.random.default_rng(0).choice(sites, min(len(sites), MOST_WATCHED), replace=False))


def monte_carlo_errors(classes: Array, groups: int) -> Array:
    """Return the standard error of the probability of each site's likeliest class."""
    shares = np.array([np.mean(classes == each, axis=(0, 1)) for each in range(groups + 1)])
    ess = convergence(1.0 * (classes == shares.argmax(axis=0)))[0]
    return np.sqrt(shares.max(axis=0) * (1 - shares.max(axis=0)) / ess)


def seldom_on(parameters: Array) -> tuple[Array, float]:
    """Return which α and σ are switched off in most draws, and the largest standard error of the chance that one is on.

    R-hat and ESS say little about a number that is usually 0, so that error takes their place.
    """
    on = parameters != 0
    seldom = on.mean(axis=(0, 1)) < SELDOM
    return seldom, float(monte_carlo_errors(on[..., seldom], 1).max()) if seldom.any() else 0.0


def shortfall(classes: Array, groups: int, parameters: Array | None) -> float:
    """Return about how many times more draws the classes, and any `parameters`, need: 1 or less if none."""
    needed = float(np.quantile(monte_carlo_errors(classes, groups), SHARE, method="higher") / ERROR) ** 2
    if parameters is None:
        return needed
    seldom, error = seldom_on(parameters)
    ess, r_hat = convergence(parameters[..., ~seldom])
    return float(np.max([needed, (error / SWITCH_ERROR) ** 2, *(ESS / ess), *((r_hat - 1) / (R_HAT - 1))]))


def diagnose(
    run: Run,
    posterior: Posterior,
    watched: int,
    varying: pd.DataFrame,
    scales: pd.Series,
    periods: list[Any],
    groups: int,
    min_effect: float,
) -> Diagnosis:
    """Check the class probabilities, each kind of parameter, and how much the data say."""
    share = float(np.mean(monte_carlo_errors(run.precise[..., -watched:], groups) <= ERROR))
    complaint = f"have a Monte Carlo error under {ERROR}. Raise thin=, or keep more covariates fixed=."
    checks, warnings = run.diagnose("class probabilities", share, SHARE, complaint)
    seldom, error = seldom_on(posterior.parameters)
    slow = check_parameters(posterior, "classes", ~seldom)
    if seldom.any():
        checks.append(("largest error of the chance that a class is on", error, SWITCH_ERROR, error <= SWITCH_ERROR))
    if error > SWITCH_ERROR:
        warnings.append(
            f"Some classes switch on and off so seldom that the chance that one is on may be out by {2 * error:.2f}. "
            "That can affect matters(). Raise thin=."
        )
    weak = _weak_evidence(posterior, scales, periods, groups, min_effect)
    if shifted := list(varying.columns[varying.mean().abs() > 2 * scales]):
        weak.append(
            f"{listed(shifted)} is far from zero in most rows, so its classes mostly shift the level of the rate, and "
            "say little about a slope. Center it."
        )
    return Diagnosis([*checks, *slow.checks], [*warnings, *slow.warnings, *weak])


def _weak_evidence(
    posterior: Posterior, scales: pd.Series, periods: list[Any], groups: int, min_effect: float
) -> list[str]:
    """Name the covariates whose classes are in doubt, or whose classes are not what they seem."""
    some = posterior.thinned(100)
    values = dict(zip(some.names, np.median(np.abs(some.parameters[0]), axis=0), strict=True))
    found: dict[str, list[str]] = {"unsure": [], "faint": [], "wide": [], "open": []}
    for name, scale in scales.items():
        classes = some.effect(class_term(str(name)), np.arange(len(some.terms[str(name)].levels.ids)))[0]
        shares = np.array([np.mean(classes == each, axis=0) for each in range(groups + 1)])
        sizes = shares[1:].reshape(groups, -1, len(periods)).mean(axis=1) / len(periods)
        alpha, sigma = (
            scale
            * np.array(
                [[values[indexed(kind, name, period, each + 1)] for period in periods] for each in range(groups)]
            )
            for kind in ("alpha", "sigma")
        )
        anywhere = classes.any(axis=1).mean()
        amounts = (
            np.mean(shares.max(axis=0) < SURE) / 2,
            sizes[(alpha > 0) & (alpha < 1.3 * min_effect)].sum(),
            sizes[sigma > 2 * alpha].sum(),
            min(anywhere, 1 - anywhere),
        )
        for doubt, amount in zip(found.values(), amounts, strict=True):
            doubt += [str(name)] * bool(amount > MUCH)
    texts = {
        "unsure": f"The counts say little about the classes of {{}}: in much of the panel none has a probability of "
        f"{SURE}. Read class_probabilities(), and not just the likeliest class.",
        "faint": "For {}, much of the panel is in a class whose mean is held up only by min_effect. The effect there "
        "may be smaller, or nothing.",
        "wide": "For {}, much of the panel is in a class whose sd is over twice its mean. It may be soaking up extra "
        "variation in the counts, and its sign means little.",
        "open": "The counts do not settle whether there is any effect of {}. Read matters() beside the map.",
    }
    return [texts[doubt].format(listed(names)) for doubt, names in found.items() if names]
