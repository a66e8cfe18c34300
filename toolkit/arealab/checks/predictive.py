"""Posterior predictive checks, and scores of predictions for held-out counts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..engine.compiled import Array
from ..errors import InputError, require_whole
from ..explore.totals import groups
from ..inputs.columns import validation
from ..inputs.columns.cells import names
from ..models.latent.assembly import require_information
from ..results.criteria import pointwise
from ..results.fit import Fit, require_fit

MOST_VALUES = 10_000_000  # replicates × rows held at once


class PredictiveCheck(NamedTuple):
    """A posterior predictive check.

    Attributes
    ----------
    table : DataFrame
        For each statistic: its `observed` value, the `lower`, `median` and `upper` of the replicates, and
        `p_value`, the share of replicates that exceed the data. Near 0 or 1, the model misses that feature.
    observed, replicated : DataFrame
        Each statistic in each draw. The observed one varies if it involves the rates or a suppressed count.
    """

    table: pd.DataFrame
    observed: pd.DataFrame
    replicated: pd.DataFrame

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:,.3f}".format)


def predictive(
    fit: Fit,
    by: str | Sequence[str] | None = None,
    *,
    statistics: Mapping[str, Callable[[Array], float]] | None = None,
    replicates: int = 1000,
    seed: int | None = None,
) -> PredictiveCheck:
    """Simulate whole tables from the posterior, and see whether the real one stands out among them.

    The statistics are Pearson's `misfit`, the number of `zeros` and the `largest count`. Suppressed counts are
    filled in afresh, within their bounds, for each replicate.

    Parameters
    ----------
    fit : Fit
        What to check.
    by : str or list of str, optional
        For each of these columns, also the misfit of its groups' totals. This finds an omitted effect.
    statistics : dict, optional
        Extra statistics by name, such as `{"spread": np.std}`. Each takes the counts, without the missing rows.
    replicates : int
        How many tables to simulate, up to the number of draws.
    seed : int, optional
        By default the fit's.
    """
    require_fit(fit)
    fit._require_counts("A predictive check")
    require_whole("replicates", replicates, 20)
    if not isinstance(statistics, Mapping | None) or not all(map(callable, (statistics or {}).values())):
        raise InputError("statistics= takes a dict of functions, such as {'spread': np.std}.")
    rows, rng = fit._rows(), np.random.default_rng(fit._seed(seed))
    rows.require_unweighted()
    used = np.flatnonzero(rows.observations.informative)
    sizes, known = rows.observations.size[used], rows.observations.counts[used]
    groupings = {"misfit": np.arange(len(used))}
    groupings |= {f"misfit by {name}": groups(rows.table.iloc[used], name)[0] for name in names(by)}
    totals = {
        name: sparse.csr_array((np.ones(len(used)), (np.arange(len(used)), codes))) for name, codes in groupings.items()
    }

    def measure(counts: Array, means: Array, variances: Array) -> pd.DataFrame:
        found = {
            name: np.sum(((counts - means) @ add) ** 2 / (variances @ add), axis=1) for name, add in totals.items()
        }
        found |= {"zeros": np.sum(counts == 0, axis=1), "largest count": counts.max(axis=1)}
        own = {name: [float(function(one)) for one in counts] for name, function in (statistics or {}).items()}
        return pd.DataFrame(found | own)

    shape = rows.posterior.parameters.shape[:2]
    chosen = np.unique(np.linspace(0, np.prod(shape) - 1, replicates).astype(int))
    seen, simulated = [], []
    for batch in np.array_split(chosen, min(1 + len(chosen) * len(used) // MOST_VALUES, len(chosen))):
        some = rows._replace(posterior=rows.posterior.subset(batch))
        rates, counts = some.rates(used), np.tile(known, (len(batch), 1))
        if (hidden := np.isnan(known)).any():
            counts[:, hidden] = some.counts(used[hidden], rng, True)[0]
        moments = rates[0] * sizes, np.maximum(rows.family.variance(rates, sizes, some.posterior.dispersion)[0], 1e-300)
        seen.append(measure(counts, *moments))
        simulated.append(measure(rows.family.draw(rates, sizes, some.posterior.dispersion, rng)[0], *moments))
    observed, replicated = (pd.concat(parts, ignore_index=True) for parts in (seen, simulated))
    table = replicated.quantile(np.array([0.025, 0.5, 0.975])).T.set_axis(["lower", "median", "upper"], axis=1)
    table.insert(0, "observed", observed.median())
    table["p_value"] = (replicated > observed).mean() + (replicated == observed).mean() / 2
    return PredictiveCheck(fit._marked(table), observed, replicated)


def held_out(fit: Fit, new: pd.DataFrame, *, seed: int | None = None) -> pd.Series:
    """Score a fit's predictions against counts that it has not seen.

    Parameters
    ----------
    fit : Fit
        Made without these rows.
    new : DataFrame
        With the same columns, counts included.
    seed : int, optional
        By default the fit's.

    Returns
    -------
    Series
        `log_score` is the mean log-probability of the counts, and higher is better. `coverage_95` and
        `coverage_50` are the shares inside the central intervals; a count at a limit counts as partly inside, so
        calibrated intervals give 0.95 and 0.5 even at low counts. `error` is the mean absolute error of the median, and
        `observed` and `predicted` are totals. Those three leave out suppressed counts.
    """
    require_fit(fit)
    fit._require_counts("held_out")
    validation.require_table(new)
    rows, rng = fit._rows(new, True, seed), np.random.default_rng(fit._seed(seed))
    found = validation.observations(new, fit._record.count, fit._record.size, rows.family.size_argument == "trials")
    require_information(found, fit._record.count)
    used, parts = np.flatnonzero(found.informative), []
    for piece in (used[chunk] for chunk in rows.posterior.chunks(len(used))):
        values = pointwise(rows.family, found, piece, rows.posterior.predictor(piece), rows.posterior.dispersion)
        counts = np.concatenate(rows.counts(piece, rng))
        below, at_most = (counts < found.lower[piece]).mean(axis=0), (counts <= found.upper[piece]).mean(axis=0)
        log_score = special.logsumexp(values, axis=(0, 1)) - np.log(len(counts))
        parts.append([log_score, below, at_most, np.median(counts, axis=0), counts.mean(axis=0)])
    log_score, below, at_most, median, mean = np.hstack(parts)
    known = ~found.censored[used]
    scores: dict[str, Any] = {"log_score": log_score.mean()}
    for level in (95, 50):
        low, high, width = 0.5 - level / 200, 0.5 + level / 200, at_most - below
        overlap = (np.minimum(at_most, high) - np.maximum(below, low)).clip(0) / np.where(width > 0, width, 1)
        scores[f"coverage_{level}"] = np.where(width > 0, overlap, (low <= below) & (below <= high)).mean()
    seen = found.lower[used][known]
    error = np.abs(seen - median[known]).mean() if known.any() else np.nan
    return pd.Series(scores | {"error": error, "observed": seen.sum(), "predicted": mean[known].sum()}, name="held out")
