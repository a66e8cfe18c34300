"""One replicate of calibration for any sum of terms: a truth from the priors, data from the truth, and a fit."""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special, stats

import arealab as al
import oracles
import term_oracles
from arealab.engine.latent import terms as engine_terms
from arealab.errors import collected_warnings
from arealab.models.latent import splitting
from term_oracles import PANEL

WATCHED = (0, 13, 27, 42, 49)  # rows from both components and both islands
LINE_VARIANCE = 0.01  # for rw2's trend, since counts cannot be simulated from a variance of 1,000


@cache
def graph():
    return al.neighbors(oracles.edge_list(term_oracles.ADJACENCY))


@cache
def _mixing_quantiles(function):
    scaled = oracles.besag_covariance(term_oracles.ADJACENCY, term_oracles.MEMBERS)
    phis = special.expit(np.linspace(-9, 12, 2000))
    return oracles.mixing_cdf(scaled if function == "bym2" else term_oracles.unscaled_covariance(), phis), phis


def _from_prior(term, short, rng, sd_bound):
    """Return a draw of a hyperparameter, and the prior to give the fit, or None to test the default."""
    function = term.split("(")[0]
    if short == "phi":
        return np.interp(rng.random(), *_mixing_quantiles(function)), None
    if short == "rho_time":
        return rng.random(), None
    if short == "rho":
        return (
            (rng.beta(2, 1.5), al.priors.Beta(2, 1.5))
            if function == "car"
            else (rng.uniform(-(function == "ar1"), 1), None)
        )
    if function == "besag":
        return rng.gamma(3, 1 / 0.4) ** -0.5, al.priors.InverseGamma(3, 0.4)
    if function == "iid":
        return abs(rng.normal(0, 0.4)), al.priors.HalfNormal(0.4)
    return rng.exponential(1.5 / -np.log(0.01)), al.priors.PC(sd_bound, 0.01)


def _covariance_from_prior(written, rng, sd_bound):
    """Return the root of a covariance between three causes, its truths by name, and the fit's prior."""
    # The correlations of a Wishart matrix with 4 degrees of freedom are uniform, which is LKJ(1).
    wishart, sds = stats.wishart(4, np.eye(3)).rvs(random_state=rng), rng.exponential(1.5 / -np.log(0.01), 3)
    correlation = wishart / np.sqrt(np.outer(wishart.diagonal(), wishart.diagonal()))
    truth = {f"{written}.sd[{cause}]": sd for cause, sd in enumerate(sds)}
    truth |= {f"{written}.cor[{one}, {other}]": correlation[one, other] for one, other in ((0, 1), (0, 2), (1, 2))}
    return sds[:, None] * np.linalg.cholesky(correlation), truth, {f"{written}.sd": al.priors.PC(sd_bound, 0.01)}


def replicate(rng, family, terms, method, fitted=None, keep_bounds=True, sd_bound=1.5, first_bound=None):
    """`fitted`, `keep_bounds` and `sd_bound` are for the controls, which fit a model that is not the truth.

    The method "split" is MCMC with a term split into maps. With `first_bound`, the model is first fitted with that
    bound on its sds, and `with_priors` then gives it the right one.
    """
    data = PANEL.assign(x=np.cos(PANEL.index), n=np.resize([4, 12, 6, 25, 8, 3, 9], len(PANEL)))
    if all(term.endswith("(area)") for term in terms) and family != "negative-binomial":
        data = data[data["year"] == 0].reset_index(drop=True)  # one low count an area is the hardest case
    truth = {"Intercept": rng.normal(-1, 0.4), "x": rng.normal(0, 0.3)}
    priors = {"Intercept": al.priors.Normal(-1, 0.4), "x": al.priors.Normal(0, 0.3)}
    predictor = truth["Intercept"] + truth["x"] * data["x"].to_numpy()
    for term, written in zip(terms, fitted or terms, strict=True):
        values = {"line": LINE_VARIANCE}
        if "correlated" in term:
            values["root"], own, prior = _covariance_from_prior(written, rng, sd_bound)
            truth, priors = truth | own, priors | prior
        for short in term_oracles.hyperparameters(term):
            values[short], prior = _from_prior(term, short, rng, sd_bound)
            truth[f"{written}.{short}"] = values[short]
            priors |= {f"{written}.{short}": prior} if prior else {}
        spreads, axes = np.linalg.eigh(term_oracles.covariance(term, values, data))
        predictor = predictor + axes @ (np.sqrt(spreads.clip(0)) * rng.standard_normal(len(data)))
    rates, sizes = oracles.inverse_link(family)(predictor), data["n"].to_numpy()
    if family == "negative-binomial":
        truth["dispersion"] = spread = rng.exponential(1 / -np.log(0.01))
        counts = rng.negative_binomial(1 / spread, 1 / (1 + spread * sizes * rates))
    else:
        counts = rng.poisson(sizes * rates) if family == "poisson" else rng.binomial(sizes, rates)
    hidden = (counts >= 1) & (counts <= 2)
    data["y"] = np.where(hidden, np.nan, counts)
    if keep_bounds:
        data["y_min"], data["y_max"] = np.where(hidden, 1, np.nan), np.where(hidden, 2, np.nan)

    options = {"chains": 1, "warmup": 100, "draws": 400} if method != "laplace" else {"draws": 200}
    options |= {"draws": 200} if method == "split" else {}
    options |= {"trials" if family == "binomial" else "exposure": "n", "seed": int(rng.integers(2**31))}
    formula = " + ".join(["y ~ x", *(fitted or terms)])
    fitter = al.fit  # imported now, or the fixed effects' default prior would take the patched variance for good
    first = {name: al.priors.PC(first_bound, 0.01) for name in priors if first_bound and name.endswith(".sd")}
    with (
        mock.patch.object(engine_terms, "FIXED_VARIANCE", LINE_VARIANCE),
        mock.patch.object(splitting, "LEAST_WORK", 0 if method == "split" else np.inf),
    ):
        options |= {"method": "laplace" if method == "laplace" else "mcmc", "warn": False}
        fit = fitter(formula, data, graph(), family, priors=priors | first, **options)
        fit = fit.with_priors(priors, warn=False) if first else fit
    assert any("was split" in note for note in fit.notes) == (method == "split")

    def log_likelihood(rates, dispersion):
        bounds = zip(np.where(hidden, 1, counts), np.where(hidden, 2, counts), sizes, rates.T, strict=True)
        return sum(np.log(oracles.probability(family, *row, dispersion) + 1e-300) for row in bounds)

    drawn, spreads = fit.draws(), fit.draws("dispersion") if "dispersion" in truth else None
    found = {name: (value, fit.draws(name)) for name, value in truth.items()}
    watched = np.array(WATCHED) * len(data) // len(PANEL)
    found |= {f"rate {row}": (rates[row], drawn[:, row]) for row in watched}
    # Ranks of parameters alone would pass a method that ignored the data and returned the prior.
    return found | {"log-likelihood": (log_likelihood(rates, truth.get("dispersion")), log_likelihood(drawn, spreads))}


def cox_replicate(rng, method, pool_causes=False):
    """Sixty people in ten areas, with late entry and a competing cause, on a baseline of four intervals."""
    edges, areas, x = np.array([0, 0.3, 1, 2, 4]), np.arange(60) % term_oracles.AREAS, np.cos(np.arange(60))
    truth = {"Intercept": rng.normal(-0.7, 0.4), "x": rng.normal(0, 0.3)}
    truth["baseline.sd"], truth["besag(area).sd"] = rng.exponential(1 / -np.log(0.01), 2)
    baseline = truth["baseline.sd"] * rng.multivariate_normal(np.zeros(4), term_oracles.walk_covariance(4, 1))
    covariance = oracles.besag_covariance(term_oracles.ADJACENCY, term_oracles.MEMBERS)
    frailty = truth["besag(area).sd"] * rng.multivariate_normal(np.zeros(term_oracles.AREAS), covariance)
    hazards, entry = np.exp(truth["Intercept"] + truth["x"] * x + frailty[areas]), np.resize([0, 0, 0.5], 60)
    cumulative = np.append(0, np.cumsum(np.exp(baseline) * np.diff(edges)))
    reached = np.interp(entry, edges, cumulative) + rng.exponential(size=60) / hazards
    waits = np.array(
        [np.full(60, 4), np.interp(reached, cumulative, edges, right=np.inf), entry + rng.exponential(4, 60)]
    )
    outcome = np.minimum(waits.argmin(axis=0), 1 if pool_causes else 2)
    data = pd.DataFrame({"area": areas, "x": x, "start": entry, "t": waits.min(axis=0), "e": outcome})
    options = {"chains": 1, "warmup": 100, "draws": 400} if method == "mcmc" else {"draws": 200}
    options |= {"priors": {"Intercept": al.priors.Normal(-0.7, 0.4), "x": al.priors.Normal(0, 0.3)}, "breaks": edges}
    options |= {"time": "t", "event": "e", "entry": "start", "seed": int(rng.integers(2**31)), "warn": False}
    with collected_warnings():
        fit = al.fit_cox("x + besag(area)", data, graph(), method=method, **options)
    found = {name: (value, fit.draws(name)) for name, value in truth.items()}
    found |= {f"baseline {step}": (baseline[step], fit.draws("baseline")[:, step]) for step in (0, 3)}
    return found | {f"hazard {row}": (hazards[row], fit.draws()[:, row]) for row in (0, 6, 9)}


def registry_replicate(seed):
    """Fit the full model to one cause and sex of a whole register. Return which intervals hold their truth."""
    data, neighbors, _, truth = al.simulate.stroke_registry(seed=seed)
    cause, sex = truth["coefficients"].columns[seed % 4]
    formula = "age_group + type + travel + education + income + rw2(log_days) + bym2(area)"
    options = {"time": "months", "event": "outcome", "cause": cause, "breaks": truth["breaks"], "seed": seed}
    fit = al.fit_cox(formula, data[data["sex"] == sex], neighbors, draws=1000, warn=False, **options)
    values = truth["coefficients"][cause, sex]
    return values.between(*fit.summary().loc[values.index, ["lower", "upper"]].to_numpy().T).to_numpy()
