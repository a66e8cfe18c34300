"""Exact sampling of a latent Gaussian model. It may import `linalg`, `latent`, `laplace` and `kronecker`.

`sampler.py` has the updates, and `proposals.py` their proposals for θ. `chains.py`, `recording.py` and `convergence.py`
run, store and check the chains of any sampler, MSTCAR's and Potts's too.
"""
