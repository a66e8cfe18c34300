"""What the two classical regressions share: their input, and their table of ratios."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..errors import FitWarning, InputError, listed, require_choice, warn
from ..explore.totals import groups
from ..inputs.columns import covariates
from ..inputs.columns.cells import names
from ..inputs.columns.follow_up import FollowUp
from ..models.latent.formula import parse_predictors
from ..models.latent.identification import refuse_collinear
from .newton import Maximum

TIES = {"efron": "Efron's", "breslow": "Breslow's"}


class Design(NamedTuple):
    """A regression's checked input. The people, their columns and their strata are those who were ever at risk."""

    people: FollowUp
    code: int
    matrix: pd.DataFrame
    strata: np.ndarray
    stratum_labels: pd.Index
    stratified_by: list[str]
    ties: str
    terms: covariates.FixedTerms
    table: pd.DataFrame  # the columns that the terms read, in all the rows
    simulated: bool


def design(formula: str, data: pd.DataFrame, found: FollowUp, cause: Any, strata: Any, ties: str) -> Design:
    """Read the covariates and the strata. The baseline stands in for the intercept."""
    require_choice("rule for ties", ties, TIES)
    code, parsed, rows = found.code_of(cause), parse_predictors(formula), found.observed
    if parsed.terms:
        raise InputError(f"This regression has fixed effects only. Drop {parsed.terms[0].name}, or use al.fit_cox.")
    matrix = covariates.fixed_effects(parsed.fixed, data)[rows]
    # Centered, since the powers of a calendar year are all nearly multiples of the intercept.
    refuse_collinear(matrix - matrix.mean() * (matrix.max() > matrix.min()))
    if matrix.shape[1] == 1:
        raise InputError("The formula needs a covariate, such as 'age + sex'.")
    matrix, table = matrix.drop(columns="Intercept"), data[covariates.variables(parsed.fixed, data.columns)].copy()
    (codes, labels), simulated = groups(data.loc[rows], strata), bool(data.attrs.get("simulated"))
    return Design(found.of(rows), code, matrix, codes, labels, names(strata), ties, parsed.fixed, table, simulated)


def reported(model: Design, best: Maximum, covariance: np.ndarray) -> dict[str, Any]:
    """Return the fields of a `Regression` from the covariance at a maximum, and warn of what is not finite."""
    labels, not_finite = model.matrix.columns, ~np.isfinite(best.estimates)
    covariance = best.to_covariates @ covariance @ best.to_covariates.T
    if not_finite.any():
        covariance[not_finite], covariance[:, not_finite] = np.nan, np.nan
        covariance[not_finite, not_finite] = np.inf
        warn(
            f"The estimate of {listed(labels[not_finite], 20)} may be infinite: the likelihood has no maximum, so "
            "there is no interval. Look for a group with no events, or one whose events all come first. Merge it with "
            "another, or use al.fit_cox with a prior.",
            FitWarning,
        )
    return {
        "coefficients": pd.Series(best.estimates, labels),
        "covariance": pd.DataFrame(covariance, labels, labels),
        "spreads": model.matrix.std(ddof=0),
        "cause": model.people.causes[model.code - 1],
        "events": len(best.point.sets.cases),
        "simulated": model.simulated,
        "ties": model.ties,
    }


@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """Coefficients on the log scale, their covariance, the sd of each covariate, and the cause that they are for.

    Under monotone likelihood a coefficient is infinite, or NaN if the infinite ones leave it undetermined. Either way
    its variance is infinite, and the other coefficients take their limiting values.
    """

    coefficients: pd.Series
    covariance: pd.DataFrame
    spreads: pd.Series
    cause: Any
    events: int
    simulated: bool
    ties: str
    _title: ClassVar[str]

    def summary(self) -> pd.DataFrame:
        """Return each `estimate`, its `se`, 95% interval and `p_value`, and the three as a `ratio`."""
        estimate, se = self.coefficients, np.sqrt(np.diag(self.covariance))
        margin = special.ndtri(0.975) * se
        middle = estimate.where(np.isfinite(estimate), 0)
        table = pd.DataFrame({"estimate": estimate, "se": se, "lower": middle - margin, "upper": middle + margin})
        table["p_value"] = 2 * special.ndtr(-np.abs(estimate / se))
        with np.errstate(over="ignore"):
            table[["ratio", "ratio_lower", "ratio_upper"]] = np.exp(table[["estimate", "lower", "upper"]].to_numpy())
        table.attrs["simulated"] = self.simulated
        return table

    def __repr__(self) -> str:
        head = f"{'Simulated data · ' * self.simulated}{self._title} for cause {self.cause} · {self.events:,} events"
        return f"{head} · {TIES[self.ties]} ties\n{self.summary().to_string(float_format='{:.3g}'.format)}"
