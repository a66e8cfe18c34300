"""A stand-in H̃ for the precision H that the data give δ, once the core is integrated out.

    H̃ = diag(w) ⊗ V  +  wwᵀ ⊗ D  +  YCYᵀ

The first term splits into maps. V = diag(v) − γvvᵀ, where γ is the share of an area's level that the core absorbs at
this θ. The second makes H̃ equal to H for a shift of all the areas at any one time, which a trend in the core can
absorb. The third has a column of Y for each direction in which the first two are far out, such as a covariate, or a
state with years missing. A poor H̃ makes the chain slower, but never wrong.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Array
from ..latent.gaussian import Gaussian, whiten
from ..linalg.design_matrix import data_precision
from .model import KroneckerModel

LEAST_WEIGHT = 1e-4  # of an area with no data, against the mean, so that no map is singular


class Curvature(NamedTuple):
    """H̃, for the core at one θ.

    Attributes
    ----------
    areas, shares, absorbed
        w, v and γ.
    in_common : ndarray
        H for shifts of all the areas, by time and time.
    directions, mixing : ndarray
        Y by column, area and time, and C.
    on_map : ndarray
        SᵀWS, in the pattern of one map.
    probe : ndarray or None
        A level for each row's area, on which γ is measured.
    """

    areas: Array
    shares: Array
    absorbed: float
    in_common: Array
    directions: Array
    mixing: Array
    on_map: Array
    probe: Array | None

    @property
    def times(self) -> Array:
        """V."""
        return np.diag(self.shares) - self.absorbed * np.outer(self.shares, self.shares)

    @property
    def shifts(self) -> Array:
        """D."""
        return (self.in_common / self.areas.sum() - self.times) / self.areas.sum()

    def beside(self, core: Gaussian) -> "Curvature":
        """Return H̃ for the core at another θ."""
        if self.probe is None:
            return self
        weighted = core.quadratic.curvature * self.probe
        return self._replace(absorbed=np.sum(whiten(core.root, weighted[None]) ** 2) / (weighted @ self.probe))

    def times_field(self, field: Array) -> Array:
        """Return H̃δ."""
        separable = self.areas[:, None] * (field @ self.times + self.shifts @ (self.areas @ field))
        return separable + np.tensordot(self.mixing @ np.tensordot(self.directions, field), self.directions, 1)


def net_of_core(core: Gaussian, change: Array) -> Array:
    """Return how far the predictor moves when it is pushed by `change` and the core follows."""
    return change - core.to_predictor(core.mean_response((core.quadratic.curvature * change)[None]))[0]


def pull_on_cells(model: KroneckerModel, core: Gaussian, change: Array) -> Array:
    """Return the rows' curvature times what the core leaves of a change in the predictor, added up by cell."""
    return (model.from_rows @ (core.quadratic.curvature * net_of_core(core, change))).reshape(model.shape)


def exact_product(model: KroneckerModel, core: Gaussian, field: Array) -> Array:
    """Return Hδ."""
    return pull_on_cells(model, core, model.cells @ field.ravel())


def separable_curvature(model: KroneckerModel, core: Gaussian) -> Curvature:
    """Fit the first two terms, with w and V from the margins of the cells' curvatures."""
    to_cells, curvature = model.from_rows.power(2), core.quadratic.curvature
    whole = (to_cells @ curvature).reshape(model.shape)
    # A term of the core that is as fine as the cells, such as type 1, takes a share of what each row says.
    cells = (to_cells @ (curvature * np.clip(1 - curvature * core.predictor_variances(), 1e-6, 1))).reshape(model.shape)
    if model.has_area_effects:  # their share is allowed for in V
        cells = np.minimum(cells / np.maximum(1 - whole / (whole.sum(axis=1, keepdims=True) + 1e-300), 0.1), whole)
    areas, shares = cells.sum(axis=1), cells.sum(axis=0) / cells.sum()
    areas = np.maximum(areas, LEAST_WEIGHT * areas.mean())
    exact = np.array(
        [exact_product(model, core, np.tile(unit, (len(areas), 1))).sum(axis=0) for unit in np.eye(len(shares))]
    )
    on_map, probe = data_precision(model.one_map.design, model.one_map.pattern, areas), None
    if model.has_area_effects:  # Large areas count most, since too high a precision would slow them most.
        signs = np.random.default_rng(0).choice([-1, 1], len(areas))
        probe = model.cells @ np.repeat(signs * np.sqrt(areas), len(shares))
    return Curvature(
        areas, shares, 0.0, (exact + exact.T) / 2, np.zeros((0, *model.shape)), np.zeros((0, 0)), on_map, probe
    )
