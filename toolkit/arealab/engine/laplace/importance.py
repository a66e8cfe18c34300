"""Exact draws by importance weights, for a model with a few coefficients and no hyperparameters."""

import numpy as np
from scipy import special, stats

from ..draws import Draws, Monitor
from ..latent.gaussian import color
from ..latent.model import NumericalError, prior_energy
from .expectation_propagation import propagate
from .integration import allot
from .mode import Mode

MOST_COEFFICIENTS = 8
PROPOSALS, MOST_VALUES = 2**17, 1e8  # and proposals × rows, which takes a few seconds
FREEDOM, BATCH_VALUES = 4, 1_000_000


def resample(mode: Mode, count: int, rng: np.random.Generator, monitor: Monitor) -> Draws | None:
    """Weigh a Student-t around the corrected Gaussian by the exact posterior. Return None unless that works well."""
    model, rows = mode.gaussian.model, len(mode.gaussian.predictor)
    proposals = int(min(PROPOSALS, 2 ** np.floor(np.log2(MOST_VALUES / rows))))
    if len(model.start) or model.size > MOST_COEFFICIENTS or proposals < 2 * count:
        return None
    try:
        gaussian = propagate(model, mode.gaussian.theta, mode.gaussian.mean, None).gaussian
    except NumericalError:
        return None
    uniform = stats.qmc.Sobol(model.size, rng=rng).random(proposals).clip(1e-12, 1 - 1e-12)
    noise = special.stdtrit(FREEDOM, uniform)
    fields = gaussian.mean + color(gaussian.root, noise)
    log_weights = (FREEDOM + 1) / 2 * np.log1p(noise**2 / FREEDOM).sum(axis=1)
    log_weights -= [prior_energy(model.prior, gaussian.weights, field) for field in fields]
    for batch in np.array_split(np.arange(proposals), 1 + proposals * rows // BATCH_VALUES):
        monitor.checkpoint()
        log_weights[batch] += model.likelihood.values(gaussian.to_predictor(fields[batch])).sum(axis=1)
    weights = special.softmax(np.nan_to_num(log_weights, nan=-np.inf))
    if not (effective := 1 / np.sum(weights**2)) >= min(count, 2000):
        return None
    order = np.argsort(fields[:, fields.std(axis=0).argmax()])  # so that the vaguest coefficient's tails are exact
    kept = rng.permutation(order[allot(weights[order], count, rng)])
    nothing = np.empty((1, count, 0), np.float32)
    return Draws(nothing, model.read_out(fields[kept])[None], nothing, {"effective_draws": float(effective)})
