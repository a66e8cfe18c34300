"""A count's probability with its own cell's classes and coefficients integrated out. Only LMPL uses it."""

import math

import numpy as np

from .. import vector_math
from ..compiled import Array, summing_kernel
from ..latent.likelihoods import Likelihood, expand, fill_values


def _rule(count: int) -> Array:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return np.array([nodes, np.log(weights / weights.sum()) + nodes**2 / 2])


_SKEWED, _NEARLY_NORMAL, _LARGE_COUNT = _rule(15), _rule(5), 15


@summing_kernel
def log_marginals(likelihood: Likelihood, start: Array, means: Array, variances: Array) -> Array:
    """Return each row's value when its predictor is N(μ, v), for many μ and v by row.

    The nodes of the quadrature are set by the quadratic at a typical predictor, `start`.
    """
    expansion, result = expand(likelihood, start), np.zeros_like(means)
    rows, workspace = np.empty((means.shape[1], 4)), np.empty((6, means.shape[1]))
    sds, shrinks, centers, deviations, predictors, values = (
        workspace[0],
        workspace[1],
        workspace[2],
        workspace[3],
        workspace[4],
        workspace[5],
    )
    for row in range(len(start)):
        mean, total, curvature = means[row], result[row], expansion[2, row]
        rule = _NEARLY_NORMAL if curvature > _LARGE_COUNT else _SKEWED
        for place in range(len(mean)):
            for entry in range(4):
                rows[place, entry] = likelihood.rows[row, entry]
            sds[place], shrinks[place] = (
                math.sqrt(variances[row, place]),
                1 / math.sqrt(1 + curvature * variances[row, place]),
            )
            centers[place] = shrinks[place] * sds[place] * (expansion[1, row] - curvature * (mean[place] - start[row]))
        terms = np.empty((rule.shape[1], len(mean)))
        for node in range(len(terms)):
            for place in range(len(mean)):
                deviations[place] = shrinks[place] * (centers[place] + rule[0, node])
                predictors[place] = mean[place] + sds[place] * deviations[place]
            fill_values(likelihood.kind, rows, predictors, values)
            for place in range(len(mean)):
                terms[node, place] = values[place] - deviations[place] ** 2 / 2 + rule[1, node]
                total[place] = max(total[place], terms[node, place]) if node else terms[node, place]
        values[:] = 0
        for node in range(len(terms)):
            for place in range(len(mean)):
                values[place] += vector_math.exp(terms[node, place] - total[place])
        for place in range(len(mean)):
            total[place] += vector_math.log(values[place] * shrinks[place])
    return result
