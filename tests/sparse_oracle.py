"""`y ~ iid(group)` by quadrature over the intercept, the sd and each group's effect, with none of the engine's code."""

import numpy as np
from scipy import special, stats

EFFECTS = np.linspace(-7, 7, 281)


def exact(data, family, sd_rate, intercepts, sds):
    """Return the sd's mean and sd, and DIC, WAIC and LMPL. Groups with the same rows are worked out once."""
    kinds = (
        data.sort_values(["n", "y"]).groupby("group")[["y", "n"]].apply(lambda rows: tuple(map(tuple, rows.to_numpy())))
    )
    predictors = intercepts[:, None, None] + sds[:, None] * EFFECTS
    prior = special.softmax(-(EFFECTS**2) / 2)

    def log_likelihood(y, n, predictor):
        if family == "poisson":
            return y * (np.log(n) + predictor) - n * np.exp(predictor) - special.gammaln(y + 1)
        return np.log(special.comb(n, y)) + y * predictor - n * np.logaddexp(0, predictor)

    tally, heights = kinds.value_counts(), stats.norm.logpdf(intercepts[:, None], 0, 1000**0.5) - sd_rate * sds
    for rows, copies in tally.items():
        heights = heights + copies * np.log(np.exp(sum(log_likelihood(*row, predictors) for row in rows)) @ prior)
    weights, found = special.softmax(heights), {"dic": 0, "waic": 0, "lmpl": 0}
    assert max(weights[[0, -1]].sum(), weights[:, -1].sum()) < 1e-4, "the grid is too narrow"
    for rows, copies in tally.items():
        values = [log_likelihood(*row, predictors) for row in rows]
        scale = weights[..., None] * prior / (np.exp(sum(values)) @ prior)[..., None]
        joint = scale * np.exp(sum(values))
        for place, (row, own) in enumerate(zip(rows, values, strict=True)):
            mean, rest = np.sum(joint * own), sum(values[:place] + values[place + 1 :])
            found["dic"] += copies * (2 * log_likelihood(*row, np.sum(joint * predictors)) - 4 * mean)
            found["waic"] += copies * 2 * (np.sum(joint * (own - mean) ** 2) - np.log(np.sum(joint * np.exp(own))))
            found["lmpl"] -= copies * np.log(np.sum(scale * np.exp(rest)))
    mean = weights.sum(axis=0) @ sds
    return mean, np.sqrt(weights.sum(axis=0) @ (sds - mean) ** 2), found
