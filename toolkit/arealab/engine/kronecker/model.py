"""A latent Gaussian model in two pieces: one large term δ of areas × times, and a *core* that has all the rest.

    δ = S a Rᵀ,  where each column of a is an independent map with precision P(θ), and RRᵀ is the covariance over time
    η = A x + (δ at each row's cell), where x is the core's field

S adds up a map's parts, such as the two of BYM2.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..compiled import Array
from ..latent.likelihoods import Likelihood
from ..latent.model import LatentModel
from ..linalg.design_matrix import as_sparse
from ..simd import WIDTH


class KroneckerModel:
    """The fixed arrays of such a model. It stands in for a `LatentModel` wherever chains are run.

    Parameters
    ----------
    core : LatentModel
        The other terms, with all the rows and all of θ.
    one_map : LatentModel
        The prior of a column of a. Its design is S, and its readout gives each part's areas.
    time_root : callable
        Maps θ to R.
    cells : sparse array
        Maps δ, with time varying fastest, to the rows' predictors.
    places : ndarray
        Where among the core's outputs to add δ's parts, by what the map reads out and by time.
    has_area_effects : bool
        Whether the core gives each area a level of its own.
    """

    costly, exact, guess, pooled = True, None, None, None

    def __init__(
        self,
        core: LatentModel,
        one_map: LatentModel,
        time_root: Callable[[Array], Array],
        cells: sparse.sparray,
        places: Array,
        has_area_effects: bool,
    ) -> None:
        self.core, self.one_map, self.places, self.has_area_effects = core, one_map, places, has_area_effects
        self.start, self.steps, self.outputs, self.likelihood = core.start, core.steps, core.outputs, core.likelihood
        self.gibbs_parameters, self.dispersion, self._time_root = core.gibbs_parameters, core.dispersion, time_root
        self.cells, self.from_rows = sparse.csr_array(cells), sparse.csr_array(cells.T)
        self.to_areas, self._to_parts = as_sparse(one_map.design), as_sparse(one_map.readout)
        self.from_areas = sparse.csr_array(self.to_areas.T)
        self.shape = self.to_areas.shape[0], places.shape[1]
        self.maps = -(-time_root(core.start).shape[1] // WIDTH) * WIDTH
        self.size = core.size + one_map.size * self.maps
        # Each sum to zero reaches only its own part of the graph, so one solve serves for them all.
        reached = one_map.constraints @ self.from_areas @ self.to_areas != 0
        self.constraint_of = np.vstack([reached, np.ones(one_map.size, bool)]).argmax(axis=0)

    def time_root(self, theta: Array) -> Array:
        """Return R, with columns of zeros to make up a whole batch of maps."""
        root = self._time_root(theta)
        return np.hstack([root, np.zeros((len(root), self.maps - root.shape[1]))])

    def likelihood_at(self, theta: Array) -> Likelihood:
        """Return the likelihood at these hyperparameters."""
        return self.core.likelihood_at(theta)

    def read_out(self, fields: Array) -> Array:
        """Return what is kept of each row of `fields`, which holds x and then aRᵀ."""
        outputs = self.core.read_out(np.ascontiguousarray(fields[:, : self.core.size]))
        for output, field in zip(outputs, fields, strict=True):
            output[self.places] += self._to_parts @ field[self.core.size :].reshape(self.one_map.size, -1)
        return outputs
