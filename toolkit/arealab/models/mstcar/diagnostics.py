"""Diagnostics of an MSTCAR run: when it has converged, and what to warn of."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...engine.compiled import Array
from ...engine.mcmc.convergence import convergence
from ...engine.mstcar.model import SMOOTH, Model
from ...errors import listed
from ...results.mstcar_fit import NOISE
from ...results.posterior import Posterior
from ..panels import Panel
from ..runs.diagnostics import Diagnosis, level_scores
from ..runs.long_runs import ESS, R_HAT, Run, check_parameters, kinds_of

SHARE = 0.99
MOST_WATCHED = 4000
LEAST_ACCEPTANCE = 0.2
FEW_AREAS = 15


def watched_cells(panel: Panel) -> Array:
    """Choose the cells whose rates decide when to stop: all that have a row, or a fixed sample of them."""
    cells = np.sort(panel.areas.codes * panel.shape[1] + panel.columns)
    return np.sort(np.random.default_rng(0).choice(cells, min(len(cells), MOST_WATCHED), replace=False))


def _converged(log_rates: Array, rows: int) -> tuple[float, float, Array]:
    """Return the share of the watched rates that pass, the share that must, and their ESS."""
    ess, r_hat = convergence(log_rates)
    # A sample must clear the target by three of its standard errors.
    needed = SHARE + (len(ess) < rows) * 3 * np.sqrt(SHARE * (1 - SHARE) / len(ess))
    return float(np.mean((ess >= ESS) & (r_hat < R_HAT))), float(needed), ess


def shortfall(log_rates: Array, rows: int, parameters: Array) -> float:
    """Return about how many times more draws the rates and every one of `parameters` need: 1 or less if none."""
    share, needed, ess = _converged(log_rates, rows)
    more = 0.0 if share >= needed else max(1.01, float(ESS / np.quantile(np.nan_to_num(ess, nan=1), 1 - needed)))
    if parameters.size:
        ess, r_hat = convergence(parameters)
        if not (ess.min() >= ESS and r_hat.max() < R_HAT):
            more = max(more, 1.01, float(ESS / np.nan_to_num(ess, nan=1).min()))
    return more


def diagnose(
    run: Run, posterior: Posterior, panel: Panel, model: Model, priors: Mapping[str, Any], watched: int
) -> Diagnosis:
    """Check the rates, each kind of parameter, and how much the data say."""
    share, needed, _ = _converged(run.precise[..., -watched:], len(panel.columns))
    complaint = f"have ESS ≥ {ESS} and R-hat < {R_HAT}, so their intervals are not yet reliable. Raise thin= or draws=."
    checks, warnings = run.diagnose("rates", share, needed, complaint)
    slow = check_parameters(posterior, "rates")
    checks, warnings = checks + slow.checks, warnings + slow.warnings
    if run.chains[0].joint:
        accepted = min(chain.tuning.acceptance[0] for chain in run.chains)
        checks.append(("field acceptance", accepted, LEAST_ACCEPTANCE, accepted >= LEAST_ACCEPTANCE))
    return Diagnosis(
        checks, [*warnings, *_prior_driven(posterior, model, priors), *_parts_with_other_level(posterior, panel, model)]
    )


def _prior_driven(posterior: Posterior, model: Model, priors: Mapping[str, Any]) -> list[str]:
    """Name what the prior, more than the data, has decided."""
    names, spreads = np.array(posterior.names), posterior.parameters.std(axis=(0, 1))
    limits = {name: 0.3 * prior.sd for name, prior in priors.items() if getattr(prior, "sd", 0) >= 10}
    if "rho" in priors:
        limits["rho"] = 0.85 * priors["rho"].quantile(np.linspace(0.005, 0.995, 100)).std()
    weak, warnings = names[spreads > [limits.get(kind, np.inf) for kind in kinds_of(posterior)]], []
    if len(weak):
        warnings.append(
            f"The data say little about {listed(weak)}, which leans on its prior. Look for a group and time with "
            "no cases, or only suppressed ones, and do not report it as a finding."
        )
    if model.rank < max(FEW_AREAS, 2 * model.groups):
        other = "other priors=" if model.structure == SMOOTH else "another nu="
        warnings.append(f"With so few areas, G_t leans on its prior. Try {other}, or structure='separable'.")
    return warnings


def _parts_with_other_level(posterior: Posterior, panel: Panel, model: Model) -> list[str]:
    """Name parts of the map whose overall level, which the field cannot express, has ended up in the noise."""
    parts, sizes, width = model.map.parts, model.map.sizes, model.shape[1]
    variance, odd = model.years * np.mean(posterior.parameters[..., : model.groups] ** 2, axis=(0, 1)).sum(), []
    for part in np.flatnonzero((sizes > 1) & (np.arange(len(sizes)) != sizes.argmax())):
        members = np.flatnonzero(parts == part)
        sums = sum(posterior.effect(NOISE, area * width + np.arange(width)).sum(axis=-1).ravel() for area in members)
        if abs(level_scores(np.array([sums]), sizes[part] * variance)[0]) > 3:
            odd.append(members[0])
    return [
        f"The separate part of the map that holds {listed(panel.areas.ids[odd])} is higher or lower as a whole than "
        "the model allows, since the field sums to zero in each part. Its rates are pulled towards the rest. "
        "Add a covariate that marks the part."
    ] * bool(odd)
