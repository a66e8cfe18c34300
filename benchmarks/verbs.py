"""Ranks, changes, contrasts and flags: how often their intervals hold a simulated truth, and what they cost."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import in_own_process

import arealab as al

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from verbs_study import RATES, STANDARD, coverage


def timed(areas: int, years: int) -> None:
    """Print each verb's CPU time on a simulated table, as a ratio to that of `rates`, which draws every row once."""
    rng = np.random.default_rng(1)
    area, band, year = np.indices((areas, len(RATES), years)).reshape(3, -1)
    deaths = rng.poisson(2000 * RATES[band] * np.exp(rng.normal(0, 0.3, areas)[area] - 0.02 * year))
    data = pd.DataFrame({"area": area, "age": STANDARD.index[band], "year": 2000 + year, "n": 2000, "deaths": deaths})
    data = data[(area % 10 > 0) | (band > 0)]  # so that some bands are predicted
    fit = al.fit("deaths ~ age + C(year) + iid(area)", data, exposure="n", draws=1000, seed=1, progress=False)
    verbs = {
        "rates": fit.rates,
        "area_rates": lambda: fit.area_rates(age="age"),
        "ranks": lambda: fit.ranks(age="age"),
        "annual_change": lambda: fit.annual_change("year", "area", age="age"),
        "contrast": lambda: fit.contrast("year", 2000, 1999 + years, "area", "age"),
        "reliability": lambda: fit.reliability(age="age"),
    }
    print(f"{areas:,} areas × {len(RATES)} ages × {years} years")
    seconds = {}
    for name, verb in verbs.items():
        start = time.process_time()
        verb()
        seconds[name] = time.process_time() - start
        print(f"  {name:14} {seconds[name]:5.1f} s, {seconds[name] / seconds['rates']:.2f} of rates", flush=True)


if __name__ == "__main__":
    shares = pd.DataFrame([coverage(100, seed) for seed in range(200)])
    print((100 * shares.agg(["mean", "sem"]).T).round(1).to_string(), flush=True)
    in_own_process(timed, 3100, 20)
    in_own_process(timed, 33_000, 2)
