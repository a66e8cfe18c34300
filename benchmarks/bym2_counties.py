"""BYM2 on the US counties: arealab's MCMC beside PyMC with nutpie, and the time of Laplace and of `with_priors`.

The counts are simulated, with a median expected count of 4.5. Needs the `benchmark` extra.
"""

import argparse
import time
from typing import Any

import numpy as np
import pandas as pd
from measuring import checked_out, in_own_process, score
from scipy import sparse

import arealab as al

HYPERPARAMETERS = ("sd", "phi")
CHAINS, FORMULA, BASELINE = 2, "cases ~ bym2(area)", "1f7067c"


def simulated(states: str | None = None) -> al.simulate.Simulation:
    """Simulate counts on one state, or on the connected counties of the lower 48."""
    counties = al.datasets.us_counties(states)
    labels = al.neighbors(counties).component_labels.to_numpy()
    counties = counties[labels == np.bincount(labels).argmax()]
    rate = 4.5 / counties["population"].median()
    return al.simulate.bym2(counties, population="population", rate=rate, sd=0.3, phi=0.7, seed=1)


def run_arealab(world: al.simulate.Simulation, draws: int) -> float:
    """Time the whole call: set-up, mode, warm-up, sampling and diagnostics."""
    options: dict[str, Any] = {"exposure": "expected", "method": "mcmc", "seed": 1, "progress": False, "warn": False}
    options["priors"] = {"bym2(area).phi": al.priors.Beta(1, 1)}  # PyMC has no PC prior for phi
    al.fit(FORMULA, world.data, world.graph, draws=10, warmup=0, **options)  # loads the kernels
    started = time.process_time()
    fit = al.fit(FORMULA, world.data, world.graph, chains=CHAINS, draws=draws, **options)
    seconds = time.process_time() - started
    return score(
        "arealab", {key: fit.draws(f"bym2(area).{key}").reshape(CHAINS, -1) for key in HYPERPARAMETERS}, seconds
    )


def run_nutpie(world: al.simulate.Simulation, draws: int) -> float:
    """Time sampling alone, with the same priors, non-centered effects and an exact zero sum."""
    import nutpie
    import pymc as pm

    # Imported here, since the baseline also loads this file, and has another layout.
    from arealab.engine.latent.intrinsic import IntrinsicField
    from arealab.inputs.graphs.neighbors import adjacency

    matrix = adjacency(world.graph).matrix
    first, second = sparse.triu(matrix).tocoo().coords
    scale, size = IntrinsicField(matrix).scales[0], matrix.shape[0]
    with pm.Model() as model:
        intercept = pm.Normal("intercept", 0, 1000**0.5)
        sd, phi = pm.Exponential("sd", -np.log(0.01)), pm.Beta("phi", 1, 1)
        independent = pm.Normal("independent", shape=size)
        # So wide a normal only supplies the constraint. The potential is the prior.
        spatial = pm.ZeroSumNormal("spatial", sigma=1e4, shape=size)
        pm.Potential("besag", -scale / 2 * pm.math.sum((spatial[first] - spatial[second]) ** 2))
        predictor = intercept + sd * (pm.math.sqrt(phi) * spatial + pm.math.sqrt(1 - phi) * independent)
        mean = world.data["expected"].to_numpy() * pm.math.exp(predictor)
        pm.Poisson("cases", mean, observed=world.data["cases"].to_numpy())
    compiled = nutpie.compile_pymc_model(model)
    started = time.process_time()
    trace = nutpie.sample(compiled, draws=draws, chains=CHAINS, seed=1, progress_bar=False, save_warmup=False)
    seconds = time.process_time() - started
    return score("PyMC with nutpie", {key: trace.posterior[key].to_numpy() for key in HYPERPARAMETERS}, seconds)


def time_laplace(states: str | None) -> float:
    """Time a fit with its summary and rates."""
    world, seconds = simulated(states), []
    for _ in range(6):
        started = time.perf_counter()
        fit = al.fit(FORMULA, world.data, world.graph, exposure="expected", seed=1, progress=False, warn=False)
        fit.summary(), fit.rates()
        seconds.append(time.perf_counter() - started)
    usual = float(np.median(seconds[1:]))
    print(f"  {len(world.data):,} areas, version {al.__version__}: {usual:.2f} s ({seconds[0]:.2f} s the first time)")
    return usual


def against_the_first_release(rounds: int = 3) -> None:
    """Time the national fit here and at `BASELINE` in turn, so that both meet the same load on the machine."""
    with checked_out(BASELINE) as older:
        times = np.array(
            [[in_own_process(time_laplace, None, checkout=each) for each in (older, None)] for _ in range(rounds)]
        )
    then, now = np.median(times, axis=0)
    print(f"Laplace: {then:.2f} s at {BASELINE} and {now:.2f} s now. Ratio: {then / now:.2f}", flush=True)


def time_other_priors() -> None:
    """Time `with_priors`, and measure its largest error against a fresh fit with another seed."""
    world, options = simulated(), {"exposure": "expected", "progress": False, "warn": False}
    first, sd, phi = al.fit(FORMULA, world.data, world.graph, seed=1, **options), "bym2(area).sd", "bym2(area).phi"
    first.with_priors({sd: al.priors.PC(2, 0.01)})  # imports what it needs
    changes = [(sd, al.priors.PC(bound, 0.01)) for bound in (5, 0.5, 0.1, 0.05)]
    for name, prior in [*changes, (sd, al.priors.InverseGamma(1, 5e-5)), (phi, al.priors.Beta(1, 1))]:
        started = time.perf_counter()
        changed = first.with_priors({name: prior})
        seconds = time.perf_counter() - started
        fresh = al.fit(FORMULA, world.data, world.graph, priors={name: prior}, seed=2, **options)
        ours, theirs = (pd.concat([fit.summary(), fit.rates()]) for fit in (changed, fresh))
        means, ends = (
            (ours[each] - theirs[each]).div(theirs["sd"], axis=0).to_numpy() for each in (["mean"], ["lower", "upper"])
        )
        how = "reweighted" if "reweighted" in changed.notes[-1] else "afresh"
        print(
            f"  {name} {prior}: {seconds:.2f} s, {how}; in sds, the worst mean is off by {np.abs(means).max():.3f}, "
            f"and the median end of an interval by {np.median(np.abs(ends)):.3f}"
        )


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10_000, help="for each of the two chains; fewer give a noisy ESS")
    parser.add_argument("parts", nargs="*", default=["laplace", "priors", "mcmc"], help="only mcmc needs the extra")
    options = parser.parse_args()
    if "laplace" in options.parts:
        print("Laplace, with summary and rates", flush=True)
        in_own_process(time_laplace, "NC")
        against_the_first_release()
    if "priors" in options.parts:
        time_other_priors()
    if "mcmc" in options.parts:
        world = simulated()
        print(f"MCMC on {len(world.data):,} areas, {CHAINS} chains of {options.draws:,} draws", flush=True)
        print(f"Ratio: {run_arealab(world, options.draws) / run_nutpie(world, options.draws):.1f}")


if __name__ == "__main__":
    main()
