"""`al.fit_potts`: its input, priors and diagnostics.

It may import `runs` and `latent`, and samples with `engine.potts`.
"""
