"""Varying coefficients with Potts selection (Lee, 2020), our model that links the years, and two samplers.

For area i and year t the predictor is η = f′δ + Σ_j x_j β_j + a_i + ψ_t. The level a_i is the intercept plus a Leroux
effect that sums to zero, and ψ is AR(1). Each β has a class γ: 0 means exactly zero, and g means N(α_g, σ_g²). Our
`switch.py` can turn all of a covariate's positive or negative classes off, and `windows.py` can confine a class to some
years.

A *map* is a set of classes that follow one Potts model, with its own θ, α and σ. Each covariate has a map for each
*period*. In Lee's model that is one year. In the linked model it is all the years, with a class for each area and year.
If coefficients are constant it is all the years, with one class for each area.

Arrays over cells are by year and area. Covariates come scaled to an sd of 1. Every hyperparameter but α is held as a
normal score, with its prior's quantile function as a table. `chain.py` lists the updates of a sweep. Of the other
rooms, this one may import `linalg` and `latent`.
"""
