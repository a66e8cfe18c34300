"""One replicate of calibration for the adaptive and correlated terms, with dense algebra for their priors."""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

import arealab as al
import oracles
from arealab.engine.latent import adaptive_correlated

AREAS, AGES, GROUPS = 9, 5, 2
ADJACENCY = np.zeros((AREAS, AREAS))
for one, other in [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (3, 4), (4, 5), (6, 7)]:  # and an island
    ADJACENCY[one, other] = ADJACENCY[other, one] = 1
DEGREES = ADJACENCY.sum(axis=1)
DF, SCALE = 5, np.array([[2.5, -1.0], [-1.0, 4.0]])


@cache
def graph():
    return al.neighbors(oracles.edge_list(ADJACENCY))


def adaptive(lambdas):
    return np.diag(1 - lambdas + lambdas * DEGREES) - np.outer(lambdas, lambdas) * ADJACENCY


def walk_covariance():
    steps = np.diff(np.eye(AGES), axis=0)
    covariance = np.linalg.pinv(steps.T @ steps)
    return covariance / stats.gmean(np.diag(covariance))


def replicate(rng, terms, family, df=DF, people=30):
    """`df` is for the control, whose prior is not the truth's."""
    data = pd.MultiIndex.from_product(map(range, (GROUPS, AREAS, AGES)), names=["group", "area", "age"]).to_frame(
        index=False
    )
    data = data[(data["area"] + data["age"]) % 2 == 0].assign(n=people)
    truth, priors, maps = {"Intercept": rng.normal(-1.8, 0.3)}, {"Intercept": al.priors.Normal(-1.8, 0.3)}, {}
    predictor = np.full(len(data), truth["Intercept"])
    for term in terms:
        if "correlated" in term:
            across, priors[f"{term}.precision"] = (
                np.linalg.inv(stats.wishart.rvs(DF, SCALE, random_state=rng)),
                al.priors.Wishart(df, SCALE),
            )
            sds = np.sqrt(np.diag(across))
            truth |= {f"{term}.sd[0]": sds[0], f"{term}.sd[1]": sds[1], f"{term}.cor[0, 1]": across[0, 1] / sds.prod()}
        else:
            truth[f"{term}.sd"], priors[f"{term}.sd"] = abs(rng.normal(0, 0.6)), al.priors.HalfNormal(0.6)
            across = truth[f"{term}.sd"] ** 2 * (np.eye(GROUPS) if "by=" in term else np.ones((GROUPS, GROUPS)))
        within, column = walk_covariance(), "age"
        if term.startswith("adaptive"):
            nu = rng.uniform(0.5, 5, 2)
            maps[term], truth[f"{term}.lambda"] = rng.beta(*nu, AREAS) * (DEGREES > 0), nu[0] / nu.sum()
            within, column = np.linalg.inv(adaptive(maps[term])), "area"
        field = rng.multivariate_normal(np.zeros(GROUPS * len(within)), np.kron(across, within), method="eigh")
        predictor += field.reshape(GROUPS, -1)[data["group"], data[column]]
    rates = special.expit(predictor) if family == "binomial" else np.exp(predictor)
    if family == "log-binomial":
        rates = np.where(rates > 0.99, 1 - 0.01 * np.maximum(rates / 0.99, 1) ** -99.0, rates).clip(max=1 - 1e-13)
    counts = rng.poisson(people * rates) if family == "poisson" else rng.binomial(people, rates)
    hidden = (counts >= 1) & (counts <= 2)
    data = data.assign(
        y=np.where(hidden, np.nan, counts), y_min=np.where(hidden, 1, np.nan), y_max=np.where(hidden, 2, np.nan)
    )
    options = {"exposure" if family == "poisson" else "trials": "n", "seed": int(rng.integers(2**31)), "priors": priors}
    fit = al.fit(
        "y ~ " + " + ".join(terms), data, graph(), family, chains=1, warmup=50, draws=200, warn=False, **options
    )
    found, drawn = {name: (value, fit.draws(name)) for name, value in truth.items()}, fit.draws()
    found |= {f"rate {row}": (rates[row], drawn[:, row]) for row in (0, 16, 22, -1)}
    for term, lambdas in maps.items():
        found |= {f"lambda {area}": (lambdas[area], fit.draws(f"{term}.lambdas")[:, area]) for area in (0, 5, 6)}
    return found


def conditional_replicate(rng, copies):
    """Some quantities before and after updates given the field. Other than 3 `copies` gives |Q| the wrong power."""
    nu, between = rng.uniform(0.5, 5, 2), stats.wishart.rvs(4, np.eye(3), random_state=rng)
    logits = np.log(rng.gamma(nu[0], size=AREAS) / rng.gamma(nu[1], size=AREAS))
    precision = np.kron(between, adaptive(special.expit(logits) * (DEGREES > 0)))
    field = np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal(3 * AREAS))
    term, values = _term(), np.concatenate([between.ravel(), nu, logits])

    def quantities(values):
        lambdas, between = term.lambdas(values), values[:9].reshape(3, 3)
        found = {"nu 1": values[9], "nu 2": values[10], "mean": lambdas.mean(), "spread": lambdas[:8].std()}
        found |= {"misfit": field @ np.kron(between, adaptive(lambdas)) @ field, "hub": lambdas[0], "leaf": lambdas[5]}
        return found | {"precision": between[0, 0], "link": between[0, 1]}

    before, update = quantities(values), adaptive_correlated.update_lambdas
    with mock.patch.object(
        adaptive_correlated, "update_lambdas", lambda *given: update(*given[:2], copies, *given[3:])
    ):
        for _ in range(5):
            values = term.update(values, field, rng)
    return before, quantities(values)


@cache
def _term():
    return adaptive_correlated.GibbsTerm(sparse.csr_array(ADJACENCY), 3, (4, np.eye(3)))
