"""Giving a disconnected part of the map, such as Alaska, its own intercept when the data need one.

A Besag field sums to zero in each connected part. If a part's large areas are all low, its small ones are then pushed
high to keep the sum. A score test finds such a part, and the term gains one more normal effect, shared by its areas.
"""

import numpy as np
from scipy import special

from ...engine.compiled import Array
from ...engine.draws import Monitor
from ...engine.laplace.mode import Mode
from ...engine.latent.gaussian import Gaussian
from ...engine.latent.model import LatentModel
from ...engine.latent.terms import PART_LEVEL_VARIANCE
from ...engine.mcmc.chains import find_modes
from .assembly import Assembly

FAMILYWISE_ERROR = 0.002  # the chance of giving any part an intercept when none needs one (Bonferroni)


def settle_levels(
    assembly: Assembly, model: LatentModel, rng: np.random.Generator, monitor: Monitor, workers: int | None
) -> Mode:
    """Return the mode of the model, after adding to it and to the assembly any levels that it needs."""
    mode = find_modes(model, rng, monitor, workers)
    for name, term in assembly.terms.items():
        if term.own_levels is not None or (members := assembly.detached_parts(name)).shape[1] == 0:
            continue
        columns = (term.design(assembly.rows) @ members).tocsc()
        scores = np.array(
            [_score_statistic(mode.gaussian, columns[:, [part]].toarray()[:, 0]) for part in range(members.shape[1])]
        )
        if (needed := np.abs(scores) > -special.ndtri(FAMILYWISE_ERROR / 2 / len(scores))).any():
            model = assembly.with_own_levels(name, members[:, needed], model)
            mode = find_modes(model, rng, monitor, workers)
    return mode


def _score_statistic(gaussian: Gaussian, column: Array) -> float:
    """Return the score test's z for adding a column to the predictor, adjusted for the latent field."""
    score, information = gaussian.score_test(column)
    return float(score / np.sqrt(information + 1 / PART_LEVEL_VARIANCE))
