"""`al.fit_cox`, which is a latent Gaussian model for follow-up times. It may import `runs` and `latent`."""
