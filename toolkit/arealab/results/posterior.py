"""Draws with names, and the predictor that they imply."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..engine.compiled import Array

CHUNK_VALUES = 2_000_000


class Levels(NamedTuple):
    """Distinct ids, and the position among them of each row of the data."""

    ids: pd.Index
    codes: Array


class Term(NamedTuple):
    """A latent term's levels, and where each of its parts starts in the field."""

    levels: Levels
    starts: dict[str, int]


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
    """

    names: list[str]
    parameters: Array
    field: Array
    covariates: Array
    terms: dict[str, Term]

    def __post_init__(self) -> None:
        for values in (self.parameters, self.field, self.covariates):
            values.flags.writeable = False

    @property
    def fixed_names(self) -> list[str]:
        """The names of the fixed effects."""
        return self.names[: self.covariates.shape[1]]

    def chunks(self, length: int) -> Iterator[Array]:
        """Split `range(length)` into pieces whose draws take little memory."""
        step = max(1, CHUNK_VALUES // (self.parameters.shape[0] * self.parameters.shape[1]))
        return (np.arange(first, min(first + step, length)) for first in range(0, length, step))

    def effect(self, term: str, positions: Array, part: str | None = None) -> Array:
        """Return draws of a term, or of one part of it, at some of its levels."""
        starts = self.terms[term].starts
        total = np.zeros((*self.field.shape[:2], len(positions)))
        for start in starts.values() if part is None else [starts[part]]:
            total += np.take(self.field, start + positions, axis=2)
        return total

    def predictor(self, rows: Array) -> Array:
        """Return draws of the linear predictor at some rows of the data, without the exposure."""
        total = self.parameters[..., : self.covariates.shape[1]] @ self.covariates[rows].T
        for name, term in self.terms.items():
            total += self.effect(name, term.levels.codes[rows])
        return total
