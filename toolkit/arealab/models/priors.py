"""Prior distributions.

The engine works with normal scores t ~ N(0, 1), so all that a hyperparameter's prior has to supply
is `from_score`: its own quantile at the probability Φ(t).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, special

from ..engine.compiled import Array
from ..engine.latent.intrinsic import IntrinsicField
from ..errors import InputError, require_between, require_whole

if TYPE_CHECKING:
    from libpysal.graph import Graph


class Prior(ABC):
    """A distribution for one parameter."""

    @abstractmethod
    def from_score(self, score: Any) -> Array:
        """Return the quantile at the probability Φ(score)."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value:g}' for name, value in vars(self).items())})"

    def quantile(self, probability: ArrayLike) -> Array:
        """Return the value that the parameter is below with this probability."""
        return self.from_score(special.ndtri(probability))

    def sample(self, size: int, seed: int | None = None) -> Array:
        """Return independent draws from the prior."""
        require_whole("size", size, 0)
        return self.from_score(np.random.default_rng(seed).standard_normal(size))


def _require_positive(prior: Prior, *names: str) -> None:
    for name in names:
        require_between(f"{type(prior).__name__}'s {name}", getattr(prior, name), 0, np.inf)


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """A normal prior on a fixed effect.

    Parameters
    ----------
    mean, sd : float
        On the scale of the link.
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        require_between("Normal's mean", self.mean, -np.inf, np.inf)
        _require_positive(self, "sd")

    def from_score(self, score: Any) -> Array:
        """Return the quantile at the probability Φ(score)."""
        return self.mean + self.sd * np.asarray(score)


@dataclass(frozen=True, repr=False)
class PC(Prior):
    """The penalized-complexity prior on an sd: exponential, with P(sd > u) = alpha.

    Parameters
    ----------
    u : float
        An upper bound for plausible sds, on the scale of the link.
    alpha : float
        The probability that the sd is larger still.
    """

    u: float
    alpha: float

    def __post_init__(self) -> None:
        _require_positive(self, "u")
        require_between("PC's alpha", self.alpha, 0, 1)

    def from_score(self, score: Any) -> Array:
        """Return the quantile at the probability Φ(score)."""
        return special.log_ndtr(-score) * self.u / np.log(self.alpha)


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """A half-normal prior on an sd.

    Parameters
    ----------
    sd : float
        The sd of the normal before it is folded.
    """

    sd: float

    def __post_init__(self) -> None:
        _require_positive(self, "sd")

    def from_score(self, score: Any) -> Array:
        """Return the quantile at the probability Φ(score)."""
        return -self.sd * special.ndtri_exp(special.log_ndtr(-score) - np.log(2))


@dataclass(frozen=True, repr=False)
class Flat(Prior):
    """A flat prior on an sd, as many published analyses use.

    Parameters
    ----------
    upper : float
        Where the prior ends, far beyond any sd on the scale of the link. A fit warns if that end matters.
    """

    upper: float = 100

    def __post_init__(self) -> None:
        _require_positive(self, "upper")

    def from_score(self, score: Any) -> Array:
        """Return the quantile at the probability Φ(score)."""
        return self.upper * special.ndtr(score)


@dataclass(frozen=True, repr=False)
class InverseGamma(Prior):
    """An inverse-gamma prior on the *variance*. It is given for an sd, and its quantiles are the sd's.

    Parameters
    ----------
    shape, scale : float
        The same as a gamma prior on the precision with this shape, and `scale` as its rate.
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        _require_positive(self, "shape", "scale")

    def from_score(self, score: Any) -> Array:
        """Return the quantile at the probability Φ(score)."""
        tail = special.ndtr(-np.abs(score))  # the nearer tail keeps its precision
        gamma = np.where(score > 0, special.gammaincinv(self.shape, tail), special.gammainccinv(self.shape, tail))
        with np.errstate(divide="ignore", over="ignore"):
            return np.sqrt(self.scale / gamma)


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """A beta prior on phi or rho. For the rho of `ar1` it is stretched to run from -1 to 1.

    Parameters
    ----------
    a, b : float
        Its mean is a / (a + b), and `Beta(1, 1)` is uniform.
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        _require_positive(self, "a", "b")

    def from_score(self, score: Any) -> Array:
        """Return the quantile at the probability Φ(score)."""
        tail = special.ndtr(-np.abs(score))
        if np.ndim(score) == 0:  # a fast path for scalars, which every MCMC step uses
            return (special.betaincinv if score < 0 else special.betainccinv)(self.a, self.b, tail)
        return np.where(score < 0, special.betaincinv(self.a, self.b, tail), special.betainccinv(self.a, self.b, tail))


@dataclass(frozen=True, repr=False)
class Wishart(Prior):
    """A Wishart prior on a matrix, whose mean is `df` times `scale`.

    Parameters
    ----------
    df : float
        The degrees of freedom: more than the size of the matrix less 1. The fewer, the vaguer.
    scale : float or matrix
        Symmetric and positive definite. A number stands for that multiple of the identity.
    """

    df: float
    scale: Any

    def __post_init__(self) -> None:
        _require_positive(self, "df")
        if np.isscalar(self.scale):
            _require_positive(self, "scale")
            return
        try:
            matrix = np.array(self.scale, float)
            fine = matrix.ndim == 2 and np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix).min() > 0
        except (ValueError, TypeError):
            fine = False
        if not fine:
            raise InputError("Wishart's scale must be a positive number, or a symmetric, positive definite matrix.")
        object.__setattr__(self, "scale", tuple(map(tuple, matrix.tolist())))

    def __repr__(self) -> str:
        return f"Wishart(df={self.df:g}, scale={self.scale})"

    def from_score(self, score: Any) -> Array:
        """Refuse: a matrix has no quantiles."""
        raise InputError("A Wishart prior is on a matrix, which has no quantiles. Draw from scipy.stats.wishart.")

    def matrix(self, size: int) -> Array:
        """Return the scale for a matrix of this size, or say why the prior does not suit it."""
        scale = np.eye(size) * self.scale if np.ndim(self.scale) == 0 else np.array(self.scale)
        if len(scale) != size or self.df <= size - 1:
            raise InputError(
                f"{self!r} does not suit {size} groups. It needs df above {size - 1}, and as its scale a number or "
                f"a {size} × {size} matrix."
            )
        return scale


@dataclass(frozen=True, repr=False)
class LKJ(Prior):
    """The prior of Lewandowski, Kurowicka and Joe (2009) on the correlations between groups.

    Parameters
    ----------
    eta : float
        At 1, every correlation matrix is equally likely. Larger values favor correlations near 0.
    """

    eta: float

    def __post_init__(self) -> None:
        _require_positive(self, "eta")

    def from_score(self, score: Any) -> Array:
        """Refuse: a matrix has no quantiles."""
        raise InputError("An LKJ prior is on a matrix, which has no quantiles.")


@dataclass(frozen=True, repr=False)
class PCMixing(Prior):
    """The penalized-complexity prior on BYM2's phi, with nominally P(phi < u) = alpha.

    As in R-INLA it is cut at logit(phi) = 12 and renormalized, so the actual probability is higher
    than `alpha`. It depends on the map: `on(graph)` gives the distribution itself.

    Parameters
    ----------
    u : float
        A share of the variance that is spatial, between 0 and 1.
    alpha : float
        The nominal probability that phi is below it.
    """

    u: float
    alpha: float

    def __post_init__(self) -> None:
        require_between("PCMixing's u", self.u, 0, 1)
        require_between("PCMixing's alpha", self.alpha, 0, 1)

    def from_score(self, score: Any) -> Array:
        """Refuse: there is no distribution until there is a map."""
        raise InputError("PCMixing depends on the map. Use PCMixing(u, alpha).on(graph).")

    def on(self, graph: "Graph") -> "MixingOnMap":
        """Return this prior on one map, with `quantile`, `sample` and `probability_below`."""
        from ..inputs.graphs.neighbors import adjacency  # slow to import, and seldom needed here

        return MixingOnMap(self, IntrinsicField(adjacency(graph).matrix))


class MixingOnMap(Prior):
    """`PCMixing` on one map: the distance d(phi) from the base model is exponential, truncated at `CUT`."""

    LOWEST, CUT = -10, 12

    def __init__(self, prior: PCMixing, field: IntrinsicField) -> None:
        if len(field.grounds) == 0:
            raise InputError("No area in the graph has a neighbor, so phi has no meaning. Check the graph, or use iid.")
        self.nominal = prior
        knots = np.linspace(self.LOWEST, self.CUT, 34)
        log_distances = np.log(field.mixing_distances(special.expit(knots)))
        logits = np.linspace(self.LOWEST, self.CUT, 4000)
        log_distances = interpolate.CubicSpline(knots, log_distances)(logits)
        # Below the table, d is proportional to phi.
        self._logits = np.append(self.LOWEST - 50, logits)
        self._log_distances = np.append(log_distances[0] - 50, log_distances)
        self._rate = -np.log1p(-prior.alpha) / self._distance(prior.u)
        self._kept = -np.expm1(-self._rate * np.exp(log_distances[-1]))

    def __repr__(self) -> str:
        return repr(self.nominal)

    def _distance(self, phi: ArrayLike) -> Array:
        return np.exp(np.interp(special.logit(phi), self._logits, self._log_distances))

    def probability_below(self, phi: ArrayLike) -> Array:
        """Return the actual prior probability that phi is below a value."""
        return -np.expm1(-self._rate * self._distance(phi)) / self._kept

    def from_score(self, score: Any) -> Array:
        """Return the quantile at the probability Φ(score)."""
        with np.errstate(divide="ignore"):
            log_distance = np.log(-np.log1p(-self._kept * special.ndtr(score)) / self._rate)
        return special.expit(np.interp(log_distance, self._log_distances, self._logits))
