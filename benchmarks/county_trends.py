"""Gibbs's trend model on the US counties × 18 years: MCMC beside PyMC with nutpie, and Laplace.

The deaths are simulated. Each contestant runs in a process of its own. Needs the `benchmark` extra.
"""

import argparse
import time
from typing import Any

import numpy as np
from measuring import in_own_process, score
from scipy import sparse

import arealab as al
from arealab.inputs.graphs.neighbors import adjacency

TERMS = {"level": "car(area)", "slope": "car(area, slope=trend)"}
FORMULA = "deaths ~ unemployment + trend + " + " + ".join(TERMS.values())
CHAINS = 2


def fit(world: al.simulate.Simulation, **options: Any) -> al.Fit:
    """Fit the paper's model with the paper's priors."""
    priors = {f"{term}.sd": al.priors.InverseGamma(1, 0.01) for term in TERMS.values()}
    options |= {"trials": "population", "priors": priors, "seed": 1, "progress": False, "warn": False}
    return al.fit(FORMULA, world.data, world.graph, "binomial", **options)


def simulated() -> al.simulate.Simulation:
    """Load the kernels with a small fit, and return the full panel."""
    small = al.simulate.county_trends(al.simulate.lattice(3, 3), seed=1)
    fit(small, method="mcmc", draws=10, warmup=0), fit(small).rates()
    return al.simulate.county_trends(seed=1)


def run_laplace() -> None:
    """Time the fit, and then each table that is read from it."""
    world = simulated()
    print(f"Laplace on {world.graph.n:,} counties, {len(world.data):,} rows")
    started, used = time.perf_counter(), time.process_time()
    result = fit(world)
    print(f"  fit: {time.perf_counter() - started:.1f} s ({time.process_time() - used:.1f} CPU seconds)")
    for verb in ("rates", "criteria"):
        started = time.perf_counter()
        getattr(result, verb)()
        print(f"  {verb}: {time.perf_counter() - started:.1f} s")
    print(result.summary().round(4).to_string())


def run_arealab(draws: int) -> float:
    """Time the whole call: set-up, mode, warm-up, sampling and diagnostics."""
    world, started = simulated(), time.process_time()
    result = fit(world, method="mcmc", chains=CHAINS, draws=draws)
    seconds = time.process_time() - started
    names = {f"{short} {each}": f"{term}.{each}" for short, term in TERMS.items() for each in ("sd", "rho")}
    return score("arealab", {key: result.draws(name).reshape(CHAINS, -1) for key, name in names.items()}, seconds)


def run_nutpie(draws: int) -> float:
    """Time sampling alone, on the same posterior: non-centered fields that sum to zero, by sparse algebra."""
    import nutpie
    import pymc as pm

    world = al.simulate.county_trends(seed=1)
    data, (ids, matrix, _) = world.data, adjacency(world.graph)
    first, second = sparse.triu(matrix).tocoo().coords
    degrees, areas = np.maximum(matrix.sum(axis=1), 1), ids.get_indexer(data["area"])
    # With the eigenvalues worked out beforehand, the constrained determinant costs one pass over the areas.
    spectrum, vectors = np.linalg.eigh(matrix.toarray() / np.sqrt(np.outer(degrees, degrees)))
    loadings = (vectors.T @ degrees**-0.5) ** 2
    with pm.Model() as model:
        fields = {}
        for name in TERMS:
            sd = pm.Deterministic(f"{name} sd", pm.math.sqrt(pm.InverseGamma(f"{name} variance", 1, 0.01)))
            rho = pm.Uniform(f"{name} rho", 0, 1)
            # So wide a normal only supplies the constraint. The potential is the prior.
            unit = pm.ZeroSumNormal(name, sigma=1e4, shape=len(ids))
            energy = pm.math.sum(degrees * unit**2) - 2 * rho * pm.math.sum(unit[first] * unit[second])
            factors = 1 - rho * spectrum.clip(max=1)
            log_determinant = pm.math.sum(pm.math.log(factors)) + pm.math.log(pm.math.sum(loadings / factors))
            pm.Potential(f"{name} prior", (log_determinant - energy) / 2)
            fields[name] = (sd * unit)[areas]
        beta = pm.Normal("beta", 0, 1000**0.5, shape=3, initval=np.array([-5.0, 0, 0]))
        logit = beta[0] + beta[1] * data["unemployment"].to_numpy() + fields["level"]
        logit += (beta[2] + fields["slope"]) * data["trend"].to_numpy()
        # The kernel alone, since pm.Binomial would work out its constants at every step.
        deaths, trials = (data[name].to_numpy(float) for name in ("deaths", "population"))
        pm.Potential("deaths", pm.math.sum(deaths * logit - trials * pm.math.log1pexp(logit)))
    compiled = nutpie.compile_pymc_model(model)
    started = time.process_time()
    trace = nutpie.sample(compiled, draws=draws, chains=CHAINS, seed=1, progress_bar=False, save_warmup=False)
    seconds = time.process_time() - started
    names = [f"{name} {each}" for name in TERMS for each in ("sd", "rho")]
    return score("PyMC with nutpie", {name: trace.posterior[name].to_numpy() for name in names}, seconds)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000, help="for each of the two chains; fewer give a noisy ESS")
    draws = parser.parse_args().draws
    in_own_process(run_laplace)
    print(f"MCMC, {CHAINS} chains of {draws:,} draws", flush=True)
    print(f"Ratio: {in_own_process(run_arealab, draws) / in_own_process(run_nutpie, draws):.1f}")


if __name__ == "__main__":
    main()
