"""The latent terms. Each is a sum of independent parts, and each part is a scaled Gaussian field."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..engine.intrinsic import IntrinsicField
from .priors import PC, PCMixing, Prior

UNSTRUCTURED, STRUCTURED = "unstructured", "structured"
DEFAULT_PRIORS: dict[str, Prior] = {"sd": PC(1, 0.01), "phi": PCMixing(0.5, 0.5)}


class TermKind(NamedTuple):
    """A term's hyperparameters, its parts, and the variance that the first give to each of the second."""

    hyperparameters: tuple[str, ...]
    parts: tuple[str, ...]
    variances: Callable[..., tuple[float, ...]]

    @property
    def spatial(self) -> bool:
        """Whether the term needs a graph."""
        return STRUCTURED in self.parts


TERMS = {
    "iid": TermKind(("sd",), (UNSTRUCTURED,), lambda sd: (sd**2,)),
    "besag": TermKind(("sd",), (STRUCTURED,), lambda sd: (sd**2,)),
    # Held as two added parts, BYM2 stays well conditioned as phi nears 0 or 1.
    "bym2": TermKind(("sd", "phi"), (UNSTRUCTURED, STRUCTURED), lambda sd, phi: (sd**2 * (1 - phi), sd**2 * phi)),
}


class Structure(NamedTuple):
    """A part's precision at unit variance, its rank, its constraints, and the nodes that ground it."""

    matrix: sparse.sparray
    rank: int
    constraints: sparse.sparray
    grounds: np.ndarray


def independent(variances: np.ndarray) -> Structure:
    """Return the structure of independent values."""
    size = len(variances)
    return Structure(sparse.diags_array(1 / variances), size, sparse.csr_array((0, size)), np.zeros(0, int))


def intrinsic(field: IntrinsicField) -> Structure:
    """Return the structure of a scaled Besag field."""
    return Structure(field.structure, field.rank, field.constraints, field.grounds)
