"""Design-based estimates, which use an area's own respondents and no model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special, stats

from ..errors import FitWarning, listed, warn
from ..explore.totals import groups, marked
from ..inputs.columns.cells import cell_codes
from ..inputs.columns.survey_design import Design, read_design
from ..inputs.columns.validation import numbers, refuse_rows, require_table

LEAST_DESIGN_EFFECT = 1e-6  # a variance below this share of a simple random sample's is only round-off


def direct(
    data: pd.DataFrame,
    outcome: str,
    weights: str | None = None,
    by: str | Sequence[str] | None = None,
    *,
    strata: str | Sequence[str] | None = None,
    clusters: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Estimate a prevalence by its weighted mean, with errors by Taylor linearization, as R's survey package does.

    Parameters
    ----------
    data : DataFrame
        The whole survey, with a row for each respondent. Use `by`, and not a subset, for part of it.
    outcome : str
        A column of 0 and 1. An empty answer is left out, but its cluster still counts.
    weights : str, optional
        How many people each row stands for, in any units.
    by : str or list of str, optional
        The columns that define the areas or groups.
    strata, clusters : str or list of str, optional
        The sampling strata, and the clusters within them. Several columns of clusters are nested stages, the largest
        first, as in R's `ids=~psu+household`. The variance is then the first stage's.

    Returns
    -------
    DataFrame
        `n`, `estimate`, `se`, a 95% interval as `lower` and `upper`, and the `design_effect`: the variance over a
        simple random sample's. The interval is Student's, on the logit scale.

        `flagged` marks a group to which the design gives no variance, as with one cluster or no cases. It has no `se`
        or `design_effect`, its interval is Korn and Graubard's on a conservative effective sample size, and a warning
        names it. `attrs["flags"]` has the reason for each.
    """
    require_table(data)
    answers, design = numbers(data, outcome), read_design(data, weights, strata, clusters)
    known = ~np.isnan(answers)
    refuse_rows(
        data[outcome], known & (answers != 0) & (answers != 1), "is not 0 or 1", "Recode it, with 1 for a case."
    )
    codes, index = groups(data, by)
    used = known & (design.weights > 0)
    codes, answers = codes[used], answers[used]
    design = design._replace(weights=design.weights[used], clusters=design.clusters[used])
    count = len(index)
    sizes, cases = np.bincount(codes, minlength=count), np.bincount(codes, answers, count)
    with np.errstate(invalid="ignore", divide="ignore"):
        risks, variances, df = _prevalences(design, answers, codes, count)
        spread = risks * (1 - risks)
        effects = variances * (sizes - 1) / spread
        flags = {
            "no answers": sizes == 0,
            "one respondent": sizes == 1,
            "one cluster": np.bincount(_cluster_shares(design, codes)[0], minlength=count) == 1,
            "no degrees of freedom": df == 0,
            "no cases": cases == 0,
            "all cases": cases == sizes,
            "equal clusters": ~(effects > LEAST_DESIGN_EFFECT),
        }
        flag = np.select(list(flags.values()), list(flags), "").astype(object)
        errors, effects = np.where(flag == "", [np.sqrt(variances), effects], np.nan)
        half_width = stats.t.ppf(0.975, df) * errors / spread
        limits = special.expit(special.logit(risks) + np.outer([-1, 1], half_width))
        if any(flag):
            conservative = _korn_graubard(risks, _conservative_sizes(design, answers, codes, df))
            limits = np.where(flag == "", limits, conservative)
    columns = {"n": sizes, "estimate": risks, "se": errors, "lower": limits[0], "upper": limits[1]}
    table = pd.DataFrame(columns | {"design_effect": effects, "flagged": flag != ""}, index)
    table.attrs["flags"] = dict(zip(index[flag != ""], flag[flag != ""], strict=True))
    if any(flag):
        reasons = "; ".join(f"{why} in {listed(index[flag == why], 3)}" for why in flags if why in flag)
        warn(
            f"The design gives no standard error for {np.sum(flag != ''):,} of {count:,} estimates: {reasons}. They "
            "are marked in the column 'flagged', and their intervals are cautious ones. Merge such groups with others, "
            "or model them with al.fit.",
            FitWarning,
        )
    return marked(table, data)


def _prevalences(design: Design, answers: np.ndarray, codes: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Return each group's weighted mean, with its variance and degrees of freedom."""
    totals = np.bincount(codes, design.weights, count)
    risks = np.bincount(codes, design.weights * answers, count) / totals
    return risks, *design.variances(design.weights * (answers - risks[codes]) / totals[codes], codes, count)


def _cluster_shares(design: Design, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the group of each part of a cluster, and the part's share of that group's weight."""
    parts = cell_codes([codes, design.clusters], len(codes))
    owners = codes[np.unique(parts, return_index=True)[1]]
    return owners, np.bincount(parts, design.weights) / np.bincount(codes, design.weights)[owners]


def _unit_variances(design: Design, codes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each mean's variance over p(1 − p) at an intracluster correlation of 0, and of 1."""
    alone = design._replace(clusters=np.arange(len(codes)))
    (rows, own), (parts, shared) = _cluster_shares(alone, codes), _cluster_shares(design, codes)
    return np.bincount(rows, own**2, count), np.bincount(parts, shared**2, count)


def _conservative_sizes(design: Design, answers: np.ndarray, codes: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Return effective sample sizes that need no variance from the group itself.

    They are Kish's, with the whole survey's intracluster correlation, reduced when there are few degrees of freedom.
    With no degrees of freedom, each cluster counts as one person.
    """
    everyone = np.zeros_like(codes)
    risk, variance, _ = _prevalences(design, answers, everyone, 1)
    least, most = _unit_variances(design, everyone, 1)
    correlation = np.clip(np.nan_to_num((variance / (risk * (1 - risk)) - least) / (most - least)), 0, 1)
    least, most = _unit_variances(design, codes, len(df))
    df_adjustment = (stats.t.ppf(0.975, np.bincount(codes, minlength=len(df)) - 1) / stats.t.ppf(0.975, df)) ** 2
    return np.fmax(df_adjustment / (least + correlation * (most - least)), 1 / most)


def _korn_graubard(risks: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return Clopper and Pearson's 95% limits at these effective sample sizes."""
    cases, others = risks * sizes, (1 - risks) * sizes
    lower, upper = stats.beta.ppf(0.025, cases, others + 1), stats.beta.ppf(0.975, cases + 1, others)
    return np.array([np.where(risks == 0, 0, lower), np.where(risks == 1, 1, upper)])
