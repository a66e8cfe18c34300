"""The numerical core: arrays in, posterior draws out. It imports nothing else of arealab, and no pandas.

Each room may import those before it, except that `mstcar` and `potts` import only the first two.

linalg
    Sparse and banded Cholesky factorization, and products with the design matrix.
latent
    The latent Gaussian model: its terms, its families, and the Gaussian approximation to its posterior.
laplace
    The default method, nested Laplace approximation.
kronecker
    A large term of areas × times as one small map for each time, for MCMC to use.
mcmc
    The exact sampler for the same models, and the running and checking of chains.
mstcar, potts
    The samplers of those two models.

A *kernel* is a function that Numba compiles (`compiled.py`), once for each version of this package (`kernel_cache.py`).
"""
