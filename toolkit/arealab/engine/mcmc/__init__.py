"""Exact sampling of a latent Gaussian model. It may import `linalg`, `latent` and `laplace`, where chains start.

`sampler.py` has the updates. `chains.py`, `recording.py` and `convergence.py` run, store and check the chains of any
sampler, MSTCAR's and Potts's too.
"""
