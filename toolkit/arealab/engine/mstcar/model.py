"""What stays fixed while MSTCAR is sampled, and the state that moves."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..compiled import Array, summing_kernel
from ..latent.likelihoods import Likelihood

NONSEPARABLE, SEPARABLE, INDEPENDENT, SMOOTH = STRUCTURES = ("nonseparable", "separable", "independent", "smooth")


class Priors(NamedTuple):
    """β ~ N(means, sds²), τ² ~ IG(*tau2), ρ ~ Beta(*rho), G_t ~ InvWishart(G, nu) and G ~ Wishart(df, scale).

    The smooth structure has no use for nu. The sd of its walk is exponential, with the rate `walk_rate`.
    """

    means: Array
    sds: Array
    tau2: tuple[float, float]
    rho: tuple[float, float]
    nu: float
    df: float
    scale: Array
    walk_rate: float


class Map(NamedTuple):
    """Each area's neighbors, its entry on the diagonal of R, and its connected part; and the size of each part."""

    starts: Array
    neighbors: Array
    degrees: Array
    parts: Array
    sizes: Array


@dataclass(frozen=True, eq=False)
class Model:
    """The data and the priors.

    Attributes
    ----------
    adjacency : sparse array
        W.
    likelihood : Likelihood
        With a row for every cell. One that has no count has a size of 0.
    covariates : ndarray
        By covariate, area and column. The first is the intercept's.
    groups, structure, priors
        K, one of `STRUCTURES`, and the priors.
    fixed_rho : ndarray, optional
        Each group's ρ, if it is not to be estimated.
    """

    adjacency: sparse.csr_array
    likelihood: Likelihood
    covariates: Array
    groups: int
    structure: str
    priors: Priors
    fixed_rho: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of areas and of columns."""
        return self.covariates.shape[1:]

    @property
    def years(self) -> int:
        """T."""
        return self.shape[1] // self.groups

    @property
    def estimates_rho(self) -> bool:
        """Whether ρ is unknown. With one year it has no part in the model."""
        return self.fixed_rho is None and self.years > 1

    @cached_property
    def map(self) -> Map:
        """The graph as the kernels read it. An island has R_ii = 1."""
        starts, neighbors = (np.asarray(each, np.int64) for each in (self.adjacency.indptr, self.adjacency.indices))
        parts = connected_components(self.adjacency, directed=False)[1].astype(np.int64)
        return Map(starts, neighbors, np.maximum(np.diff(starts), 1.0), parts, np.bincount(parts))

    @cached_property
    def rank(self) -> int:
        """The rank of R: each part loses one, but an island does not."""
        return int(self.shape[0] - np.sum(self.map.sizes > 1))

    @cached_property
    def _averages(self) -> sparse.csr_array:
        parts, sizes = self.map.parts, self.map.sizes
        return sparse.csr_array((((sizes > 1) / sizes)[parts], (parts, np.arange(len(parts)))))

    def part_means(self, values: Array) -> Array:
        """Return each part's mean of an array over cells, or 0 for an island, which has no constraint."""
        return self._averages @ values

    @cached_property
    def covariate_means(self) -> Array:
        """`part_means` of each covariate."""
        return np.array([self.part_means(values) for values in self.covariates])

    @cached_property
    def covariate_products(self) -> Array:
        """X′X, by column."""
        return np.einsum("pic,qic->cpq", self.covariates, self.covariates)

    @cached_property
    def covariate_structure(self) -> Array:
        """X′RX between each column and those `offset` after it, by offset, column, later and earlier covariate."""
        count, _, columns = self.covariates.shape
        structure = sparse.diags_array(self.map.degrees) - self.adjacency
        rough = np.array([structure @ values for values in self.covariates])
        result = np.zeros((2 * self.groups, columns, count, count))
        for offset in range(min(len(result), columns)):
            stop = columns - offset
            result[offset, :stop] = np.einsum("pic,qic->cpq", self.covariates[..., offset:], rough[..., :stop])
        return result

    def by_column(self, by_group: Array) -> Array:
        """Repeat a value for each group in every year."""
        return np.tile(by_group, self.years)


@dataclass
class State:
    """One point of the posterior.

    Attributes
    ----------
    log_rates, field : ndarray
        θ and Z.
    fixed, values : ndarray
        x′β and the log-likelihood of each cell, which follow from the rest and are kept up to date.
    coefficients : ndarray
        β, by column and covariate.
    tau2, rho : ndarray
        τ² and ρ, by group.
    covariances, scale : ndarray
        G_t by year, and G.
    walk_sd : ndarray
        One number, which only the smooth structure uses: the sd of the steps of its walk.
    """

    log_rates: Array
    field: Array
    fixed: Array
    values: Array
    coefficients: Array
    tau2: Array
    rho: Array
    covariances: Array
    scale: Array
    walk_sd: Array


@summing_kernel
def add_structure_row(graph: Map, field: Array, area: int, sign: float, result: Array) -> None:
    """Add ± one area's row of RZ to `result`."""
    degree, columns = sign * graph.degrees[area], field.shape[1]
    for column in range(columns):
        result[column] += degree * field[area, column]
    for place in range(graph.starts[area], graph.starts[area + 1]):
        neighbor = graph.neighbors[place]
        for column in range(columns):
            result[column] -= sign * field[neighbor, column]
