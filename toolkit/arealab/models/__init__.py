"""The fitters: each turns a table into the engine's arrays, runs it, checks the draws and makes a `Fit`.

The package may import `engine`, `inputs`, `explore` and `results`. Inside it, each part may import those before it:

priors.py, hyperparameters.py
    The prior distributions, and which parameters each one suits.
runs
    Options, progress, checkpoints, and `al.fit_by`.
latent
    `al.fit`: formulas, terms and survey weights.
panels.py
    The full grid of areas, groups and times that MSTCAR and Potts need.
cox, mstcar, potts
    One fitter each. They do not import one another.
"""
