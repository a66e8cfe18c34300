"""The latent Gaussian model, which `al.fit` and `al.fit_cox` build. It may import `linalg`.

`model.py` defines it. `terms.py` lists the terms of a formula, and `families.py` the distributions of a count.
`gaussian.py` gives the Gaussian approximation to the field's posterior, on which both methods rest.
"""
