"""Survey weights in the likelihood, and the correction for what a survey's design costs in information."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...engine.compiled import Array
from ...engine.latent.families import Family
from ...errors import InputError, counted, require_between
from ...inputs.columns.survey_design import Design, read_design
from ...inputs.columns.validation import Observations, refuse_rows
from .levels import Geography

FEWEST_RESPONDENTS, FEWEST_DF = 10, 8


class Weighted(NamedTuple):
    """A survey's counts after weighting, with notes and warnings for the user.

    `observations` uses weights that sum to the sample size. `corrected` also allows for the design effect, and goes
    into the likelihood. `design` holds the weights of `corrected` if the draws need the sandwich correction.
    """

    observations: Observations
    corrected: Observations
    notes: list[str]
    warnings: list[str]
    design: Design | None = None


def _rounded(values: Array) -> Array:
    """Drop the last digits, so that neither the weights' units nor the order of the rows changes a draw."""
    return values.astype(np.float32).astype(float)


def _scaled(observations: Observations, weights: Array) -> Observations:
    return Observations(*(values * weights for values in observations))


def weigh(
    data: pd.DataFrame,
    count: str,
    observations: Observations,
    family: Family,
    geography: Geography,
    design: dict[str, Any],
    design_effect: bool | float | None,
) -> Weighted:
    """Weight the counts. `design` maps "weights", "strata" and "clusters" to column names or None."""
    if design_effect is None:
        design_effect = design["strata"] is not None or design["clusters"] is not None
    if design["weights"] is None and design_effect is False:
        return Weighted(observations, observations, [], [])
    if not family.bounded:
        raise InputError("A survey's design needs the family 'log-binomial' or 'binomial'. For counts, use exposure=.")
    refuse_rows(data[count], observations.censored, "is suppressed", "A weighted likelihood needs known counts.")
    found, used = read_design(data, **design), observations.informative
    if not found.weights[used].any():
        raise InputError(f"Every row with an answer in {count!r} has a weight of 0, so there is nothing to fit.")
    sizes = observations.size[used]
    weights = _rounded(found.weights * (sizes[found.weights[used] > 0].sum() / math.fsum(found.weights[used] * sizes)))
    weighted, notes = _scaled(observations, weights), ["The weights are scaled to sum to the sample size."]
    if design_effect is False:
        caution = "With no design_effect=, the intervals ignore unequal weights and clusters, and may be too narrow."
        return Weighted(weighted, weighted, [*notes, caution], [])
    if not isinstance(design_effect, bool):
        require_between("design_effect", design_effect, 0, np.inf)
        notes.append(f"The likelihood is tempered by a design effect of {design_effect:g}.")
        return Weighted(weighted, _scaled(weighted, np.array(1 / design_effect)), notes, [])
    return _by_design(observations, weighted, found._replace(weights=weights * used), geography, notes)


def _by_design(
    observations: Observations, weighted: Observations, design: Design, geography: Geography, notes: list[str]
) -> Weighted:
    """Temper the likelihood as far as the hyperparameters need. `survey_variance.py` then corrects the draws."""
    areas, used, sizes = geography.areas, design.weights > 0, np.nan_to_num(observations.size)
    # Rescaling weights within an area is harmless only if the model has an effect for each area.
    if areas is not None and any(areas.ids.name in term.levels.ids.names for term in geography.terms.values()):
        domains, where, groupings = areas.codes, f"in each {areas.ids.name!r}", [areas.codes]
    else:
        domains, where, groupings = np.zeros(len(sizes), int), "overall", []
    tallies, totals, squares = (np.bincount(domains, used * sizes * design.weights**power) for power in range(3))
    shares = (totals / np.where(squares > 0, squares, 1))[domains]
    warnings = [
        f"Most areas have under {FEWEST_RESPONDENTS} respondents, so rescaling the weights {where} undoes much of "
        "their effect. Give design_effect= a number instead."
    ] * bool(groupings and np.median(tallies[tallies > 0]) < FEWEST_RESPONDENTS)

    # Otherwise a term's sd would mistake sampling variation between clusters for real variation.
    groupings += [term.levels.codes for term in geography.terms.values()]
    effective = design._replace(weights=design.weights * shares)
    factor = max([1.0, *(_pooled_design_effect(observations, effective, codes) for codes in groupings)])
    scales = _rounded(shares / factor)

    answering = np.unique(design.clusters[used])
    df = len(answering) - len(np.unique(design.strata[answering]))
    if df == 0:
        raise InputError(
            "No stratum has answers from more than one cluster, so the design's variance cannot be estimated. "
            "Merge strata, or give design_effect= a number."
        )
    warnings += [
        f"The design has only {counted(df, 'degree')} of freedom (clusters less strata), so the intervals are "
        "widened, and their widths are themselves rough. Check that clusters= names the units that were sampled."
    ] * (df < FEWEST_DF)
    further = f", and divided by {factor:.2f} for the rest of the design" if factor > 1 else ""
    note = (
        f"Design effect: the weights are rescaled to their effective size {where}{further}. The draws are then "
        f"corrected to give each effect the design's own variance, which has {counted(df, 'degree')} of freedom."
    )
    tempered = design._replace(weights=design.weights * scales)
    return Weighted(weighted, _scaled(weighted, scales), [*notes, note], warnings, tempered)


def _pooled_design_effect(observations: Observations, design: Design, domains: Array) -> float:
    """Return the design effect: the design-based variance of the domains' prevalences over their binomial variance.

    The binomial sizes are the sums of the weights. The domains are pooled, since one domain's ratio is too noisy.
    """
    cases, sizes, weights = np.nan_to_num(observations.lower), np.nan_to_num(observations.size), design.weights
    totals = np.bincount(domains, weights * sizes)
    risks = np.bincount(domains, weights * cases) / np.where(totals > 0, totals, 1)
    scores, binomial = weights * (cases - risks[domains] * sizes), np.sum(totals * risks * (1 - risks))
    return float(design.variances(scores, domains, len(totals))[0].sum() / binomial) if binomial else 1.0
