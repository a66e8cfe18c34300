"""How well MSTCAR estimates G_t, on simulated deaths at three ages over 41 years.

    python benchmarks/mstcar_covariances.py [speed | converged | coverage] [--nation] [--baseline FOLDER]

`speed` runs the paper's model in this toolkit and in that of commit 1f7067c, which has only interweaving.
`converged` runs the smooth and separable structures with their defaults. `coverage` compares intervals with the truth.
The map is four states, or with `--nation` every county. Everything runs on one core.
"""

import argparse
import os
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pandas as pd
from measuring import checked_out, describe_parameters

import arealab as al

ROOT, BASELINE = Path(__file__).parents[1], "1f7067c"
COLUMNS = "deaths", "population", "area", "age", "year", ["male", "nonwhite"]
STATES = ["AL", "GA", "MS", "TN"]
QUIET = {"workers": 1, "progress": False, "warn": False}


def timed_fit(nation: bool, **options: Any) -> tuple[al.Fit, float]:
    """Return a fit and its CPU seconds, which include warm-up but not compiling."""
    tiny = al.simulate.stroke_belt(al.simulate.lattice(4, 4), years=3, seed=1)
    al.fit_mstcar(tiny.data, tiny.graph, *COLUMNS, warmup=20, draws=10, **QUIET)
    source = () if nation else (al.datasets.us_counties(STATES), "fips")
    data, graph, _, _ = al.simulate.stroke_belt(*source, seed=1)
    start = time.process_time()
    fit = al.fit_mstcar(data, graph, *COLUMNS, seed=1, **QUIET, **options)
    seconds = time.process_time() - start
    print(f"  {len(fit.draws('tau[85+]')):,} draws in {seconds:.0f} CPU seconds")
    describe_parameters(fit, seconds)
    return fit, seconds


def one_speed(nation: bool) -> None:
    """Print, last of all, the least ESS of G_t per CPU second in whichever toolkit was imported."""
    fit, seconds = timed_fit(nation, draws=150 if nation else 600)
    print(fit.summary()["ess"].filter(like="G_t").min() / seconds)


def speed(nation: bool, baseline: Path | None) -> None:
    """Run each toolkit in a process of its own."""
    speeds = []
    with checked_out(BASELINE) if baseline is None else nullcontext(baseline) as older:
        for name, root in ((f"Commit {BASELINE}", older), ("This toolkit", ROOT)):
            command = [sys.executable, __file__, "one-speed", *["--nation"] * nation]
            output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(root / "toolkit")}, text=True)
            *lines, last = output.splitlines()
            print(name, *lines, f"  least ESS of G_t per CPU second: {float(last):.3f}", sep="\n", flush=True)
            speeds.append(float(last))
    print(f"The ratio is {speeds[1] / speeds[0]:.1f}.")


def converged(nation: bool) -> None:
    """Run until the fit stops by itself."""
    for structure in ("smooth",) if nation else ("smooth", "separable"):
        print(structure)
        print(*timed_fit(nation, structure=structure)[0].warnings, sep="\n", flush=True)


def coverage() -> None:
    """Print how often 95% intervals hold the truth, and their mean width. There is no belt, so the truth is G_t."""
    counties, tables = al.datasets.us_counties(STATES), {}
    short = {"chains": 1, "warmup": 200, "draws": 300, "thin": 2}
    cases = (
        ("gradual", "smooth", 30),
        ("gradual", "nonseparable", 4),
        ("sudden", "smooth", 4),
        ("sudden", "nonseparable", 4),
    )
    for change, structure, replicates in cases:
        for seed in range(101, 101 + replicates):
            made = al.simulate.stroke_belt(counties, "fips", belt=(0, 0, 0), sudden=change == "sudden", seed=seed)
            fit = al.fit_mstcar(made.data, made.graph, *COLUMNS, structure, seed=seed, **short, **QUIET)
            found = {"variance": fit.variances(), "correlation": fit.correlations()}
            found["G_t"] = fit.summary().loc[made.truth["G_t"].index]
            for name, table in found.items():
                truth, lower, upper = made.truth[name].to_numpy(), table["lower"].to_numpy(), table["upper"].to_numpy()
                years = table.index.str[4:8].astype(int) if name == "G_t" else table.index.get_level_values(-1)
                columns = {"held": (lower <= truth) & (truth <= upper), "width": upper - lower}
                tables[change, structure, name, seed] = pd.DataFrame(columns | {"middle": abs(years - 1992.5) < 3})
    rows = pd.concat(tables, names=["change", "structure", "quantity", "seed", "row"])
    keys = ["change", "structure", "quantity"]
    result = rows.groupby(keys)[["held", "width"]].mean()
    result["worst replicate"] = rows.groupby([*keys, "seed"])["held"].mean().groupby(keys).min()
    result["held in 1990-1995"] = rows[rows["middle"]].groupby(keys)["held"].mean()
    result["in other years"] = rows[~rows["middle"]].groupby(keys)["held"].mean()
    print(result.round(3).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["speed", "converged", "coverage"])
    parser.add_argument("--nation", action="store_true")
    parser.add_argument("--baseline", type=Path, help=f"a copy of commit {BASELINE}, if git cannot supply one")
    given = parser.parse_args()
    parts = {
        "speed": lambda: speed(given.nation, given.baseline),
        "one-speed": lambda: one_speed(given.nation),
        "converged": lambda: converged(given.nation),
        "coverage": coverage,
    }
    for part in given.parts:
        parts[part]()
