"""Repeated cluster samples, to count how often the intervals of a weighted fit hold the truth.

Run as a script, it compares the design correction with weights alone under several designs.
"""

import numpy as np
import pandas as pd

import arealab as al

DESIGN = {"weights": "weight", "strata": "stratum", "clusters": "cluster"}
BASE, WITHIN, BETWEEN, GROUPS = 0.15, 0.3, 0.25, 8


def survey(seed, clusters, size, areas):
    """Return a sample, and the truth. Each cluster multiplies its risks by a number whose mean is 1."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), size)
    data = pd.DataFrame({"cluster": cluster, "stratum": cluster % 2, "area": cluster // 2 % areas})
    data["urban"] = rng.permutation(clusters)[cluster] % 2
    data["smoker"], data["group"] = rng.integers(2, size=len(data)), rng.integers(GROUPS, size=len(data))
    data["weight"] = rng.lognormal(0, 0.5, len(data))
    by_area, by_group = (rng.normal(0, 0.2, count) * (areas > 1) for count in (areas, GROUPS))
    effects = WITHIN * data["smoker"] + BETWEEN * data["urban"] + by_area[data["area"]] + by_group[data["group"]]
    data["risk"] = BASE * np.exp(effects)
    data["y"] = 1 * (rng.random(len(data)) < data["risk"] * rng.uniform(0.3, 1.7, clusters)[cluster])
    return data, by_group


def replicate(seed, clusters=40, size=100, areas=1, options=DESIGN):
    """Return, for each kind of estimate, the share of intervals that hold the truth, and their mean width."""
    data, by_group = survey(seed, clusters, size, areas)
    formula = "y ~ smoker + urban" + " + iid(area) + iid(group)" * (areas > 1)
    fit = al.fit(formula, data, family="log-binomial", draws=1000, seed=seed, warn=False, progress=False, **options)
    found = {
        "within clusters": (fit.draws("smoker")[:, None], WITHIN),
        "between clusters": (fit.draws("urban")[:, None], BETWEEN),
    }
    if areas > 1:
        effects = fit.draws("iid(group)")
        found["groups"] = effects - effects.mean(axis=1, keepdims=True), by_group - by_group.mean()
    limits = {name: (*np.quantile(draws, [0.025, 0.975], axis=0), true) for name, (draws, true) in found.items()}
    cells = data.assign(cases=data["weight"] * data["risk"]).groupby(["area", "group", "urban", "smoker"])
    cells = cells[["cases", "weight"]].sum().reset_index().assign(all=0)
    for name, by in ({"overall": "all"} | ({"areas": "area"} if areas > 1 else {})).items():
        table, totals = fit.aggregate(by, new=cells, population="weight"), cells.groupby(by).sum()
        limits[name] = table["lower"], table["upper"], totals["cases"] / totals["weight"]
    scores = {
        name: (np.mean((lower < true) & (true < upper)), np.mean(upper - lower))
        for name, (lower, upper, true) in limits.items()
    }
    return pd.DataFrame(scores, ["coverage", "width"]).T


if __name__ == "__main__":
    for shape in ((40, 100, 1), (8, 100, 1), (96, 50, 12), (60, 50, 30)):
        for name, options in {"design": DESIGN, "weights alone": {"weights": "weight"}}.items():
            found = pd.concat(replicate(seed, *shape, options) for seed in range(1, 201))
            print(shape, name, found.groupby(level=0).mean().round(3).T, sep="\n", flush=True)
