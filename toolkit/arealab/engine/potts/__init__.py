"""Varying coefficients with Potts selection (Lee, 2020), and two samplers for them.

For area i and year t the predictor is η = f′δ + Σ_j x_j β_j + a_i + ψ_t. The level a_i is the intercept plus a Leroux
effect that sums to zero, and ψ is AR(1). Each β has a class γ: 0 means exactly zero, and g means N(α_g, σ_g²). For each
covariate and *period*, which is one year or all of them, the classes follow a Potts model with its own θ, α and σ.

Arrays over cells are by year and area. Covariates come scaled to an sd of 1. Every hyperparameter but α is held as a
normal score, with its prior's quantile function as a table. `chain.py` lists the updates of a sweep. Of the other
rooms, this one may import `linalg` and `latent`.
"""
