"""`al.fit`: from a formula and a table to a latent Gaussian model, and on to a `Fit`.

Start at `fitting.py`. It may import `runs`.
"""
