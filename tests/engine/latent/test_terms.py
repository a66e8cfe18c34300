"""With a Gaussian likelihood the engine is exact, so every term can be held to dense algebra to six digits."""

import numpy as np
import pytest
from scipy import sparse, special, stats

import arealab as al
import oracles
import term_oracles
from arealab.engine.latent import blocks, terms
from arealab.engine.latent.families import FAMILIES
from arealab.engine.latent.gaussian import Gaussian
from arealab.engine.latent.likelihoods import Derivatives
from arealab.engine.latent.prior_draws import draw_term
from arealab.engine.latent.quadratic_expansion import quadratic_at
from arealab.inputs.columns import covariates
from arealab.models.latent.assembly import Assembly
from arealab.models.latent.formula import parse
from arealab.models.latent.levels import locate
from term_oracles import PANEL

GRAPH = al.neighbors(oracles.edge_list(term_oracles.ADJACENCY))
SPATIAL, TEMPORAL = ["iid", "besag", "bym", "dean", "bym2", "leroux", "car"], ["rw1", "rw2", "ar1"]
WRITTEN = [
    *(f"{name}(area{option})" for name in SPATIAL for option in ("", ", by=sex", ", slope=t", ", by=year, slope=t")),
    *(f"{name}(year{option})" for name in TEMPORAL for option in ("", ", by=sex", ", by=area", ", slope=sex")),
    *(f"interaction(area, year, type={type})" for type in (1, 2, 3, 4, "'ar1'")),
    *(f"interaction(area, year, type={type}, scale=False)" for type in (2, 3, 4)),
    *(f"{name}, scale=False)" for name in ("besag(area", "bym2(area", "rw1(year", "rw2(year, by=sex")),
    "dean(area, scale=True)",
    *(f"{name}(area, by=cause, correlated=True)" for name in ("besag", "leroux", "bym2")),
    "besag(area, by=cause, correlated=True, scale=False)",
]


def worst_error(written):
    formula, rng = parse("y ~ " + " + ".join(written)), np.random.default_rng(1)
    geography = locate(formula.terms, PANEL, GRAPH, "area")
    assembly = Assembly(covariates.fixed_effects(formula.fixed, PANEL), geography, FAMILIES["poisson"], None)
    model = assembly.model_of(np.arange(len(PANEL)), None)
    curvature, target = rng.uniform(2, 20, len(PANEL)), rng.normal(size=len(PANEL))
    quadratic = quadratic_at(model, target, Derivatives(0 * target, 0 * target, curvature))
    errors, gaps = [], []
    for theta in 1.5 * rng.normal(size=(4, len(model.start))):
        gaussian, values = Gaussian(model, quadratic, theta), assembly.term_priors.values(theta)
        prior = 1000 + sum(term_oracles.covariance(term, values[term]) for term in written)
        gain = np.linalg.solve(prior + np.diag(1 / curvature), prior).T
        errors += [gaussian.predictor - gain @ target, gaussian.predictor_variances() - np.diag(gain) / curvature]
        evidence = stats.multivariate_normal(cov=prior + np.diag(1 / curvature)).logpdf(target)
        gaps.append(gaussian.log_posterior + theta @ theta / 2 - evidence)
    return max(np.abs(errors).max(), np.ptp(gaps))


@pytest.mark.parametrize("term", WRITTEN)
def test_mean_variances_and_evidence_match_dense_algebra(term):
    assert worst_error([term]) < 1e-6


def test_many_terms_at_once():
    written = ["bym2(area)", "rw2(year, by=sex)", "rw1(year)", "car(area, slope=t)", "interaction(area, year, type=4)"]
    assert worst_error(written) < 1e-6


def test_control_without_the_constraint_in_the_determinant_fails(monkeypatch):
    build = blocks.leroux

    def unconstrained(adjacency):
        block = build(adjacency)
        return block._replace(weigh=lambda at: (block.weigh(at)[0], block.weigh(at)[1] + np.log(1 - at["rho"])))

    monkeypatch.setattr(blocks, "leroux", unconstrained)
    assert worst_error(["leroux(area)"]) > 0.1


@pytest.mark.parametrize("build", [blocks.leroux, blocks.proper])
def test_the_interpolated_determinant_holds_at_the_ends_of_rho(build):
    block = build(sparse.csr_array(term_oracles.ADJACENCY))
    free, gaps = np.linalg.svd(np.ones((1, block.size)))[2][1:], []
    for rho in special.expit(np.linspace(-20, 16, 41)):
        weights, found = block.weigh({"rho": rho})
        precision = sum(weight * matrix.toarray() for weight, matrix in zip(weights, block.matrices, strict=True))
        gaps.append(found - np.linalg.slogdet(free @ precision @ free.T)[1])
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("function", [*SPATIAL, "rw1", "ar1"])
def test_prior_draws_have_the_right_covariance(function):
    column, length = ("area", term_oracles.AREAS) if function in SPATIAL else ("year", term_oracles.YEARS)
    values, count = {"sd": 0.7, "phi": 0.6, "rho": 0.8, "sd_spatial": 0.5, "sd_iid": 0.3}, 40_000
    fields = terms.Fields(sparse.csr_array(term_oracles.ADJACENCY))
    repeated = {name: np.full(count, value) for name, value in values.items()}
    draws = draw_term(terms.TERMS[function], fields, [length], repeated, np.random.default_rng(1))
    expected = term_oracles.covariance(f"{function}({column})", values, {column: np.arange(length)})
    noise = np.sqrt((expected**2 + np.outer(*[np.diag(expected)] * 2)) / count)
    assert np.abs((np.cov(draws.T) - expected) / noise).max() < 4.5
