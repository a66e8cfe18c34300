"""Diagnostics of a latent Gaussian fit: a table of checks, and a plain warning for each one that fails."""

import numpy as np
import pandas as pd

from ...engine.draws import Draws
from ...engine.laplace.many_rows import LEAST_EFFECTIVE
from ...engine.laplace.mode import Mode
from ...engine.laplace.other_modes import nearest_mode
from ...engine.latent.likelihoods import KNEE, LOG_KNEE
from ...engine.mcmc.convergence import convergence
from ...errors import counted, listed
from ...inputs.columns.validation import Observations
from ...results.posterior import Posterior
from ...results.record import SAYS_LITTLE
from ..priors import Flat
from ..runs.diagnostics import Check, Diagnosis, if_stopped
from .assembly import Assembly
from .term_priors import TermPriors

R_HAT, ESS = 1.01, 400
FIELD_ESS = 100  # for the values of a split term that mix worst
TAIL_ERROR, SHARED_SKEWNESS, SHIFT, UNMATCHED, COVERAGE = 0.18, 0.6, 0.12, 0.02, 0.5
LEAST_MODE = 0.025  # of the draws, for a second mode to move a 95% interval


def shortfall(parameters: np.ndarray, field_ess: float = np.inf) -> float:
    """Return about how many times more draws would meet the targets: 1 or less if they are met."""
    ess, r_hat = convergence(parameters)
    if not np.isfinite(ess + r_hat).all():
        return 2.0
    # R-hat − 1 falls in proportion to the draws.
    return max(ESS / ess.min(), FIELD_ESS / field_ess, (r_hat.max() - 1) / (R_HAT - 1))


def convergence_checks(ess: np.ndarray, r_hat: np.ndarray) -> list[Check]:
    """Return the first two checks of MCMC."""
    return [
        ("largest r_hat", r_hat.max(), R_HAT, r_hat.max() < R_HAT),
        ("smallest ess", ess.min(), ESS, ess.min() >= ESS),
    ]


def check_mcmc(assembly: Assembly, mode: Mode, draws: Draws, capped: bool, remedy: str) -> Diagnosis:
    """Check that the chains agree and are long enough, and whether they moved between modes."""
    ess, r_hat = convergence(assembly.parameters(draws))
    chains, length = draws.theta.shape[:2]
    passed = (ess >= ESS) & (r_hat < R_HAT)
    checks = [
        *convergence_checks(ess, r_hat),
        ("field acceptance", draws.checks["field_acceptance"], 0.2, draws.checks["field_acceptance"] >= 0.2),
    ]
    warnings = if_stopped(bool(draws.checks["stopped"]), length)
    if not passed.all():
        slow = [
            f"{name} (ESS {size:.0f}, R-hat {ratio:.3f})"
            for name, size, ratio, fine in zip(assembly.names, ess, r_hat, passed, strict=True)
            if not fine
        ]
        run = f"{'the cap of ' if capped else ''}{chains} × {length:,} draws"
        warnings.append(
            f"After {run}, these fall short of ESS ≥ {ESS} and R-hat < {R_HAT}: {'; '.join(slow[:8])}"
            f"{f' and {len(slow) - 8} more' if len(slow) > 8 else ''}. Their intervals are not yet reliable. "
            f"{remedy}."
        )
    if not checks[-1][-1]:
        warnings.append("Few moves of the field were accepted, so the rates may mix poorly. Try a longer warmup=.")
    if (field_ess := draws.checks.get("field_ess")) is not None:
        checks.append(("smallest ess of the split term", field_ess, FIELD_ESS, field_ess >= FIELD_ESS))
        if not field_ess >= FIELD_ESS:
            warnings.append(
                f"Some rates have an ESS of only about {field_ess:.0f}, as happens where many counts are missing. "
                f"The ess column of rates() shows which. {remedy}."
            )
    return Diagnosis(checks, warnings + _several_modes(assembly, mode, draws))


def _several_modes(assembly: Assembly, mode: Mode, draws: Draws) -> list[str]:
    modes = [mode, *mode.others]
    if not mode.others:
        return []
    shares = (
        np.bincount(nearest_mode(np.concatenate(draws.theta), modes), minlength=len(modes)) / draws.theta[..., 0].size
    )
    if np.sum(shares >= LEAST_MODE) < 2 and shares.min() > 0:
        return []
    apart = np.ptp([each.gaussian.theta for each in modes], axis=0) > np.linalg.norm(mode.axes, axis=1)
    described = [
        " and ".join(
            f"{item.name} = {item.value(score):.2g}"
            for item, score, shown in zip(assembly.hyperparameters, mode.gaussian.theta, apart, strict=True)
            if shown or not apart.any()
        )
        + f" ({share:.0%} of the draws)"
        for mode, share in zip(modes, shares, strict=True)
    ]
    return [
        f"The hyperparameters have {len(modes)} modes: near {'; and near '.join(described)}. Every result averages "
        "over them. Report these with their intervals, and see whether another prior changes the rates."
    ]


def check_laplace(mode: Mode, draws: Draws, small: bool) -> tuple[list[Check], list[str]]:
    """Return Laplace's checks, and why any fail. They are stricter if the model is `small`, and quick to sample."""
    found = draws.checks
    tried = [
        (("modes of the hyperparameters", 1 + len(mode.others), 1, not mode.others), "the posterior has a second mode"),
        (
            ("coverage of the hyperparameters", found["coverage"], COVERAGE, found["coverage"] >= COVERAGE),
            "the hyperparameters' posterior has a shape that the integration covered poorly",
        ),
    ]
    if "effective" in found:  # reweighted draws are kept only if they passed this check
        tried.append((("effective share of the reweighted draws", found["effective"], LEAST_EFFECTIVE, True), ""))
    else:
        few = "the counts say so little of some rates that those are far from normal on the link scale"
        tolerance = 1 if small else 2
        limits = {
            "tail_error": ("largest error in a predictor's tail (log-density)", TAIL_ERROR * tolerance),
            "shared_skewness": ("largest skewness that rows share", SHARED_SKEWNESS),
            "shift": ("likely error of the hyperparameters (sds)", SHIFT * tolerance),
            "unmatched": ("share of corrections that did not settle", UNMATCHED),
        }
        tried += [((name, found[key], most, found[key] <= most), few) for key, (name, most) in limits.items()]
    return [check for check, _ in tried], list(dict.fromkeys(reason for check, reason in tried if not check[-1]))


def prior_warnings(priors: TermPriors, parameters: np.ndarray) -> list[str]:
    """Warn of parameters whose posterior is close to their prior, or is cut short by it."""
    warnings, fixed, unmoved, cut = [], len(priors.fixed), [], []
    for item, values in zip(priors.hyperparameters, np.concatenate(parameters).T[fixed:], strict=False):
        # As normal scores, every hyperparameter has prior mean 0 and sd 1.
        scores = item.score(values) if item.name in priors.reported_as_drawn else np.zeros(1)
        unmoved += [item.name] * bool(scores.std() > 0.85 and abs(scores.mean()) < 0.5)
        cut += [item.name] * (isinstance(item.prior, Flat) and bool(np.mean(scores > 0) > 0.005))
    if unmoved:
        warnings.append(
            f"{SAYS_LITTLE} {listed(unmoved)}: the posterior is close to the prior. "
            "Do not report it as a finding, and try another prior to see whether the rates change."
        )
    if cut:
        warnings.append(
            f"The posterior of {listed(cut)} reaches towards the end of its flat prior, so its mean and interval "
            "depend on that end. The data cannot bound it: use al.priors.PC."
        )
    scores = pd.DataFrame((np.concatenate(parameters)[:, :fixed] - priors.means) / priors.sds, columns=priors.fixed)
    prior_driven = [name for name in priors.vague if scores[name].std() > 0.3 or abs(scores[name].mean()) > 2]
    if prior_driven:
        warnings.append(
            f"The estimate of {listed(prior_driven)} leans on the default prior, which was meant to be vague. "
            "Look for a group with no cases, center or rescale the covariate, or give it a prior of your own."
        )
    return warnings


def near_certainty(posterior: Posterior, observations: Observations) -> list[str]:
    """Warn if probabilities exceed `KNEE`, above which the log link is modified to keep them below 1."""
    rows, some = np.flatnonzero(observations.informative), posterior.thinned(20)
    bent = sum(
        np.sum(np.mean(some.predictor(rows[chunk]) > LOG_KNEE, axis=(0, 1)) > 0.25) for chunk in some.chunks(len(rows))
    )
    return [
        f"In {counted(bent, 'row')} the probability may be over {KNEE}, where the log link is bent to keep it below 1. "
        "Relative risks do not hold there. For so common an outcome, use family='binomial'."
    ] * bool(bent)
