import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, special, stats

import oracles
from arealab.engine.latent.families import FAMILIES
from arealab.engine.latent.gaussian import Gaussian, color
from arealab.engine.latent.intrinsic import IntrinsicField
from arealab.engine.latent.likelihoods import Derivatives, values_and_gradients
from arealab.engine.latent.model import LatentModel
from arealab.engine.latent.quadratic_expansion import quadratic_at
from arealab.engine.linalg import cholesky, cholesky_batch
from arealab.engine.linalg.selected_inversion import selected_inverse


@given(st.integers(1, 70), st.floats(0, 0.3), st.sampled_from([1, 3, 20]), st.integers(0, 999))
def test_factor_solves_and_inverse_match_dense_algebra(size, density, vectors, seed):
    rng = np.random.default_rng(seed)
    half = rng.normal(size=(size, size)) * (rng.random((size, size)) < density)
    half[0] = rng.normal(size=size)  # a dense row, like an intercept's
    matrix = half + half.T
    matrix += np.diag(np.abs(matrix).sum(axis=1) + 1)
    pattern = cholesky.analyze(sparse.csr_array(matrix))
    factor = cholesky.lay_out(pattern, sparse.csr_array(matrix))
    assert cholesky.factorize(pattern, factor) == pytest.approx(np.linalg.slogdet(matrix)[1])

    inverse = np.linalg.inv(matrix[np.ix_(pattern.order, pattern.order)])
    right = rng.normal(size=(vectors, size))
    solved = right.copy()
    cholesky.solve_lower(pattern, factor, solved)
    cholesky.solve_upper(pattern, factor, solved)
    np.testing.assert_allclose(solved, right @ inverse, atol=1e-10)
    columns = np.repeat(np.arange(size), np.diff(pattern.starts))
    np.testing.assert_allclose(selected_inverse(pattern, factor), inverse[pattern.rows, columns], atol=1e-10)


def test_an_indefinite_matrix_gives_nan():
    matrix = sparse.csr_array([[1.0, 2], [2, 1]])
    pattern = cholesky.analyze(matrix)
    assert np.isnan(cholesky.factorize(pattern, cholesky.lay_out(pattern, matrix)))


@pytest.mark.parametrize("strength", [1, 1e7])
def test_two_intrinsic_terms_match_the_dense_constrained_gaussian(strength):
    """Before the constraints this precision is singular, and one component has no data at all."""
    rng = np.random.default_rng(1)
    space, time = (IntrinsicField(sparse.csr_array(oracles.paths(*lengths)[0])) for lengths in ((4, 3, 1, 2), (5,)))
    design = np.hstack([np.ones((30, 1)), np.eye(10)[rng.integers(0, 8, 30)], np.eye(5)[rng.integers(0, 5, 30)]])
    blocks = [np.eye(1) / 1000, space.structure.toarray(), time.structure.toarray()]
    matrices = [linalg.block_diag(*(block * (at == own) for at, block in enumerate(blocks))) for own in range(3)]
    constraints = linalg.block_diag(np.zeros((0, 1)), space.constraints.toarray(), time.constraints.toarray())
    model = LatentModel(
        design=sparse.csr_array(design),
        likelihood=None,
        matrices=[sparse.csr_array(matrix) for matrix in matrices],
        weights=lambda theta, _: (np.exp([0, *theta]), 0.0),
        constraints=sparse.csr_array(constraints),
        grounds=np.concatenate([space.grounds + 1, time.grounds + 11]),
        start=np.zeros(2),
        steps=np.ones(2),
    )
    curvature, target = strength * rng.uniform(0.5, 2, 30), design @ rng.normal(size=16)
    quadratic = quadratic_at(model, target, Derivatives(np.zeros(30), np.zeros(30), curvature))
    free, gaps = linalg.null_space(constraints), []
    for theta in rng.normal(size=(3, 2)):
        gaussian = Gaussian(model, quadratic, theta)
        prior = np.tensordot(np.exp([0, *theta]), matrices, axes=1)
        precision = free.T @ (prior + design.T * curvature @ design) @ free
        covariance = free @ np.linalg.inv(precision) @ free.T
        mean = free @ np.linalg.solve(precision, free.T @ design.T @ (curvature * target))
        root = model.read_out(color(gaussian.root, np.eye(16)))
        np.testing.assert_allclose(model.read_out(gaussian.mean[None])[0], mean, atol=1e-6)
        np.testing.assert_allclose(root.T @ root, covariance, atol=1e-6)
        np.testing.assert_allclose(gaussian.predictor_variances(), np.diag(design @ covariance @ design.T), rtol=1e-5)
        energy = curvature @ (design @ mean - target) ** 2 + mean @ prior @ mean + theta @ theta
        gaps.append(gaussian.log_posterior + (energy + np.linalg.slogdet(precision)[1]) / 2)
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize(("lengths", "scales"), [((2, 3, 1), [0.25, 0.409337, 1]), ((4,), [0.572822])])
def test_scaling_factors(lengths, scales):
    field = IntrinsicField(sparse.csr_array(oracles.paths(*lengths)[0]))
    np.testing.assert_allclose(field.scales, scales, atol=1e-6)


def test_intrinsic_field_matches_the_pseudo_inverse():
    adjacency, members = oracles.paths(6, 1, 3, 2)
    adjacency[0, 4] = adjacency[4, 0] = 1
    field, covariance = IntrinsicField(sparse.csr_array(adjacency)), oracles.besag_covariance(adjacency, members)
    np.testing.assert_allclose(field.variances, np.diag(covariance))
    phis = np.array([1e-3, 0.1, 0.5, 0.9, 1 - 1e-5])
    found = field.mixing_distances(np.array(phis))
    np.testing.assert_allclose(found, oracles.mixing_distance(covariance, phis), rtol=1e-5)
    draws = field.draw(50_000, np.random.default_rng(1))
    noise = np.sqrt((covariance**2 + np.outer(*[np.diag(covariance)] * 2)) / len(draws))
    assert np.abs((np.cov(draws.T) - covariance) / noise).max() < 4.5


@settings(max_examples=200)
@given(
    st.sampled_from(["poisson", "negative-binomial", "binomial"]),  # the log-binomial is in test_coupled.py
    st.integers(0, 30),
    st.sampled_from([0, 1, 9, 500, np.inf]),
    st.floats(-6, 1.5),
    st.sampled_from([1e-3, 0.2, 3]),
)
def test_likelihoods_match_scipy(family, lower, width, predictor, dispersion):
    likelihood = FAMILIES[family].likelihood(*np.array([[lower], [lower + width], [40.0]])).dispersed(dispersion)

    def exact(at):
        law = {
            "binomial": stats.binom(40, 1 / (1 + np.exp(-at))),
            "poisson": stats.poisson(40 * np.exp(at)),
            "negative-binomial": stats.nbinom(1 / dispersion, 1 / (1 + dispersion * 40 * np.exp(at))),
        }[family]
        return special.logsumexp(law.logpmf(np.arange(lower, min(lower + width, 20_000) + 1)))

    value, gradient, curvature = (part[0] for part in likelihood.expand(np.array([predictor])))
    below, here, above = (exact(predictor + step) for step in (-1e-3, 0, 1e-3))
    assert value + likelihood.constants()[0] == pytest.approx(here, abs=1e-9)
    assert gradient == pytest.approx((above - below) / 2e-3, rel=1e-4, abs=1e-4)
    quick = np.ravel(values_and_gradients(likelihood, np.array([predictor])))
    assert quick == pytest.approx([value, gradient], abs=1e-9)
    assert curvature == pytest.approx((2 * here - above - below) / 1e-6, rel=1e-3, abs=1e-3)


def test_the_negative_binomial_becomes_the_poisson():
    rows, predictor = np.array([[0, 7, 1e7], [0, 7, 1e7], [3, 5, 1e7]]), np.array([0.2, -0.1, 1e-4])
    limit = FAMILIES["negative-binomial"].likelihood(*rows).dispersed(1e-16).expand(predictor)
    np.testing.assert_allclose(limit, FAMILIES["poisson"].likelihood(*rows).expand(predictor), rtol=1e-6)


@given(st.integers(1, 30), st.integers(0, 2**31), st.sampled_from([4, 12]))
def test_a_batch_of_factors_equals_dense_algebra(size, seed, count):
    rng = np.random.default_rng(seed)
    root = sparse.random_array((size, size), density=0.15, rng=rng)
    fixed, scaled = root @ root.T + sparse.eye_array(size), sparse.diags_array(rng.random(size))
    pattern, scales, vectors = cholesky.analyze(fixed), rng.exponential(5, count), rng.normal(size=(size, count))
    values = (cholesky.lay_out(pattern, matrix) for matrix in (fixed, scaled))
    factors, log_determinants = cholesky_batch.factorize_batch(pattern, *values, scales)
    solved = vectors[pattern.order]
    cholesky_batch.solve_lower_batch(pattern, factors, solved)
    cholesky_batch.solve_upper_batch(pattern, factors, solved)
    dense = fixed.toarray() + scales[:, None, None] * scaled.toarray()
    np.testing.assert_allclose(log_determinants, np.linalg.slogdet(dense)[1], atol=1e-9)
    np.testing.assert_allclose(solved[pattern.place].T, np.linalg.solve(dense, vectors.T[..., None])[..., 0], atol=1e-9)
