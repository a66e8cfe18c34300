"""Nested Laplace approximation, in the manner of INLA. It may import `linalg` and `latent`.

`mode.py` finds the mode of the hyperparameters θ, and `integration.py` chooses points around it. At each point
`expectation_propagation.py` corrects the field's Gaussian for skew. `approximation.py` puts these together and draws.
"""
