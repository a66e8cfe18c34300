"""Draws with names, and the predictor that they imply."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..engine.compiled import Array
from ..engine.draws import add_columns
from ..engine.latent.blocks import Values
from ..engine.latent.families import DISPERSION
from ..engine.latent.terms import TermKind, kind_of

CHUNK_VALUES = 2_000_000
GROUPS, GRAPH, STEPS, BINS, INTERVALS = "groups", "graph", "steps", "bins", "intervals"
BASELINE = "baseline"  # a Cox model's baseline hazard, which is indexed by time interval and not by row
CLASS, LAMBDAS = LABELS = "class", "lambdas"  # terms that are stored, but are not in the linear predictor


class Levels(NamedTuple):
    """A factor: its distinct `ids` (named after the column), each row's position in them, and its kind of axis."""

    ids: pd.Index
    codes: Array
    role: str = GROUPS


class Slope(NamedTuple):
    """The column that multiplies a term."""

    name: str
    values: Array


@dataclass(frozen=True, eq=False)
class Term:
    """A latent term: its function in the formula, its axes, and where each part starts in `Posterior.field`.

    `own_levels` says whether detached parts of the map, such as Alaska, each get their own intercept. None leaves that
    to a score test. `scale` says whether its intrinsic fields are scaled, if the formula chose that.
    """

    function: str
    type: int | str | None
    axes: tuple[Levels, ...]
    slope: Slope | None = None
    starts: dict[str, int] = field(default_factory=dict)
    own_levels: bool | None = False
    scale: bool | None = None

    @property
    def kind(self) -> TermKind:
        """Its hyperparameters and parts."""
        return kind_of(self.function, len(self.axes), self.type, self.scale)

    @property
    def lengths(self) -> list[int]:
        """The length of each axis."""
        return [len(axis.ids) for axis in self.axes]

    @cached_property
    def levels(self) -> Levels:
        """Every combination of the axes, with the last varying fastest."""
        if len(self.axes) == 1:
            return self.axes[0]
        # Given as codes, so that age bands are not sorted as text.
        grid = np.indices(self.lengths).reshape(len(self.axes), -1)
        ids = pd.MultiIndex([axis.ids for axis in self.axes], grid, names=[axis.ids.name for axis in self.axes])
        return Levels(ids, np.asarray(np.ravel_multi_index([axis.codes for axis in self.axes], self.lengths)))

    def design(self, rows: Array) -> sparse.csr_array:
        """Return the matrix that takes the term's levels to these rows' predictors."""
        values = np.ones(len(rows)) if self.slope is None else self.slope.values[rows]
        places = np.arange(len(rows)), self.levels.codes[rows]
        return sparse.csr_array((values, places), shape=(len(rows), len(self.levels.ids)))


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws, with chain and draw as the first two axes.

    Attributes
    ----------
    names, parameters
        The fixed effects, and then the hyperparameters.
    field : ndarray
        Every part of every latent term, side by side.
    covariates : ndarray
        The fixed effects' columns, with a row for each row of the data.
    terms : dict
        The latent terms, by their names as written.
    pointwise : ndarray, optional
        Each row's share of the criteria by quadrature, as `criteria.Pointwise` lists them, if Laplace worked that out.
    """

    names: list[str]
    parameters: Array
    field: Array
    covariates: Array
    terms: dict[str, Term]
    pointwise: Array | None = None

    def __post_init__(self) -> None:
        for values in (self.parameters, self.field, self.covariates):
            values.flags.writeable = False

    @property
    def fixed_names(self) -> list[str]:
        """The names of the fixed effects."""
        return self.names[: self.covariates.shape[1]]

    @property
    def row_terms(self) -> dict[str, Term]:
        """The terms that make up a row's predictor."""
        return {name: term for name, term in self.terms.items() if name != BASELINE and term.function not in LABELS}

    @property
    def dispersion(self) -> Any:
        """The negative binomial's dispersion, shaped to go with draws of a predictor, or 0 in other families."""
        own = DISPERSION in self.names[self.covariates.shape[1] :]
        return self.parameters[..., [self.names.index(DISPERSION)]] if own else 0.0

    def hyperparameters(self, term: str) -> Values:
        """Return a term's hyperparameters by their short names, with the chains joined."""
        shorts = self.terms[term].kind.hyperparameters
        return {short: self.parameters[..., self.names.index(f"{term}.{short}")].ravel() for short in shorts}

    def chunks(self, length: int, small: bool = False) -> Iterator[Array]:
        """Split `range(length)` into pieces whose draws take little memory, or if `small` fit the processor's cache."""
        step = max(1, CHUNK_VALUES // self.size)
        step = min(step, max(step // 32, 16)) if small else step
        return (np.arange(first, min(first + step, length)) for first in range(0, length, step))

    @property
    def size(self) -> int:
        """The number of draws in all the chains."""
        return self.parameters.shape[0] * self.parameters.shape[1]

    def thinned(self, most: int) -> "Posterior":
        """Return at most so many draws, evenly spaced, as one chain."""
        return self.subset(np.linspace(0, self.size - 1, min(most, self.size)).astype(int))

    def subset(self, chosen: Array) -> "Posterior":
        """Return some of the draws, numbered through the chains in turn, as one chain."""
        places = np.unravel_index(chosen, self.parameters.shape[:2])
        return replace(self, parameters=self.parameters[places][None], field=self.field[places][None])

    def effect(self, term: str, positions: Array, part: str | None = None) -> Array:
        """Return draws of a term, or of one part of it, at some of its levels."""
        starts = self.terms[term].starts
        total = np.zeros((*self.field.shape[:2], len(positions)))
        for start in starts.values() if part is None else [starts[part]]:
            if len(positions) and start + positions.max() >= self.field.shape[2]:  # the kernel would not notice
                raise IndexError(f"The draws of {term} are incomplete.")
            add_columns(total, self.field, start + positions)
        return total

    def predictor(self, rows: Array) -> Array:
        """Return draws of the linear predictor at some rows of the data, without the exposure."""
        total = self.parameters[..., : self.covariates.shape[1]] @ self.covariates[rows].T
        for name, term in self.row_terms.items():
            effect = self.effect(name, term.levels.codes[rows])
            total += effect if term.slope is None else effect * term.slope.values[rows]
        return total

    def mean_predictor(self, rows: Array) -> Array:
        """Return draws of the predictor's average over some rows, without working it out for each."""
        total = self.parameters[..., : self.covariates.shape[1]] @ self.covariates[rows].mean(axis=0)
        for name, term in self.row_terms.items():
            total += self.effect(name, np.arange(len(term.levels.ids))) @ term.design(rows).mean(axis=0)
        return total
