"""MSTCAR on every US county, three ages and 41 years of simulated deaths.

    python benchmarks/mstcar_national.py [samplers | default]

`samplers` runs ours and the paper's in turn, on one core. `default` runs the fit that a user gets.
"""

import sys
import time

import numpy as np
from arviz_stats.base import array_stats
from measuring import SamplingClock, describe_parameters, in_own_process

import arealab as al

COLUMNS = "deaths", "population", "area", "age", "year", ["male", "nonwhite"]
SAMPLED_RATES = 4000


def simulated() -> al.simulate.Simulation:
    """Return the panel, and say what it is like."""
    made = al.simulate.stroke_belt(seed=1)
    print(f"  {len(made.data):,} cells, {(made.data['deaths'] < 10).mean():.0%} of them with a count under 10")
    return made


def one_sampler(sampler: str, draws: int, thin: int) -> float:
    """Return the median rate's effective draws per CPU second after warm-up, from two chains on one core."""
    data, graph, _, _ = simulated()
    clock = SamplingClock()
    options = {"chains": 2, "draws": draws, "thin": thin, "warmup": 300, "workers": 1, "seed": 1, "warn": False}
    fit = al.fit_mstcar(data, graph, *COLUMNS, sampler=sampler, progress=clock, **options)
    seconds, rows = clock.seconds, np.random.default_rng(1).choice(len(data), SAMPLED_RATES, replace=False)
    sizes = array_stats.ess(fit._posterior.predictor(rows), chain_axis=0, draw_axis=1)
    speed = np.median(sizes) / seconds
    print(f"  {sampler}: {1000 * seconds / (2 * draws * thin):.0f} ms a sweep over {2 * draws * thin:,} sweeps")
    print(f"  rates      ESS 1% {np.quantile(sizes, 0.01):5.0f}, median {np.median(sizes):5.0f} ({speed:.2f} a second)")
    describe_parameters(fit, seconds)
    return speed


def default_fit() -> None:
    """Run until the fit says that it has converged, and then check every rate."""
    data, graph, _, truth = simulated()
    start, used = time.perf_counter(), time.process_time()
    fit = al.fit_mstcar(data, graph, *COLUMNS, seed=1, progress=False, warn=False)
    seconds, used = time.perf_counter() - start, time.process_time() - used
    print(f"  {seconds:.0f} s, and {used:.0f} CPU seconds, for {len(fit.draws('tau[85+]')):,} draws")
    describe_parameters(fit, used)
    start, rates = time.perf_counter(), fit.rates()
    passed = (rates["ess"] >= 200) & (rates["r_hat"] < 1.05)
    print(f"  {time.perf_counter() - start:.0f} s for rates(): {passed.mean():.2%} have R-hat < 1.05 and ESS ≥ 200")
    print(f"  95% intervals cover {truth['rate'].between(rates['lower'], rates['upper']).mean():.1%} of the truth")
    print(*fit.warnings, sep="\n")


if __name__ == "__main__":
    parts = sys.argv[1:] or ["samplers", "default"]
    if "samplers" in parts:
        # Each is thinned little enough that the draws kept still show their dependence.
        ours, theirs = in_own_process(one_sampler, "joint", 400, 1), in_own_process(one_sampler, "plain", 400, 4)
        print(f"The joint sampler gives {ours / theirs:.1f} times the effective draws per CPU second.")
    if "default" in parts:
        in_own_process(default_fit)
