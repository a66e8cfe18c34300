"""Congdon's model 3 on 336,000 simulated respondents, and its estimates for 32,000 areas.

    python benchmarks/survey_prevalence.py [default | samplers]

`samplers` sets ours beside PyMC with nutpie on the men's cells, and needs the `benchmark` extra.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from measuring import in_own_process

import arealab as al
from arealab.inputs.graphs.neighbors import adjacency
from arealab.results.strata import Strata

FIXED = "ethnicity + education + poverty + urbanity"
WALK, MAP = "rw1(age, by=ethnicity, correlated=True)", "adaptive(state, by=ethnicity, correlated=True)"
OPTIONS: dict[str, Any] = {"formula": f"cvd ~ {FIXED} + {WALK} + {MAP}", "family": "log-binomial", "weights": "weight"}
OPTIONS |= {"seed": 1, "progress": False, "warn": False}
CHAINS = 2


def default_fits(folder: Path) -> None:
    """Fit each sex until it converges, and keep the fits."""
    data, graph, _, truth = al.simulate.health_survey(seed=1)
    start = time.perf_counter()
    fits = al.fit_by(
        al.fit, data, "sex", folder=folder, minimal=False, graph=graph, strata="state", clusters="cluster", **OPTIONS
    )
    print(f"  {time.perf_counter() - start:.0f} s for both sexes")
    for sex, fit in fits.items():
        summary, true = fit.summary(), truth["coefficients"][sex]
        inside = true.between(*(summary[bound][true.index] for bound in ("lower", "upper")))
        print(f"  {sex}: {len(fit.data):,} rows, {len(fit.draws('Intercept')):,} draws,")
        print(f"  least ESS {summary['ess'].min():.0f}, largest R-hat {summary['r_hat'].max():.3f},")
        print(
            f"  {inside.sum()} of {len(true)} true coefficients covered",
            fit.warnings,
        )


def small_areas(folder: Path) -> None:
    """Post-stratify with the fits that were kept."""
    fits = {fit.data["sex"].iloc[0]: fit for fit in map(al.load, folder.glob("*.nc"))}
    strata, (cells, margins) = Strata(["sex"], fits, {}, {}), al.simulate.population_tables(seed=1)
    start = time.perf_counter()
    table = al.poststratify(strata, cells, by="zip", margins=margins)
    print(f"  {time.perf_counter() - start:.0f} s for {len(table):,} areas, from {len(cells):,} cells")


def _speed(name: str, draws: dict[str, np.ndarray], seconds: float) -> float:
    sizes = pd.Series({key: float(array_stats.ess(values)) for key, values in draws.items()})
    for key in list(draws)[:2] + list(draws)[-2:]:
        print(f"  {name:17} {key:22} {draws[key].mean():.3f} ± {draws[key].std():.3f}")
    print(f"  {name:17} {seconds:.0f} CPU seconds")
    print(f"  {name:17} ESS least {sizes.min():.0f} ({sizes.idxmin()}), median {sizes.median():.0f}")
    return sizes.min() / seconds


def _men() -> tuple[pd.DataFrame, Any]:
    data, graph, _, _ = al.simulate.health_survey(seed=1)
    return data[data["sex"] == "male"], graph


def run_arealab() -> float:
    """Time the whole call, and return the least ESS per CPU second of the fixed effects, the sds and the mean λ."""
    (data, graph), start = _men(), time.process_time()
    fit = al.fit(data=data, graph=graph, chains=CHAINS, draws=1000, **OPTIONS)
    seconds = time.process_time() - start
    names = [name for name in fit.summary().index if ".cor[" not in name]
    short = {name: name.replace(WALK, "age").replace(MAP, "state") for name in names}
    return _speed("arealab", {short[name]: fit.draws(name).reshape(CHAINS, -1) for name in names}, seconds)


def run_nutpie(draws: int = 300) -> float:
    """Time tuning and sampling of the same posterior, on the same cells, with both fields non-centered."""
    import formulaic
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    data, graph = _men()
    (ids, links, _), weights = adjacency(graph), data["weight"] / data["weight"].mean()
    keys = ["ethnicity", "education", "poverty", "urbanity", "age", "state"]
    cells = (
        data.assign(yes=weights * data["cvd"], n=weights).groupby(keys, observed=True)[["yes", "n"]].sum().reset_index()
    )
    print(f"  {len(cells):,} cells")
    codes = {name: cells[name].cat.codes.to_numpy() for name in ("ethnicity", "education", "urbanity", "age")}
    names, degrees = formulaic.model_matrix(FIXED, cells).columns, links.sum(axis=1)
    steps = np.diff(np.eye(12), axis=0)
    strengths, axes = np.linalg.eigh(steps.T @ steps)
    walk = axes[:, 1:] / np.sqrt(strengths[1:])
    walk /= np.exp(np.log((walk**2).sum(axis=1)).mean() / 2)
    with pm.Model() as model:

        def mixer(name: str) -> Any:
            """Return a root of the covariance, whose inverse is Wishart(5, 10) by Bartlett's decomposition."""
            root = pt.diag(pt.sqrt(pm.ChiSquared(f"{name} diagonal", 5 - np.arange(4))))
            root = pt.set_subtensor(root[np.tril_indices(4, -1)], pm.Normal(f"{name} below", shape=6))
            inverse = pt.linalg.solve_triangular(10**0.5 * root, np.eye(4), lower=True).T
            pm.Deterministic(f"{name} sd", pt.sqrt((inverse**2).sum(axis=1)))
            return inverse

        beta = pm.Normal("beta", 0, 1000**0.5, shape=len(names), initval=np.append(-4, np.zeros(len(names) - 1)))
        ages = mixer("age") @ pm.Normal("age", shape=(4, 11)) @ walk.T
        nu = pm.Uniform("nu", 0.5, 5, shape=2)
        pm.Deterministic("lambda", nu[0] / nu.sum())
        lambdas = pm.Beta("lambdas", nu[0], nu[1], shape=len(ids)) * (degrees > 0)
        factor = pt.linalg.cholesky(
            pt.diag(1 - lambdas + lambdas * degrees) - pt.outer(lambdas, lambdas) * links.toarray()
        )
        states = (
            mixer("state")
            @ pt.linalg.solve_triangular(factor.T, pm.Normal("state", shape=(len(ids), 4)), lower=False).T
        )
        # Small tables are added first, so that each cell needs only three look-ups.
        ethnicity, education, urbanity = (
            pt.concatenate([[0], beta[part]]) for part in (slice(1, 4), slice(4, 7), slice(8, 16))
        )
        eta = (beta[0] + ethnicity[:, None] + ages).ravel()[codes["ethnicity"] * 12 + codes["age"]]
        eta += (education[:, None] + urbanity).ravel()[codes["education"] * 9 + codes["urbanity"]]
        eta += states.ravel()[codes["ethnicity"] * len(ids) + ids.get_indexer(cells["state"])]
        eta = pt.minimum(eta + beta[7] * cells["poverty"].to_numpy(), np.log(0.99))
        pm.Potential(
            "cvd",
            pt.sum(cells["yes"].to_numpy() * eta + (cells["n"] - cells["yes"]).to_numpy() * pt.log1p(-pt.exp(eta))),
        )
    compiled = nutpie.compile_pymc_model(model)
    start = time.process_time()
    posterior = nutpie.sample(compiled, draws=draws, tune=300, chains=CHAINS, seed=1, progress_bar=False).posterior
    seconds = time.process_time() - start
    found = dict(zip(names, np.moveaxis(posterior["beta"].to_numpy(), -1, 0), strict=True))
    for term in ("age", "state"):
        sds = dict(
            zip(cells["ethnicity"].cat.categories, np.moveaxis(posterior[f"{term} sd"].to_numpy(), -1, 0), strict=True)
        )
        found |= {f"{term}.sd[{group}]": sds[group] for group in sorted(sds)}
    return _speed("PyMC with nutpie", found | {"state.lambda": posterior["lambda"].to_numpy()}, seconds)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["default", "samplers"]
    if "default" in parts:
        with tempfile.TemporaryDirectory() as kept:
            in_own_process(default_fits, Path(kept))
            in_own_process(small_areas, Path(kept))
    if "samplers" in parts:
        print(f"Ratio: {in_own_process(run_arealab) / in_own_process(run_nutpie):.1f}")
