"""The intrinsic autoregression on a graph, scaled so that a typical area has variance 1."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..compiled import Array
from ..linalg import cholesky
from ..linalg.cholesky_batch import factorize_batch
from ..linalg.selected_inversion import selected_inverse
from ..simd import WIDTH


class IntrinsicField:
    """The Besag field: it sums to zero in each connected component, and an island is N(0, 1).

    Parameters
    ----------
    adjacency : sparse array
        W: symmetric and binary, with an empty diagonal.
    scaled : bool
        If not, the precision is plain D − W, and every scaling factor is 1.

    Attributes
    ----------
    components, sizes : ndarray
        Each area's component, and each component's number of areas.
    scales : ndarray
        Each component's scaling factor: the geometric mean of its variances under D − W.
    variances : ndarray
        Each area's variance after scaling.
    structure : sparse array
        The scaled precision.
    constraints, grounds
        For each component of two or more areas, a row that sums it, and one of its areas.
    """

    def __init__(self, adjacency: sparse.sparray, scaled: bool = True) -> None:
        size = adjacency.shape[0]
        self.components = connected_components(adjacency, directed=False)[1]
        _, firsts, self.sizes = np.unique(self.components, return_index=True, return_counts=True)
        self.grounds = firsts[self.sizes > 1]
        members = sparse.csr_array((np.ones(size), (self.components, np.arange(size))))
        self.constraints = members[self.sizes > 1]
        self._joined = self.sizes[self.components] > 1
        self._averages = sparse.diags_array((self.sizes > 1) / self.sizes) @ members

        laplacian = sparse.diags_array(adjacency.sum(axis=1) + 1.0 * ~self._joined) - adjacency
        # The order decides which map a seed simulates, so it must stay as it is.
        self._pattern = pattern = cholesky.analyze(laplacian, postorder=False)
        self._factor = cholesky.lay_out(pattern, laplacian)
        self._factor[pattern.starts[pattern.place[self.grounds]]] += 1
        self._log_grounded = cholesky.factorize(pattern, self._factor)

        # Centering a grounded field u gives the intrinsic one: Var(u_i − ū) has three terms.
        own = selected_inverse(pattern, self._factor)[pattern.starts[pattern.place]]
        with_mean = (self._joined / self.sizes[self.components])[None, pattern.order].copy()
        cholesky.solve_lower(pattern, self._factor, with_mean)
        cholesky.solve_upper(pattern, self._factor, with_mean)
        with_mean = with_mean[0, pattern.place]
        unscaled = own - 2 * with_mean + (self._averages @ with_mean)[self.components]
        self.scales = np.exp(scaled * (members @ np.log(unscaled)) / self.sizes)
        self.variances = unscaled / self.scales[self.components]
        self.structure = sparse.csr_array(sparse.diags_array(self.scales[self.components]) @ laplacian)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return `count` independent fields, one in each row."""
        fields = rng.standard_normal((count, len(self.components)))
        cholesky.solve_upper(self._pattern, self._factor, fields)
        fields = fields[:, self._pattern.place]
        fields -= (self._averages @ fields.T).T[:, self.components]
        return fields / np.sqrt(self.scales[self.components])

    def mixing_distances(self, phis: Array) -> Array:
        """Return d(φ), the distance of BYM2 at each φ from independent areas, by sparse determinants.

        With γ the eigenvalues of the field's covariance, d² = φ Σ(γ − 1) − Σ log(1 + φ(γ − 1)).
        """
        size, pattern = len(self.components), self._pattern
        matrices = cholesky.lay_out(pattern, self.structure), cholesky.lay_out(pattern, sparse.eye_array(size))
        odds = np.resize(phis / (1 - phis), (-(-len(phis) // WIDTH), WIDTH))
        blended = np.ravel([factorize_batch(pattern, *matrices, some)[1] for some in odds])[: len(phis)]
        # By the matrix-tree theorem, the nonzero eigenvalues of D − W multiply to n times the grounded determinant.
        log_structure = self._log_grounded + np.sum(np.log(self.sizes) + (self.sizes - 1) * np.log(self.scales))
        null_directions = len(self.grounds) * (np.log1p(-phis) - np.log(phis))
        log_covariance = blended + size * np.log1p(-phis) - log_structure + null_directions
        return np.sqrt(np.maximum(phis * np.sum(self.variances - 1) - log_covariance, 0.0))
