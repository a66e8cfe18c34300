"""A term that is split into maps must give the posterior that it has when whole. The map has two parts and islands."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import arealab as al
import oracles
import term_oracles
from arealab.engine.draws import Monitor
from arealab.engine.kronecker import gaussian, maps, mode
from arealab.engine.latent.families import FAMILIES
from arealab.engine.latent.model import NumericalError
from arealab.inputs.columns import covariates, validation
from arealab.models.latent import splitting
from arealab.models.latent.assembly import Assembly
from arealab.models.latent.formula import parse
from arealab.models.latent.levels import locate
from term_oracles import PANEL

GRAPH = al.neighbors(oracles.edge_list(term_oracles.ADJACENCY))
RNG = np.random.default_rng(1)
# Populations that are far from a product of an area's and a year's, so that the split leaves much to the remainder.
DATA = PANEL.assign(x=RNG.normal(size=len(PANEL)), n=RNG.choice([3, 10, 60], len(PANEL)))
DATA["y"] = RNG.poisson(DATA["n"] * np.exp(RNG.normal(0, 0.3, len(DATA))))
TYPE = "interaction(area, year, type={})".format
FORMS = [
    *([TYPE(type)] for type in (2, 3, 4, "'ar1'")),
    *(["bym2(area)", "rw1(year)", TYPE(type)] for type in (2, 3, 4, "'ar1'")),
    ["leroux(area)", "rw2(year, by=sex)", TYPE(1), TYPE("4, scale=False")],
    ["besag(area)", TYPE("3, slope=t")],
    ["iid(area)", "car(area, by=year)"],
    *([f"{name}(area, by=cause, correlated=True)"] for name in ("besag", "leroux", "bym2")),
    ["iid(area)", "besag(area, by=cause, correlated=True)"],
]


@pytest.fixture
def always_split(monkeypatch):
    monkeypatch.setattr(splitting, "LEAST_WORK", 0)


def expanded(written):
    formula = parse("y ~ x + " + " + ".join(written))
    geography = locate(formula.terms, DATA, GRAPH, "area")
    assembly = Assembly(covariates.fixed_effects(formula.fixed, DATA), geography, FAMILIES["poisson"], None, True)
    assert assembly.split.name == written[-1]
    model = assembly.latent_model(validation.observations(DATA, "y", "n", False))
    rng, predictor = np.random.default_rng(1), np.zeros(len(DATA))
    first = mode._newton(model, model.start, np.zeros(model.shape), predictor, predictor, Monitor().checkpoint)[0]
    return assembly, model, mode._deflated(first, rng, Monitor().checkpoint).expansion


def worst_error(written, monkeypatch):
    """With the quadratics as the likelihood, the density of z is Gaussian, and can be integrated by dense algebra."""
    monkeypatch.setattr(mode, "LOWEST", 0.7)  # so that even this map gets some directions of its own
    monkeypatch.setattr(gaussian, "remainder_at", lambda quadratic, *_: (0.0, 0 * quadratic.center))
    assembly, model, expansion = expanded(written)
    rows, design, quadratic = DATA.iloc[assembly.rows], assembly.reported_design(assembly.rows)[0], expansion.quadratic
    noise = np.diag(1 / quadratic.curvature)
    target = quadratic.center + expansion.offset + quadratic.gradient / quadratic.curvature
    errors, gaps = [], []
    for theta in np.random.default_rng(2).normal(size=(3, len(model.start))):
        at = gaussian.KroneckerGaussian(expansion, theta)
        points = np.vstack([np.zeros(model.size), np.eye(model.size)])
        fields, remainders, gradients = map(np.array, zip(*(at.evaluate(None, z) for z in points), strict=True))
        precision = np.eye(model.size) - (gradients[1:] - gradients[0])
        errors.append(remainders[1:] - remainders[0] - (gradients[0] + gradients[1:].diagonal()) / 2)
        predictors = model.read_out(fields) @ design.T
        mean, slopes = np.linalg.solve(precision, gradients[0]), predictors[1:] - predictors[0]
        log_integral = remainders[0] + (mean @ gradients[0] - np.linalg.slogdet(precision)[1]) / 2

        values = assembly.term_priors.values(theta)
        prior = 1000 * (1 + np.outer(rows["x"], rows["x"]))
        prior += sum(term_oracles.covariance(term, values[term], rows) for term in written)
        gain = np.linalg.solve(prior + noise, prior).T
        errors += [predictors[0] + mean @ slopes - gain @ target]
        errors += [slopes.T @ np.linalg.solve(precision, slopes) - gain @ noise]
        evidence = stats.multivariate_normal(cov=prior + noise).logpdf(target)
        gaps.append(at.log_posterior + log_integral + theta @ theta / 2 - evidence)
    return max(*(np.abs(each).max() for each in errors), np.ptp(gaps))


@pytest.mark.parametrize("written", FORMS, ids=" + ".join)
def test_mean_covariance_and_evidence_match_dense_algebra(written, always_split, monkeypatch):
    assert worst_error(written, monkeypatch) < 1e-6


def test_control_without_the_low_rank_determinant_fails(always_split, monkeypatch):
    add = maps.Maps._add_low_rank
    monkeypatch.setattr(maps.Maps, "_add_low_rank", lambda self: 0 * add(self))
    assert worst_error(["bym2(area)", "rw1(year)", TYPE(4)], monkeypatch) > 0.01


def test_a_wild_covariance_is_rejected_and_does_not_end_the_fit(always_split):
    expansion = expanded(["besag(area, by=cause, correlated=True)"])[2]
    rejected = 0
    for theta in np.random.default_rng(1).normal(0, 10, (40, 6)):
        try:
            with np.errstate(all="ignore"):
                gaussian.KroneckerGaussian(expansion, theta)
        except NumericalError as error:
            rejected += "singular" in str(error)
    assert rejected > 0


def test_the_gradient_is_that_of_the_remainder(always_split):
    _, model, expansion = expanded(["bym2(area)", TYPE(4)])
    at, (noise, step) = gaussian.KroneckerGaussian(expansion, model.start), RNG.normal(size=(2, model.size))
    below, above = (at.evaluate(model.likelihood, noise + sign * 1e-5 * step)[1] for sign in (-1, 1))
    assert at.evaluate(model.likelihood, noise)[2] @ step == pytest.approx((above - below) / 2e-5, rel=1e-5)


def excess_over_the_general_engine(formula, family, monkeypatch):
    """Return the worst gap between the two samplers' means, or their squares', in Monte Carlo errors."""
    hidden = DATA["y"] < 3
    data = DATA.assign(
        y=DATA["y"].mask(hidden | (DATA.index % 11 == 5)), y_max=np.where(hidden, 2, np.nan), most=5 * DATA["n"]
    )
    future = pd.DataFrame({"area": [0, 6, 9], "year": 7, "x": 0.0, "cause": [0, 1, 2]})
    options = {"trials": "most"} if family == "binomial" else {"exposure": "n"}
    moments = []
    for work in (np.inf, 0):
        monkeypatch.setattr(splitting, "LEAST_WORK", work)
        fit = al.fit(formula, data, GRAPH, family, method="mcmc", chains=1, draws=2000, seed=1, warn=False, **options)
        assert any("was split" in note for note in fit.notes) == (work == 0)
        ahead = fit._rows(future).posterior.predictor(np.arange(3))[0]
        draws = np.hstack([fit._posterior.parameters[0], fit._posterior.predictor(np.arange(len(data)))[0], ahead])
        center = moments[0][2] if moments else draws.mean(axis=0)
        values = np.hstack([draws, np.abs(draws - center)]).T[:, None]
        moments.append(
            (values.mean(axis=(1, 2)), values.var(axis=(1, 2)) / array_stats.ess(values, method="mean"), center)
        )
    (one, one_error, _), (other, other_error, _) = moments
    return np.max(np.abs(one - other) / np.sqrt(one_error + other_error))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "terms"),
    [
        ("poisson", "bym2(area) + rw1(year) + " + TYPE(4)),
        ("binomial", "besag(area) + " + TYPE(2)),
        ("negative-binomial", "iid(area) + " + TYPE(3)),
        ("poisson", TYPE("'ar1'")),
        ("poisson", "bym2(area, by=cause, correlated=True)"),
    ],
)
def test_draws_equal_the_general_engines_with_suppressed_and_missing_counts_and_forecasts(family, terms, monkeypatch):
    assert excess_over_the_general_engine(f"y ~ x + {terms}", family, monkeypatch) < 4.5


@pytest.mark.slow
def test_control_without_the_remainder_fails(monkeypatch):
    evaluate = gaussian.KroneckerGaussian.evaluate

    def approximate(self, likelihood, noise):
        return evaluate(self, likelihood, noise)[0], 0.0, 0 * noise

    monkeypatch.setattr(gaussian.KroneckerGaussian, "evaluate", approximate)
    assert excess_over_the_general_engine("y ~ x + " + TYPE(3), "poisson", monkeypatch) > 4.5
