"""`al.fit_mstcar`: its input, priors and diagnostics.

It may import `runs` and `latent`, and samples with `engine.mstcar`.
"""
