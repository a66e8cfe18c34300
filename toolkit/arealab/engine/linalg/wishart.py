"""Wishart draws for stacks of matrices, which SciPy gives only one scale at a time."""

import numpy as np

from ..compiled import Array


def wishart(df: float, inverse_scale: Array, rng: np.random.Generator) -> Array:
    """Draw W ~ Wishart(df, S) for each S⁻¹ in a stack, by Bartlett's decomposition. Its mean is df · S."""
    size = inverse_scale.shape[-1]
    root, places = rng.standard_normal(inverse_scale.shape) * np.tri(size, k=-1), np.arange(size)
    root[..., places, places] = np.sqrt(rng.chisquare(df - places, inverse_scale.shape[:-1]))
    half = np.linalg.solve(np.linalg.cholesky(inverse_scale).mT, root)
    return half @ half.mT


def inverse_wishart(df: float, scale: Array, rng: np.random.Generator) -> Array:
    """Draw from InvWishart(scale, df) for each scale in a stack. Its mean is scale / (df − size − 1)."""
    return np.linalg.inv(wishart(df, scale, rng))
