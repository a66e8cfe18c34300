"""Simulation-based calibration of every term and family, with islands, a gap in the years, and low and "
"censored counts."""

from functools import partial

import pytest

from calibration import LEVEL, smallest_p_value
from replicates import replicate

pytestmark = pytest.mark.slow

MODELS = [
    ("poisson", ["bym2(area)"]),
    ("binomial", ["besag(area)", "iid(area)"]),
    ("poisson", ["bym(area)"]),
    ("binomial", ["dean(area)"]),
    ("poisson", ["leroux(area, by=year)"]),
    ("binomial", ["car(area, slope=t)"]),
    ("poisson", ["ar1(year)"]),
    ("poisson", ["rw1(year, by=sex)", "interaction(area, year, type=1)"]),
    ("binomial", ["rw2(year, by=sex)", "interaction(area, year, type=2)"]),
    ("poisson", ["interaction(area, year, type=3)", "interaction(area, year, type=4)"]),
    ("negative-binomial", ["rw2(year, by=area)"]),
]
# Laplace's error depends on the model, while one exact sampler serves them all.
ALWAYS_SAMPLED = ("bym2(area)", "leroux(area, by=year)", "rw2(year, by=area)")
CASES = [
    pytest.param(
        family,
        terms,
        method,
        id=f"{family}-{' + '.join(terms)}-{method}",
        marks=[pytest.mark.study] * (method == "mcmc" and terms[0] not in ALWAYS_SAMPLED),
    )
    for method in ("laplace", "mcmc")
    for family, terms in MODELS
]


@pytest.mark.parametrize(("family", "terms", "method"), CASES)
def test_ranks_are_uniform(family, terms, method):
    p_value, worst = smallest_p_value(partial(replicate, family=family, terms=terms, method=method), 200)
    print(f"adjusted p = {p_value:.3f} for {worst}")
    assert p_value > LEVEL, worst


@pytest.mark.parametrize(
    ("method", "term", "fault"),
    [
        ("laplace", "leroux(area, by=year)", {"keep_bounds": False}),
        ("mcmc", "bym2(area)", {"sd_bound": 0.5}),
        ("laplace", "interaction(area, year, type=1)", {"fitted": ["interaction(area, year, type=4)"]}),
    ],
)
def test_control_with_a_wrong_model_fails(method, term, fault):
    broken = partial(replicate, family="poisson", terms=[term], method=method, **fault)
    assert smallest_p_value(broken, 200)[0] < LEVEL


@pytest.mark.parametrize(
    ("method", "term", "options"),
    [
        ("mcmc", "interaction(area, year, type='ar1')", {}),
        ("mcmc", "besag(area, by=cause, correlated=True)", {}),
        ("laplace", "bym2(area)", {"first_bound": 0.9}),  # by way of with_priors
    ],
)
def test_ranks_are_uniform_but_not_under_a_wrong_prior(method, term, options):
    right = partial(replicate, family="poisson", terms=[term], method=method, **options)
    assert smallest_p_value(right, 120)[0] > LEVEL > smallest_p_value(partial(right, sd_bound=0.3), 60)[0]
