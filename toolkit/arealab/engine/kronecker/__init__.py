"""A term of areas × times that is too big for one factorization. It may import `linalg`, `latent` and `laplace`.

Its prior is a Kronecker product. Where the data's curvature is nearly one too (`curvature.py`), it splits into a small
map for each time (`maps.py`). `gaussian.py` joins those to the rest of the model, and `mode.py` finds where MCMC
starts. The sampler's remainder holds whatever the split leaves out, so the draws are exact.

"Time" is the term's other axis, which may also be causes of death or age groups.
"""
