"""The two tables of Lee's (2020) simulation study, over replicates of `al.simulate.potts_study`.

python benchmarks/potts_study.py [replicates]
"""

import sys
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import arealab as al
from arealab.engine.potts import cells, selection
from arealab.engine.potts.chain import Chain

OPTIONS: dict[str, Any] = {"exposure": "expected", "area": "area", "time": "year", "progress": False, "warn": False}
OPTIONS |= {"chains": 2, "warmup": 500, "draws": 400, "thin": 3, "workers": 1}
WITH_RIVALS = 5  # the replicates to which all four models are fitted


def oracle(truth: dict[str, Any]) -> type[Chain]:
    """Return a sampler that knows which covariates matter, their α and σ, and the area and year effects.

    It draws only the classes and their couplings.
    """
    matters = truth["classes"].any().to_numpy()

    class Oracle(Chain):
        def updates(self, slack: float = 0.0) -> None:
            model, state = self.model, self.state
            for known, name in ((state.means, "alpha"), (state.sds, "sigma")):
                by_year = truth["groups"][name].to_numpy().reshape(len(matters), -1, 2)
                known[..., 1:] = by_year[:, : known.shape[1]] * (matters * model.scales)[:, None, None]
            state.levels[:], state.years[:] = truth["area_effect"], truth["year_effect"]
            cells.refresh(model, state, self.cells, True)
            selection.update_maps(model, state, self.cells, np.flatnonzero(matters), True, False, slack, self.rng)

    return Oracle


def replicate(seed: int) -> tuple[pd.DataFrame, pd.DataFrame | None, float]:
    """Return the ACA by year of each method, the rivals' criteria, and the share of false alarms with no effects."""
    data, graph, _, truth = al.simulate.potts_study(seed=seed)
    arguments, options = ("y ~ x1 + x2", data, graph), OPTIONS | {"seed": seed}
    rivals = al.checks.potts_rivals(*arguments, **options) if seed <= WITH_RIVALS else None
    brief = options | {"warmup": 150, "draws": 150, "thin": 2}
    fits = {"ours": rivals.fits["varying, 2 groups"] if rivals else al.fit_potts(*arguments, **options)}
    fits["θ = 0"] = al.fit_potts(*arguments, theta=0, **brief)
    with mock.patch("arealab.models.potts.fitting.Chain", oracle(truth)):
        fits["oracle"] = al.fit_potts(*arguments, **brief)
    accuracy = pd.DataFrame({name: fit.accuracy(truth["classes"])["all"] for name, fit in fits.items()})
    accuracy["all zero"] = (truth["classes"] == 0).mean(axis=1).groupby(data["year"]).mean()
    empty = al.simulate.potts_study(effects=False, seed=seed).data
    alarms = (al.fit_potts("y ~ x1 + x2", empty, graph, **brief).classes() > 0).mean(axis=None)
    return accuracy, rivals.table if rivals else None, alarms


if __name__ == "__main__":
    seeds = range(1, 1 + int((sys.argv[1:] or [20])[0]))
    accuracies, criteria, alarms = zip(*Parallel(-1)(delayed(replicate)(seed) for seed in seeds), strict=True)
    accuracy, table = (pd.concat(each, keys=seeds) for each in (accuracies, criteria))
    print("ACA: our quartiles, and the others' medians")
    print(accuracy["ours"].unstack().quantile([0.25, 0.5, 0.75]).round(3).to_string())
    print(accuracy.groupby("year").median().T.round(3).to_string(), accuracy.median().round(3).to_string(), sep="\n")
    print("Median criteria", table.groupby("model").median().to_string(float_format="{:,.0f}".format), sep="\n")
    losses = table.drop(columns="high_k").assign(lmpl=-table["lmpl"])
    print("Replicates won", (losses == losses.groupby(level=0).transform("min")).groupby("model").sum(), sep="\n")
    gaps = losses.xs("varying, 1 group", level="model") - losses.xs("varying, 2 groups", level="model")
    print("One group's loss less two groups'", gaps.quantile([0, 0.5, 1]).round().to_string(), sep="\n")
    print(f"With no effects, {np.mean(alarms):.2%} of cells are classed as active, and at most {max(alarms):.2%}.")
