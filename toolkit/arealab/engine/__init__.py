"""The latent Gaussian engine: arrays in, draws out. It imports nothing else of arealab."""
