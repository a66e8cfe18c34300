"""The usual model of a national atlas, BYM2 with a walk and a type 4 interaction, with the default settings.

The deaths are simulated on the counties of the contiguous United States. Each fit runs in a process of its own.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import in_own_process

import arealab as al

FORMULA = "deaths ~ bym2(area) + rw1(year) + interaction(area, year, type=4)"
CASES = {
    "steady": {},
    "drift": {"drift": 0.02},
    "13": {"years": 13},
    "50": {"years": 50},
    "suppressed": {"drift": 0.01, "suppress_below": 10},
}


def timed(formula: str, data: pd.DataFrame, graph: object, **options: object) -> al.Fit:
    """Fit, and print the time and how well the chains mixed."""
    started, used = time.perf_counter(), time.process_time()
    fit = al.fit(formula, data, graph, seed=1, progress=False, **options)  # type: ignore[arg-type]
    seconds, cpu, summary = time.perf_counter() - started, time.process_time() - used, fit.summary()
    print(
        f"  {seconds:.0f} s ({cpu:.0f} CPU seconds) for {len(fit.draws('Intercept')):,} draws; least ESS "
        f"{summary['ess'].min():.0f}, largest R-hat {summary['r_hat'].max():.3f}\n{summary.round(4).to_string()}",
        flush=True,
    )
    return fit


def run_simulated(case: str) -> None:
    """Fit one simulated nation, and count the intervals that hold their truth."""
    world = al.simulate.space_time(seed=1, **CASES[case])
    print(f"{case}: {len(world.data):,} rows", flush=True)
    fit, started = timed(FORMULA, world.data, world.graph, exposure="population"), time.perf_counter()
    rates = fit.rates()
    covered = world.truth["rate"].between(rates["lower"], rates["upper"]).mean()
    print(f"  rates() {time.perf_counter() - started:.0f} s: {covered:.1%} covered, least ESS {rates['ess'].min():.0f}")


def run_spain(folder: Path) -> None:
    """Fit bigDM's lung cancer counts whole, with its flat priors."""
    data = pd.read_csv(folder / "data.csv.gz", dtype={"ID": str}).rename(columns={"ID": "area", "obs": "deaths"})
    graph = al.neighbors(pd.read_csv(folder / "edges.csv", dtype=str))
    priors = {f"{term}.sd": al.priors.Flat() for term in FORMULA.partition(" ~ ")[2].split(" + ")}
    print(f"Spain: {len(data):,} rows", flush=True)
    fit, started = timed(FORMULA, data, graph, exposure="exp", priors=priors), time.perf_counter()
    print(f"  {np.round(fit.criteria()[['dic', 'p_d', 'waic']]).to_dict()} in {time.perf_counter() - started:.0f} s")


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument(
        "--spain", type=Path, help="a folder with bigDM's Data_LungCancer, as data.csv.gz and edges.csv"
    )
    options = parser.parse_args()
    for case in options.cases:
        in_own_process(run_simulated, case)
    if options.spain:
        in_own_process(run_spain, options.spain)


if __name__ == "__main__":
    main()
