"""The latent terms. Each is a sum of independent parts, and each part is a scaled Gaussian field.

A term lies along one axis, or two: `by=` adds an outer axis of copies, and an
interaction crosses areas with times. Along each axis a part has one of these shapes.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..compiled import Array
from . import blocks
from .adaptive_correlated import GibbsTerm
from .blocks import Block, Values
from .intrinsic import IntrinsicField

IID, BESAG, UNSCALED, LEROUX, CAR, ADAPTIVE = "iid", "besag", "unscaled besag", "leroux", "car", "adaptive"
RW1, RW2, UNSCALED_RW1, UNSCALED_RW2, LINE, AR1 = "rw1", "rw2", "unscaled rw1", "unscaled rw2", "line", "ar1"
LEROUX_MEAN, STARTED_AR1, CENTERED_AR1, BETWEEN_GROUPS = "leroux mean", "started ar1", "centered ar1", "between groups"
WALK_ORDERS = {RW1: 1, UNSCALED_RW1: 1, RW2: 2, UNSCALED_RW2: 2}
UNSCALED_SHAPES = {BESAG: UNSCALED, RW1: UNSCALED_RW1, RW2: UNSCALED_RW2}
SCALED_SHAPES = {unscaled: scaled for scaled, unscaled in UNSCALED_SHAPES.items()}
ON_GRAPH, IN_ORDER = (BESAG, UNSCALED, LEROUX, CAR, ADAPTIVE), (*WALK_ORDERS, LINE, AR1, STARTED_AR1)
UNSTRUCTURED, STRUCTURED = "unstructured", "structured"
FIXED_VARIANCE = 1000.0
PART_LEVEL_VARIANCE = 1.0  # of the level of a detached part of the map: a rate within a factor of 7 of the rest
SUMMING_BY_PART = ("besag", "bym", "dean", "bym2")
MOST_CONSTRAINED_WALKS = 8  # more copies than this are cheaper in the spectral form


class Part(NamedTuple):
    """A part's name, its shape on each axis, and the variance that the hyperparameters give it.

    Parts with the same name are reported as their sum.
    """

    name: str
    shapes: tuple[str, ...]
    variance: Callable[[Values], Any] = lambda values: values["sd"] ** 2


class TermKind(NamedTuple):
    """A term's hyperparameters and its parts."""

    hyperparameters: tuple[str, ...]
    parts: tuple[Part, ...]

    @property
    def shapes(self) -> tuple[str, ...]:
        """The shapes of the last part, which say whether each axis needs a graph or an order."""
        return self.parts[-1].shapes

    @property
    def needs_gibbs(self) -> bool:
        """Whether it has further hyperparameters, which only MCMC can handle. See `adaptive_correlated.py`."""
        return ADAPTIVE in self.shapes or not (self.hyperparameters or self.has_covariance)

    @property
    def has_covariance(self) -> bool:
        """Whether a covariance between its groups is among the hyperparameters θ, in place of an sd."""
        return BETWEEN_GROUPS in self.shapes

    def copied(self, shape: str = IID) -> "TermKind":
        """Return this kind with an outer axis of copies."""
        return self._replace(parts=tuple(part._replace(shapes=(shape, *part.shapes)) for part in self.parts))

    def rescaled(self, scaled: bool) -> "TermKind":
        """Return this kind with its intrinsic fields scaled, or not."""
        swaps = SCALED_SHAPES if scaled else UNSCALED_SHAPES
        swapped = (part._replace(shapes=tuple(swaps.get(each, each) for each in part.shapes)) for part in self.parts)
        return self._replace(parts=tuple(swapped))


def _single(*shapes: str, extra: tuple[str, ...] = ()) -> TermKind:
    return TermKind(("sd", *extra), (Part(UNSTRUCTURED if set(shapes) == {IID} else STRUCTURED, shapes),))


def _mixed(shape: str) -> TermKind:
    # Held as two added parts, the field stays well conditioned as phi nears 0 or 1.
    return TermKind(
        ("sd", "phi"),
        (
            Part(UNSTRUCTURED, (IID,), lambda values: values["sd"] ** 2 * (1 - values["phi"])),
            Part(STRUCTURED, (shape,), lambda values: values["sd"] ** 2 * values["phi"]),
        ),
    )


def _correlated(kind: TermKind) -> TermKind:
    def at_unit_sd(part: Part) -> Part:
        return part._replace(variance=lambda values: part.variance({**values, "sd": 1.0}))

    return TermKind(kind.hyperparameters[1:], tuple(map(at_unit_sd, kind.parts))).copied(BETWEEN_GROUPS)


TERMS = {
    "iid": _single(IID),
    "rw1": _single(RW1),
    "rw2": TermKind(("sd",), (Part(STRUCTURED, (LINE,), lambda values: FIXED_VARIANCE), Part(STRUCTURED, (RW2,)))),
    "ar1": _single(AR1, extra=("rho",)),
    "besag": _single(BESAG),
    "bym": TermKind(
        ("sd_spatial", "sd_iid"),
        (
            Part(UNSTRUCTURED, (IID,), lambda values: values["sd_iid"] ** 2),
            Part(STRUCTURED, (UNSCALED,), lambda values: values["sd_spatial"] ** 2),
        ),
    ),
    "dean": _mixed(UNSCALED),
    "bym2": _mixed(BESAG),
    "leroux": _single(LEROUX, extra=("rho",)),
    "car": _single(CAR, extra=("rho",)),
    "adaptive": _single(ADAPTIVE),
}
# With correlated=True, a matrix between the groups takes the place of the sd.
CORRELATED = {
    f"correlated {shape}": TermKind((), (Part(STRUCTURED, (IID, shape), lambda values: 1.0),))
    for shape in (RW1, ADAPTIVE)
} | {f"correlated {name}": _correlated(TERMS[name]) for name in ("besag", "leroux", "bym2")}
INTERACTION = "interaction"
# By area and then time: Knorr-Held's four types, and that of Rushworth, Lee and Mitchell (2014). The last sums to zero
# over all its cells, and so leaves each time a mean of its own.
INTERACTIONS: dict[int | str, TermKind] = {
    1: _single(IID, IID),
    2: _single(IID, RW1),
    3: _single(BESAG, IID),
    4: _single(BESAG, RW1),
    AR1: TermKind(
        ("sd", "rho", "rho_time"),
        (Part(STRUCTURED, (LEROUX_MEAN, CENTERED_AR1)), Part(STRUCTURED, (LEROUX, STARTED_AR1))),
    ),
}


@cache
def kind_of(name: str, axes: int, type: int | str | None = None, scale: bool | None = None) -> TermKind:
    """Return a term's kind from its name in a formula, its number of axes, an interaction's type, and `scale=`."""
    if scale is not None:
        return kind_of(name, axes, type).rescaled(scale)
    if type is not None:
        return INTERACTIONS[type]
    if name in CORRELATED:
        return CORRELATED[name]
    return TERMS[name] if axes == 1 else TERMS[name].copied()


class Fields:
    """Builds the blocks of one model, and shares among them the work done on its graph."""

    def __init__(self, adjacency: sparse.sparray | None) -> None:
        self.adjacency = adjacency
        self._on_graph: dict[str, Block] = {}

    @cached_property
    def scaled(self) -> IntrinsicField:
        """The Besag field in which a typical area has variance 1."""
        return IntrinsicField(self.adjacency)

    @cached_property
    def unscaled(self) -> IntrinsicField:
        """The Besag field with precision D − W."""
        return IntrinsicField(self.adjacency, scaled=False)

    def intrinsic(self, shape: str) -> IntrinsicField:
        """Return one of the two Besag fields."""
        return self.scaled if shape == BESAG else self.unscaled

    def block(self, shapes: Sequence[str], lengths: Sequence[int]) -> Block:
        """Return a part's field, with the last axis varying fastest."""
        spectral = len(shapes) > 1 and (shapes[0] != IID or lengths[0] > MOST_CONSTRAINED_WALKS)
        return reduce(blocks.product, (self.along(*axis, spectral) for axis in zip(shapes, lengths, strict=True)))

    def gibbs_term(self, shape: str, lengths: Sequence[int], prior: tuple[float, Array] | None) -> GibbsTerm:
        """Return a term whose precision has hyperparameters of its own."""
        inner = self.adjacency if shape == ADAPTIVE else self.along(shape, lengths[-1], False)
        return GibbsTerm(inner, lengths[0] if len(lengths) > 1 else 1, prior)

    def along(self, shape: str, length: int, spectral: bool) -> Block:
        """Return the field on one axis. See `blocks.walk` for `spectral`."""
        if shape in (BESAG, UNSCALED):
            return blocks.intrinsic(self.intrinsic(shape))
        if shape in (LEROUX, CAR):
            if shape not in self._on_graph:
                self._on_graph[shape] = (blocks.leroux if shape == LEROUX else blocks.proper)(self.adjacency)
            return self._on_graph[shape]
        if shape in WALK_ORDERS:
            return blocks.walk(length, WALK_ORDERS[shape], spectral, scaled=shape in UNSCALED_SHAPES)
        if shape in (STARTED_AR1, CENTERED_AR1):
            return blocks.started_autoregression(length, centered=shape == CENTERED_AR1)
        if shape == IID:
            return blocks.independent(np.ones(length))
        builders = {
            LINE: blocks.line,
            AR1: blocks.autoregression,
            LEROUX_MEAN: blocks.leroux_mean,
            BETWEEN_GROUPS: blocks.between_groups,
        }
        return builders[shape](length)
