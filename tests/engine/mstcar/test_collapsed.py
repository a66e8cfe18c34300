"""The pieces of the update that integrates the field out, against dense algebra and finite differences."""

import numpy as np
import pytest
from scipy import stats

from arealab.engine.mstcar.collapsed import log_posterior
from arealab.engine.mstcar.eigenbasis import PseudoData, compress, draw_pseudo_data, find_eigenbasis
from arealab.engine.mstcar.model import STRUCTURES
from mstcar_oracle import PARTS, STRUCTURE, chain_at_the_truth, loadings


def test_the_basis_makes_the_prior_and_the_weights_diagonal():
    chain = chain_at_the_truth(np.random.default_rng(1))
    vectors, weights, values, starts, tops = find_eigenbasis(chain.model, chain.cells.curvature)
    np.testing.assert_allclose(vectors.T @ STRUCTURE @ vectors, np.eye(7), atol=1e-6)
    np.testing.assert_allclose(vectors.T * weights @ vectors, np.diag(values), atol=1e-6)
    np.testing.assert_allclose([vectors[part].sum(axis=0) for part in PARTS], 0, atol=1e-6)
    assert (np.repeat(tops, np.diff(starts)) >= values).all()


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(("groups", "years"), [(3, 4), (1, 3), (2, 1)])
def test_the_gradient_is_the_densitys_own(structure, groups, years):
    rng = np.random.default_rng(2)
    chain = chain_at_the_truth(rng, structure, groups=groups, years=years)
    coordinates, state = chain.coordinates, chain.state
    data = draw_pseudo_data(chain.model, chain.cells, find_eigenbasis(chain.model, chain.cells.curvature), rng)[1]
    coordinates.center(rng.uniform(10, 1000, coordinates.size))
    vector = coordinates.vector(state)
    np.testing.assert_allclose(coordinates.point(vector, state.rho).covariances, state.covariances, atol=1e-12)

    def value(at):
        return log_posterior(coordinates, data, state.rho, at)[0]

    differences = [(value(vector + step) - value(vector - step)) / 2e-5 for step in 1e-5 * np.eye(len(vector))]
    np.testing.assert_allclose(log_posterior(coordinates, data, state.rho, vector)[1], differences, 1e-5, 1e-6)


def test_the_likelihood_is_that_of_dense_gaussians_even_when_compressed():
    rng = np.random.default_rng(3)
    chain = chain_at_the_truth(rng)
    coordinates, rho, counts = chain.coordinates, chain.state.rho, np.array([30, 2])
    vars(chain.model)["rank"] = 32
    data = PseudoData(rng.normal(0, 3, (6, 32)), rng.uniform(1, 20, (6, 2)), np.array([0, 30, 32]), counts)
    assert compress(data).linear.shape == (6, 8)

    def gap(vector):
        point, precisions = coordinates.point(vector, rho), np.repeat(data.precisions, counts, axis=1).T
        root = loadings(point.covariances, point.rho)
        dense = sum(
            stats.multivariate_normal.logpdf(linear / own, cov=root @ root.T + np.diag(1 / own))
            for linear, own in zip(data.linear.T, precisions, strict=True)
        )
        return log_posterior(coordinates, compress(data), rho, vector)[0] - coordinates.log_prior(point) - dense

    assert np.ptp([gap(rng.normal(0, 0.7, coordinates.size)) for _ in range(4)]) < 1e-8
