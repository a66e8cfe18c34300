"""Choosing the term, if any, that is cheaper as one small map for each time, and building its pieces."""

from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np
from scipy import linalg, sparse

from ...engine.compiled import Array
from ...engine.kronecker.model import KroneckerModel
from ...engine.latent import blocks
from ...engine.latent.blocks import Block, Values
from ...engine.latent.model import LatentModel
from ...engine.latent.terms import IID, ON_GRAPH, WALK_ORDERS, Fields, Part
from ...engine.linalg import cholesky
from ...results.posterior import Term

LEAST_WORK = 1e7  # multiplications in one factorization of the whole term, above which Laplace is the slower way


class Split:
    """A term of two axes as `engine/kronecker` wants it.

    Attributes
    ----------
    name : str
        The term.
    parts : list of Part
        Those of its parts that go into the maps. Any other stays in the core.
    """

    def __init__(self, name: str, terms: Mapping[str, Term], fields: Fields) -> None:
        self.name, term = name, terms[name]
        self._area = area = cast(int, _area_axis(term))
        time_shape, self._times = term.kind.shapes[1 - area], term.lengths[1 - area]
        self.parts = [part for part in term.kind.parts if part.shapes[1 - area] == time_shape]
        self._blocks = [fields.block([part.shapes[area]], [term.lengths[area]]) for part in self.parts]
        time = self._time = fields.along(time_shape, self._times, spectral=True)
        self._matrices, self._basis = np.array([each.toarray() for each in time.matrices]), time.basis.toarray()
        self._has_area_effects = (
            any(
                len(other.axes) == 1 and other.slope is None and other.axes[0].ids.name == term.axes[area].ids.name
                for other in terms.values()
            )
            and term.slope is None
        )
        # The data cannot tell an area's level in this term from its other effects, so that level joins them.
        self._moves_level = self._has_area_effects and time.size == self._times

    def _precision(self, values: Values) -> Array:
        return np.tensordot(self._time.weigh(values)[0], self._matrices, 1)

    def level(self, part: Part) -> Block | None:
        """Return what the core holds of one of the `parts`: each area's generalized least-squares mean over time."""
        if not self._moves_level:
            return None

        def weigh(values: Values) -> tuple[Sequence[float], float]:
            return (precision := self._precision(values).sum(),), np.log(precision)

        level = blocks.independent(np.ones(1), np.ones((self._times, 1)))._replace(weigh=weigh)
        on_map = self._blocks[self.parts.index(part)]
        return blocks.product(level, on_map) if self._area else blocks.product(on_map, level)

    def _time_root(self, values: Values) -> Array:
        """Return a square root of the covariance over time, less that of any level which the core holds."""
        lower = np.linalg.cholesky(self._precision(values))
        root = self._basis @ linalg.solve_triangular(lower, np.eye(len(lower)), lower=True).T
        if not self._moves_level:
            return root
        along = lower.sum(axis=0)
        return root - np.outer(root @ along, along / (along @ along))

    def model(
        self, core: LatentModel, term: Term, rows: Array, first: int, values: Callable[[Array], Values]
    ) -> KroneckerModel:
        """Join the maps to the core, among whose outputs the latent terms start at `first`."""

        def weights(theta: Array, _: Array) -> tuple[Array, float]:
            own = values(theta)
            found = [
                block.weigh_at(float(part.variance(own)), own)
                for part, block in zip(self.parts, self._blocks, strict=True)
            ]
            return np.concatenate([each for each, _ in found]), sum(each for _, each in found)

        matrices, constraints, grounds = blocks.side_by_side(self._blocks)
        one_map = LatentModel(
            design=sparse.hstack([block.basis for block in self._blocks], format="csr"),
            likelihood=core.likelihood,
            matrices=matrices,
            weights=weights,
            constraints=constraints,
            grounds=grounds,
            start=core.start,
            steps=core.steps,
        )
        levels = np.moveaxis(np.arange(len(term.levels.ids)).reshape(term.lengths), self._area, 0)
        places = np.vstack([first + term.starts[part.name] + levels for part in self.parts])
        cells = sparse.csc_array(term.design(rows))[:, levels.ravel()]
        return KroneckerModel(
            core, one_map, lambda theta: self._time_root(values(theta)), cells, places, self._has_area_effects
        )


def _area_axis(term: Term) -> int | None:
    """Return the axis along which a term's maps would lie, or None if it cannot be split."""
    shapes = term.kind.shapes
    if len(shapes) != 2:
        return None
    if shapes[0] == IID and WALK_ORDERS.get(shapes[1]) == 1:
        return 0
    return next((axis for axis, shape in enumerate(shapes) if shape in ON_GRAPH), None)


def _work(term: Term, terms: Mapping[str, Term], fields: Fields) -> float:
    """Estimate the multiplications in one factorization of the term, if it were not split."""
    if (area := _area_axis(term)) is None:
        return 0.0
    areas, times, shapes = term.lengths[area], float(term.lengths[1 - area]), term.kind.shapes
    tied = sum(other.axes[-1].ids.name == term.axes[area].ids.name for other in terms.values() if other is not term)
    # Each area's walk is a dense block. Copies of a map that nothing ties together cost about as much in constraints.
    if shapes[area] == IID or (shapes[1 - area] == IID and not tied):
        return 3 * areas * times**3
    return (times + tied) ** 3 * np.sum(np.diff(cholesky.analyze(fields.adjacency).starts) ** 2.0) / 2


def choose_split(terms: Mapping[str, Term], fields: Fields) -> Split | None:
    """Return the costliest term, if it is worth splitting."""
    if any(term.kind.needs_gibbs for term in terms.values()):
        return None
    work = {name: _work(term, terms, fields) for name, term in terms.items()}
    name = max(work, key=lambda name: work[name], default=None)
    return Split(name, terms, fields) if name is not None and work[name] > LEAST_WORK else None
