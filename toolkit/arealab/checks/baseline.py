"""The model that ignores the map: a generalized linear model, by statsmodels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..engine.latent.families import FAMILIES
from ..errors import FitWarning, InputError, require_choice, warn
from ..explore.totals import marked, warn_of_left_out
from ..inputs.columns import covariates, validation
from ..models.latent.assembly import require_information
from ..models.latent.fitting import size_column
from ..models.latent.formula import parse
from ..models.latent.identification import refuse_collinear


@dataclass(frozen=True, eq=False, repr=False)
class Baseline:
    """A fit by maximum likelihood, with no latent terms.

    Attributes
    ----------
    result : statsmodels results
        For anything that is not here.
    overdispersion : float
        Pearson's χ² over its degrees of freedom: near 1 if the counts vary only as much as the family assumes.
    data, moments : DataFrame
        The rows that were used, and their `observed` counts with the `fitted` mean and `variance`.
    """

    result: Any
    overdispersion: float
    data: pd.DataFrame
    moments: pd.DataFrame

    @property
    def spreads(self) -> pd.Series:
        """The standard deviation of each covariate."""
        values = self.result.model.exog
        return pd.Series(values.std(axis=0), self.result.params.index[: values.shape[1]])

    def summary(self) -> pd.DataFrame:
        """Return each coefficient's `estimate`, `se`, 95% confidence interval and `p_value`."""
        lower, upper = np.transpose(self.result.conf_int().to_numpy())
        table = {"estimate": self.result.params, "se": self.result.bse, "lower": lower, "upper": upper}
        return marked(pd.DataFrame(table | {"p_value": self.result.pvalues}).rename({"alpha": "dispersion"}), self.data)

    def __repr__(self) -> str:
        label = "Simulated data · " * bool(self.data.attrs.get("simulated"))
        head = f"{label}GLM · AIC {self.result.aic:,.1f} · overdispersion {self.overdispersion:.2f}"
        return f"{head}\n{self.summary().to_string(float_format='{:.3g}'.format)}"


def glm(
    formula: str, data: pd.DataFrame, family: str = "poisson", *, exposure: str | None = None, trials: str | None = None
) -> Baseline:
    """Fit the fixed effects alone, as if the rows were independent.

    Parameters
    ----------
    formula, data, family, exposure, trials
        As in `al.fit`, but with no latent terms. Rows with no known count are left out.
    """
    import statsmodels.api as sm

    require_choice("family", family, FAMILIES)
    validation.require_table(data)
    parsed, size = parse(formula), size_column(family, exposure=exposure, trials=trials)
    if parsed.terms:
        raise InputError(f"A GLM has fixed effects only. Drop {parsed.terms[0].name}, or use al.fit.")
    found = validation.observations(data, parsed.response, size, FAMILIES[family].bounded)
    warn_of_left_out(found.censored, "the GLM's rates come out too high.")
    found = found._replace(lower=found.counts, upper=found.counts)
    require_information(found, parsed.response)
    used = found.informative
    fixed, counts, sizes = covariates.fixed_effects(parsed.fixed, data)[used], found.lower[used], found.size[used]
    refuse_collinear(fixed)

    if family == "log-binomial":
        raise InputError(
            "statsmodels cannot keep a log link's probabilities below 1. Use al.fit, with no latent terms."
        )
    if family == "binomial":
        result = sm.GLM(np.column_stack([counts, sizes - counts]), fixed, sm.families.Binomial()).fit()
    else:
        result = sm.GLM(counts, fixed, sm.families.Poisson(), exposure=sizes).fit()
    converged, dispersion = result.converged, 0.0
    if FAMILIES[family].dispersed:
        model = sm.NegativeBinomial(counts, fixed, exposure=sizes)
        result = model.fit(np.append(result.params, 0.1), maxiter=500, disp=False, warn_convergence=False)
        converged, dispersion = result.mle_retvals["converged"], result.params.iloc[-1]
    if not converged:
        warn("The GLM did not converge, so its estimates may be wrong. Look for a group with no cases.", FitWarning)
    rates = FAMILIES[family].inverse_link(fixed.to_numpy() @ result.params.to_numpy()[: fixed.shape[1]])
    fitted, variance = rates * sizes, FAMILIES[family].variance(rates, sizes, dispersion)
    residual_df = len(counts) - fixed.shape[1]
    overdispersion = float(np.sum((counts - fitted) ** 2 / variance) / residual_df) if residual_df else np.nan
    moments = pd.DataFrame({"observed": counts, "fitted": fitted, "variance": variance}, data.index[used])
    return Baseline(result, overdispersion, data[used].copy(), moments)
