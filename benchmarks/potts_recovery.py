"""How much of the true effects Potts selection finds with its defaults, beside an oracle. All data are simulated.

python benchmarks/potts_recovery.py [townships | designs] [linked | Lee] [long]

Lee's model gets a short run, unless `long` is given.
"""

import sys
import time
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from potts_study import oracle

import arealab as al
from arealab.models.potts.diagnostics import SELDOM

SEEDS = range(101, 106)  # the defaults were chosen on seeds 1 and 2
SHORT = {"warmup": 500, "draws": 125, "thin": 6}  # Lee's model would otherwise run to its cap
HALFWAY = 2008
DESIGNS: dict[str, dict[str, Any]] = {
    "Texas, 12 covariates": {"source": "TX", "covariates": 12},
    "6 covariates": {"covariates": 6},
    "12 with correlation 0.5": {"covariates": 12, "correlation": 0.5},
    "12 with 8 deaths a cell": {"covariates": 12, "deaths": 8},
    "12, beginning halfway": {"covariates": 12, "start": HALFWAY},
    "24 with no effects": {"effect": 0},
}


def simulate(seed: int, source: str | None = None, effect: float = 0.3, **design: Any) -> al.simulate.Simulation:
    """Return a panel, on one state's counties if that is the `source`."""
    shapes = source and al.datasets.us_counties(source)
    made = al.simulate.potts_townships(shapes, effect=effect or 1e-12, seed=seed, **design)
    made.truth["classes"] *= effect > 0
    return made


def scores(fit: Any, made: al.simulate.Simulation) -> dict[str, float]:
    """Return the share of effects found with their sign, and of zeros called effects."""
    true, found = made.truth["classes"].replace(2, -1).to_numpy(), fit.signs().to_numpy()
    shares = {
        "found": (found == true)[true != 0],
        "false": (found != 0)[true == 0],
        "false, in covariates that matter": (found != 0)[(true == 0) & true.any(axis=0)],
    }
    begun = made.data["year"].to_numpy()[:, None] >= HALFWAY
    if not np.any(true * ~begun):  # in the areas of the patch's first year, before it began
        first = true[made.data["year"] == HALFWAY].repeat(len(fit.times), axis=0)
        shares["before"] = (found != 0)[(first != 0) & ~begun]
    return {name: 100 * share.mean() for name, share in shares.items() if share.size}


def measure(made: al.simulate.Simulation, linked: bool, seed: int) -> dict[str, Any]:
    """Make a fit with the default priors, and a short one by the oracle."""
    true = made.truth["classes"]
    arguments = f"deaths ~ {' + '.join(true)}", made.data, made.graph, "expected", "area", "year"
    options: dict[str, Any] = {"linked": linked, "seed": seed, "progress": False, "warn": False}
    start = time.perf_counter(), time.process_time()
    fit = al.fit_potts(*arguments, **options, **{} if linked or "long" in sys.argv else SHORT)
    seconds = {"s": time.perf_counter() - start[0], "CPU s": time.process_time() - start[1]}
    matters, summary = fit.matters(), fit.summary()
    row = scores(fit, made) | seconds | {"draws": len(fit.draws("Intercept")), "warnings": len(fit.warnings)}
    row |= {"% of classes converged": 100 * fit._record.checks[0][1]}
    summary = summary[[np.mean(fit.draws(name) != 0) >= SELDOM for name in summary.index]]
    row |= {"least ESS": summary["ess"].min(), "largest R-hat": summary["r_hat"].max()}
    row |= {"least P(matters), active": matters[true.any()].min(), "most, idle": matters[~true.any()].max()}
    if true.any(axis=None):
        with mock.patch("arealab.models.potts.fitting.Chain", oracle(made.truth)):
            known = al.fit_potts(*arguments, chains=2, warmup=100, draws=150, thin=2, **options)
        row |= {f"oracle {name}": value for name, value in scores(known, made).items()}
    print(pd.Series(row).round(2).to_dict(), *fit.warnings, sep="\n  ", file=sys.stderr, flush=True)
    return row


if __name__ == "__main__":
    parts = [part for part in ("townships", "designs") if part in sys.argv] or ["townships", "designs"]
    models = [model for model in ("linked", "Lee") if model in sys.argv] or ["linked", "Lee"]
    cases = {f"seed {seed}": (seed, {}) for seed in SEEDS if "townships" in parts}
    cases |= {name: (201 + place, each) for place, (name, each) in enumerate(DESIGNS.items()) if "designs" in parts}
    for model in models:
        rows = {name: measure(simulate(seed, **each), model == "linked", seed) for name, (seed, each) in cases.items()}
        print(model, pd.DataFrame(rows).round(2).to_string(), sep="\n", flush=True)
