"""The default method is right where counts are few, or else corrects itself and says so."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special

import arealab as al
import sparse_oracle
from arealab.engine.laplace import approximation
from arealab.models.latent import diagnostics, methods
from arealab.results import criteria

QUIET = {"seed": 1, "warn": False, "progress": False}
# The family, the groups, the rows in each, their sizes, the intercept and the sd.
CASES = {
    "poisson": ("poisson", 1500, 1, [0.5, 1, 3], -0.3, 0.8),
    "poisson, mostly zeros": ("poisson", 2000, 1, [0.1, 0.3], -0.5, 1.0),
    "poisson, shared effects": ("poisson", 150, 4, [0.15], 0, 1.2),
    "binomial": ("binomial", 1500, 1, [5, 20], -3, 1.0),
    "binary pairs": ("binomial", 150, 2, [1], -1, 2.0),
    "many binary pairs": ("binomial", 1500, 2, [1], -1, 2.0),
}


@cache
def sparse(case, seed=1):
    family, groups, rows, sizes, intercept, sd = CASES[case]
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"group": np.repeat(range(groups), rows), "n": rng.choice(sizes, groups * rows)})
    predictor = rng.normal(intercept, sd, groups)[data["group"]]
    is_count = family == "poisson"
    data["y"] = (
        rng.poisson(data["n"] * np.exp(predictor)) if is_count else rng.binomial(data["n"], special.expit(predictor))
    )
    reach = 28 / np.sqrt(groups)
    grid = intercept + reach * np.linspace(-1, 1, 61), np.linspace(max(sd - reach, 0.01), sd + 1.5 * reach, 71)
    return data.reset_index(), sparse_oracle.exact(data, family, -np.log(0.01) / 10, *grid)


def fit(case, seed=1, **options):
    size = {} if "binary" in case else {"exposure" if CASES[case][0] == "poisson" else "trials": "n"}
    options = size | {"priors": {"iid(group).sd": al.priors.PC(10, 0.01)}} | QUIET | options
    return al.fit("y ~ iid(group)", sparse(case, seed)[0], family=CASES[case][0], **options)


def errors(result, case):
    return (result._criteria.table[["dic", "waic", "lmpl"]] - pd.Series(sparse(case)[1][2])).abs()


@pytest.mark.parametrize("case", CASES)
def test_the_default_criteria_and_sd_match_quadrature(case):
    result, (mean, sd, _) = fit(case), sparse(case)[1]
    print(errors(result, case).round(2).to_dict(), result.warnings)
    assert errors(result, case).max() < 3 and abs(result.draws("iid(group).sd").mean() - mean) < 0.15 * sd


def test_control_criteria_from_the_draws_alone_fail(monkeypatch):
    monkeypatch.setattr(approximation._RowAverages, "pointwise", lambda *_: None)
    monkeypatch.setattr(criteria, "WORTH_INTEGRATING", np.inf)
    assert errors(fit("poisson", draws=1000), "poisson").max() > 3


def test_leave_one_out_after_mcmc_integrates_a_rows_own_effect_out():
    assert errors(fit("poisson", method="mcmc", draws=500), "poisson")["lmpl"] < 3


def test_the_criteria_by_quadrature_survive_saving_and_follow_the_rows(tmp_path):
    result = fit("binary pairs")
    result.save(tmp_path / "fit.nc", minimal=False)
    pd.testing.assert_series_equal(al.load(tmp_path / "fit.nc").criteria(), result.criteria())
    data, priors = sparse("binary pairs")[0], {"iid(group).sd": al.priors.PC(10, 0.01)}
    turned = al.fit("y ~ iid(group)", data[::-1], family="binomial", priors=priors, **QUIET)
    assert al.checks.compare([result, turned])["gap_se"].max() < 1e-9


@pytest.mark.parametrize("seed", range(2, 7))
def test_the_sd_of_binary_pairs_is_right(seed):
    mean, sd, _ = sparse("binary pairs", seed)[1]
    assert abs(fit("binary pairs", seed).draws("iid(group).sd").mean() - mean) < 0.1 * sd


def test_pairs_that_cannot_be_pooled_get_an_exact_run_in_the_usual_shape():
    result, (mean, sd, _) = fit("binary pairs", trials="n"), sparse("binary pairs")[1]
    # The run stops at an ESS of 400, so this is four Monte Carlo errors.
    assert abs(result.draws("iid(group).sd").mean() - mean) < 0.2 * sd and "an exact run" in result.warnings[0]
    assert result.draws().shape == (4000, 300) and list(result.summary()) == ["mean", "sd", "lower", "median", "upper"]
    assert result.diagnostics().loc["smallest ess", "passed"]


def test_a_model_too_large_for_an_exact_run_is_only_warned_of(monkeypatch):
    monkeypatch.setattr(methods, "SHORT_RUN_WORK", 1e6)
    result = fit("binary pairs", trials="n")
    assert "method='mcmc'" in result.warnings[0] and not result.diagnostics()["passed"].all()


def upper_limit_error(cases, rows):
    data = pd.DataFrame({"y": np.arange(rows) < cases, "n": 300_000 / rows})
    result, grid = al.fit("y ~ 1", data, exposure="n", **QUIET), np.linspace(-200, -5, 200_001)
    mass = special.softmax(cases * grid - 300_000 * np.exp(grid) - grid**2 / 2000).cumsum()
    return abs(result.rates()["upper"].iloc[0] / np.exp(np.interp(0.975, mass, grid)) - 1), result


@pytest.mark.parametrize("rows", [1, 100])
@pytest.mark.parametrize("cases", [0, 1])
def test_no_cases_or_one_among_300_000_people(cases, rows):
    error, result = upper_limit_error(cases, rows)
    assert error < 0.05 and "importance weights corrected it" in result.warnings[0]


def test_control_without_the_check_fails(monkeypatch):
    monkeypatch.setattr(diagnostics, "check_laplace", lambda *_: ([], []))
    assert upper_limit_error(0, 1)[0] > 0.5
