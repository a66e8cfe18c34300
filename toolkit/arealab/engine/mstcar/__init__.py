"""The multivariate space-time CAR model of Quick, Waller and Casper (2017), and two samplers for it.

For area i, year t and group k, the count has log-rate θ ~ N(x′β_kt + Z, τ_k²). The field Z has precision R ⊗ Σ⁻¹, where
R = D − W is the graph's structure matrix, and sums to zero in each connected part of the map. Σ is the covariance of z₁
= v₁, z_t = ρ ∘ z_(t−1) + √(1 − ρ²) ∘ v_t. The innovations are v_t ~ N(0, G_t), with G_t ~ InvWishart(G, ν) and G ~
Wishart. In the smooth structure the matrix logarithm of G_t is a random walk instead, as `coordinates.py` says.

Arrays over cells have a row for each area, and a *column* for each year and group, with the groups varying fastest.
`chain.py` lists the updates of a sweep. Of the other rooms, this one may import `linalg` and `latent`.
"""
