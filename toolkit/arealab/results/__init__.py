"""`Fit`, the result of every Bayesian model, with its summaries, criteria and saved form.

Start at `fit.py`. A fit's draws are in `posterior.py` and its settings in `record.py`. The `*_fit.py` files are the
subclasses for particular models, and `strata.py` holds one fit for each stratum. `storage.py` saves and loads a fit.

The package may import `engine`, `inputs` and `explore`. It never imports `models`, so loading a fit needs no fitter.
"""
