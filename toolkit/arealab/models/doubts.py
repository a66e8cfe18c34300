"""Judging a finished fit: a table of checks, and a plain sentence for each one that fails."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..engine.convergence import convergence
from ..engine.draws import Draws
from ..engine.likelihoods import KNEE, LOG_KNEE
from ..engine.tall import LEAST_EFFECTIVE
from ..engine.terms import UNSTRUCTURED
from ..errors import counted, listed
from ..inputs.columns import Observations
from ..results.posterior import Posterior
from ..results.record import STOPPED_EARLY
from .assembly import Assembly

R_HAT, ESS = 1.01, 400
STRAIN, SHIFT, COVERAGE = 0.4, 1.0, 0.5


class Verdict(NamedTuple):
    """Checks as (name, value, limit, passed), and warnings."""

    checks: list[tuple[str, float, float, bool]]
    warnings: list[str]


def shortfall(parameters: np.ndarray) -> float:
    """Return about how many times more draws would meet the targets: 1 or less if they are met."""
    ess, r_hat = convergence(parameters)
    if not np.isfinite(ess + r_hat).all():
        return 2.0
    return max(ESS / ess.min(), 1.5 if r_hat.max() >= R_HAT else 0.0)


def if_stopped(stopped: bool, draws: int) -> list[str]:
    """Say how far a run had got when it was stopped."""
    return [f"{STOPPED_EARLY}, with {draws:,} draws a chain."] * stopped


def judge_mcmc(assembly: Assembly, draws: Draws, capped: bool) -> Verdict:
    """Check that the chains agree and are long enough."""
    ess, r_hat = convergence(assembly.parameters(draws))
    chains, length = draws.theta.shape[:2]
    passed = (ess >= ESS) & (r_hat < R_HAT)
    checks = [
        ("largest r_hat", r_hat.max(), R_HAT, r_hat.max() < R_HAT),
        ("smallest ess", ess.min(), ESS, ess.min() >= ESS),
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
            f"{'Ask for more with draws=' if capped else 'Leave out draws= to run until they converge'}."
        )
    if not checks[-1][-1]:
        warnings.append("Few moves of the field were accepted, so the rates may mix poorly. Try a longer warmup=.")
    return Verdict(checks, warnings)


def judge_laplace(draws: Draws) -> Verdict:
    """Check that the corrections to the Gaussian were small, since only then are they accurate."""
    coverage = draws.checks["coverage"]
    checks = [("coverage of the hyperparameters", coverage, COVERAGE, coverage >= COVERAGE)]
    reasons = ["the hyperparameters' posterior has a shape that the integration covered poorly"]
    if "effective" in draws.checks:  # the draws were reweighted, which is given up unless it passes
        checks.append(("effective share of the reweighted draws", draws.checks["effective"], LEAST_EFFECTIVE, True))
        reasons.append("")
    else:
        strain, shift = draws.checks["strain"], draws.checks["hyperparameter_shift"]
        checks[:0] = [
            ("largest skew correction of a rate (sds)", strain, STRAIN, strain <= STRAIN),
            ("skew correction of the hyperparameters (sds)", shift, SHIFT, shift <= SHIFT),
        ]
        reasons[:0] = [
            "the counts are so low that some rates are far from normal on the link scale (corrected by "
            f"{strain:.2f} sd)",
            f"correcting for low counts moved the hyperparameters by {shift:.1f} sd",
        ]
    failed = [reason for reason, check in zip(reasons, checks, strict=True) if not check[-1]]
    doubt = f"The Laplace approximation is doubtful here: {'; '.join(failed)}. Check it with method='mcmc'."
    return Verdict(checks, [doubt] if failed else [])


def weakly_identified(assembly: Assembly, draws: Draws) -> list[str]:
    """Name the parameters whose posterior is mostly their prior."""
    warnings = []
    # As normal scores, every hyperparameter has prior mean 0 and sd 1.
    unmoved = (draws.theta.std(axis=(0, 1)) > 0.85) & (np.abs(draws.theta.mean(axis=(0, 1))) < 0.5)
    if unmoved.any():
        names = [item.name for item, weak in zip(assembly.hyperparameters, unmoved, strict=True) if weak]
        warnings.append(
            f"The data say little about {listed(names)}: the posterior is close to the prior. "
            "Do not report it as a finding, and try another prior to see whether the rates change."
        )
    scores = pd.DataFrame(np.concatenate(draws.precise) / assembly.prior_sds, columns=assembly.fixed.columns)
    leaning = [name for name in assembly.vague if scores[name].std() > 0.3 or abs(scores[name].mean()) > 2]
    if leaning:
        warnings.append(
            f"The estimate of {listed(leaning)} leans on the default prior, which was meant to be vague. "
            "Look for a group with no cases, center or rescale the covariate, or give it a prior of your own."
        )
    return warnings


def level_scores(sums: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return how far beyond chance some sums of independent effects are, from their draws and prior variances."""
    # By chance alone, a posterior mean varies by as much as the data took from the prior's variance.
    return sums.mean(axis=1) / np.sqrt(np.maximum(before - sums.var(axis=1), before / 10))


def misplaced_parts(assembly: Assembly, draws: Draws) -> list[str]:
    """Name connected parts of the map whose overall level the sum-to-zero rule cannot express.

    Such a level ends up in the term's independent part, whose sum over the areas then far exceeds chance.
    """
    warnings = []
    for name, term in assembly.terms.items():
        if len(term.starts) < 2 or len(term.axes) > 1:
            continue
        field, start = assembly.fields.intrinsic(term.kind.shapes[-1]), term.starts[UNSTRUCTURED]
        if len(field.grounds) < 2:
            continue
        variance = term.kind.parts[0].variance(assembly.values(draws.theta.T)[name])
        values = draws.field[..., start : start + len(term.levels.ids)]
        sums = np.array([values[..., members].sum(axis=-1).ravel() for members in field.constraints.tolil().rows])
        sizes = field.sizes[field.sizes > 1]
        scores = level_scores(sums, sizes * np.mean(variance))
        scores[sizes.argmax()] = 0  # the main part is what the others differ from
        if len(odd := field.grounds[np.abs(scores) > 3]):
            warnings.append(
                f"The separate part of the map that holds {listed(term.levels.ids[odd])} is higher or lower as a whole "
                f"than {name} allows, since the spatial effect sums to zero in each part. Rates of small areas "
                "there may be distorted. Add a fixed effect that marks the part."
            )
    return warnings


def near_certainty(posterior: Posterior, observations: Observations) -> list[str]:
    """Say if the log link has had to bend, to keep some probabilities below 1."""
    rows, some = np.flatnonzero(observations.informative), posterior.thinned(20)
    bent = sum(
        np.sum(np.mean(some.predictor(rows[chunk]) > LOG_KNEE, axis=(0, 1)) > 0.25) for chunk in some.chunks(len(rows))
    )
    return [
        f"In {counted(bent, 'row')} the probability may be over {KNEE}, where the log link is bent to keep it below 1. "
        "Relative risks do not hold there. For so common an outcome, use family='binomial'."
    ] * bool(bent)
