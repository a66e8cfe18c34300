"""Trial starts for a linked map, during warm-up only.

A linked map can settle in two ways, and a chain crosses between them slowly: stiff in time, with a window for any
effect that begins or ends; or loose in time, with new patches each year. So warm-up grows a map of each kind, and keeps
whichever predicts left-out counts best. The sampling that follows is exact from any start.
"""

import numpy as np
from scipy import sparse, special

from ..compiled import Array
from . import cells as by_cell
from . import selection
from . import sites as by_site
from .cells import Cells
from .model import Model, State, couplings
from .windows import evidence_within

OWN = ("classes", "means", "sds", "full_means", "sd_scores", "strengths", "theta_scores", "latent", "windows")
STIFF, LOOSE = (0.0, 1.0), (0.0, -2.2)  # the scores of θ and θ_time
OPEN, GROWING, SCORED = 8, 16, 10  # sweeps: with the windows open, before scoring, and scored
MARGIN = 3.0  # by which a trial's score must beat that of the chain's own map


def _log_predictives(model: Model, state: State, cells: Cells, each: int, rng: np.random.Generator) -> Array:
    """Return the log probability of each count given its neighbors' classes, less that with no effect."""
    latent, lattice = state.latent[each], model.lattice
    sites, evidence = (
        by_site.take(model, state, cells, each, 0, 1, True, rng),
        np.empty((len(lattice.field), latent.size)),
    )
    for own, densities in enumerate(evidence):
        by_site.log_densities(sites, 0, latent.size, state.means[each, 0, own], state.sds[each, 0, own], densities)
    by_site.put_back(sites, state, each, 0, 1, True)
    theta, theta_time, _ = couplings(model, *state.theta_scores[each, 0])
    members = np.eye(len(evidence))[:, latent]
    neighbors = sparse.csr_array((lattice.weights, lattice.neighbors, lattice.starts), shape=[latent.shape[1]] * 2)
    odds = np.array([theta * (one @ neighbors) for one in members]) + lattice.field[:, None, None]
    odds[:, 1:] += theta_time * members[:, :-1]
    odds[:, :-1] += theta_time * members[:, 1:]
    acting = evidence_within(state.windows[each], evidence, len(latent)) - evidence[0]
    return special.logsumexp(special.log_softmax(odds.reshape(evidence.shape), axis=0) + acting, axis=0)


def try_restarts(model: Model, state: State, start: State, cells: Cells, each: int, rng: np.random.Generator) -> None:
    """Regrow one covariate's map from `start` in both ways, and keep the best of those and the present one."""

    def load(values: dict[str, Array]) -> None:
        for name in OWN:
            getattr(state, name)[each] = values[name]
        by_cell.refresh(model, state, cells, True)

    def copied(source: State) -> dict[str, Array]:
        return {name: getattr(source, name)[each].copy() for name in OWN}

    def sweep(windows_open: bool) -> None:
        selection.update_maps(model, state, cells, np.array([each]), True, True, np.inf if windows_open else 0.0, rng)

    def score(windows_open: bool) -> float:
        """Return the LMPL: the sum of the logs of each count's harmonic mean probability."""
        found = []
        for _ in range(SCORED):
            sweep(windows_open)
            found.append(-_log_predictives(model, state, cells, each, rng))
        return float(np.sum(np.log(SCORED) - special.logsumexp(found, axis=0)))

    by_cell.refresh(model, state, cells, True)
    best, kept = score(False) + MARGIN, copied(state)
    for scores in (STIFF, LOOSE):
        load(copied(start))
        for done in range(GROWING):
            state.theta_scores[each] = scores
            sweep(scores == LOOSE or done < OPEN)
        if (found := score(scores == LOOSE)) > best:
            best, kept = found, copied(state)
    load(kept)
