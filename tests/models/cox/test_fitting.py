from functools import partial

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed
from scipy import integrate, special

import arealab as al
import oracles
from arealab.engine.laplace import many_rows
from arealab.models.cox import fitting
from calibration import LEVEL, smallest_p_value
from replicates import cox_replicate, registry_replicate
from tolerances import standardized_excess

# A death at 0, one on an edge, a competing cause, and two late entries.
SMALL = pd.DataFrame(
    {
        "t": [0, 0.4, 1, 1.3, 2.5, 3, 0.7, 2.2, 1.9, 3],
        "e": [1, 1, 1, 2, 1, 0, 0, 1, 0, 1],
        "start": [0, 0, 0, 0, 1.5, 0, 0, 1, 0.2, 0],
        "x": [1, 0, 1, 0, 0, 1, 0, 1, 1, 0],
    }
)
PRIORS = {"Intercept": al.priors.Normal(-1, 0.7), "x": al.priors.Normal(0.2, 0.5)}
OUTCOME = {"time": "months", "event": "outcome", "seed": 1, "warn": False}


def small_fit(**options):
    return al.fit_cox(
        "x", SMALL, time="t", event="e", entry="start", breaks=[0, 1, 3], priors=PRIORS, seed=1, warn=False, **options
    )


def by_person(level, slope, early):
    """Each person's log-likelihood, with `early` the baseline up to 1 and its negative the baseline after."""
    t, e, start, x = SMALL.to_numpy().T
    predictor, early = level[..., None] + slope[..., None] * x, early[..., None]
    before, after = np.minimum(t, 1) - np.minimum(start, 1), np.maximum(t, 1) - np.maximum(start, 1)
    return (e == 1) * (predictor + np.where(t <= 1, early, -early)) - np.exp(predictor) * (
        before * np.exp(early) + after * np.exp(-early)
    )


def excess(method):
    fit = small_fit(method=method, draws=4000 if method == "mcmc" else 40_000)
    points, weights = oracles.normal_nodes(25, 3)
    sds, sd_weights = (part[:14] for part in np.polynomial.laguerre.laggauss(30))
    level, slope, sd = np.broadcast_arrays(
        -1 + 0.7 * points[:, 0], 0.2 + 0.5 * points[:, 1], sds[:, None] / -np.log(0.01)
    )
    grid = np.array([level, slope, sd, sd * points[:, 2]])
    weights = special.softmax(by_person(level, slope, grid[3]).sum(axis=-1) + np.log(np.outer(sd_weights, weights)))
    mean, square = (np.sum(grid**power * weights, axis=(1, 2)) for power in (1, 2))
    draws = np.column_stack([*map(fit.draws, ["Intercept", "x", "baseline.sd"]), fit.draws("baseline")[:, 0]])
    return standardized_excess(draws, mean, np.sqrt(square - mean**2), method)


@pytest.mark.parametrize("method", ["laplace", "mcmc", "reweighted"])
def test_the_posterior_matches_quadrature(method, monkeypatch):
    if method == "reweighted":
        monkeypatch.setattr(many_rows, "FEWEST_ROWS", 0)
        assert "effective share of the reweighted draws" in small_fit().diagnostics().index
    assert excess(method.replace("reweighted", "laplace")) < 1


def test_control_that_ignores_the_late_entries_fails(monkeypatch):
    cut = fitting.timeline
    monkeypatch.setattr(fitting, "timeline", lambda entry, *rest: cut(0 * entry, *rest))
    assert excess("laplace") > 1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_ranks_are_uniform(method):
    p_value, worst = smallest_p_value(partial(cox_replicate, method=method), 200)
    print(f"adjusted p = {p_value:.3f} for {worst}")
    assert p_value > LEVEL, worst


@pytest.mark.slow
def test_control_that_counts_every_cause_fails():
    assert smallest_p_value(partial(cox_replicate, method="laplace", pool_causes=True), 100)[0] < LEVEL


@pytest.mark.slow
@pytest.mark.study
def test_the_registers_coefficients_are_covered():
    covered = np.concatenate(Parallel(-1)(delayed(registry_replicate)(seed) for seed in range(60)))
    print(f"{covered.mean():.3f} of {len(covered)} intervals")
    assert 0.92 <= covered.mean() <= 0.98


def test_fits_on_different_clocks_are_not_compared():
    fits = [
        al.fit_cox("x", SMALL.assign(t=SMALL["t"] * unit), time="t", event="e", breaks=1, seed=1) for unit in (1, 12)
    ]
    with pytest.raises(al.InputError, match="same outcomes"):
        al.checks.compare(fits)


def test_a_hazard_ratio_is_the_exponential_of_its_coefficient():
    fit = small_fit()
    ratios, draws = fit.hazard_ratios(), np.exp(fit.draws("x"))
    assert ratios.index.tolist() == ["x"]
    assert ratios.loc["x", ["mean", "upper"]].tolist() == pytest.approx([draws.mean(), np.quantile(draws, 0.975)])


def test_criteria_are_by_person():
    fit = small_fit()
    draws = fit.draws("Intercept"), fit.draws("x"), fit.draws("baseline")[:, 0]
    values, plug_in = by_person(*draws), by_person(*(each.mean(keepdims=True) for each in draws)).sum()
    np.testing.assert_allclose(fit.to_arviz().log_likelihood["e"][0], values, atol=1e-6)
    waic = -2 * np.sum(np.log(np.exp(values).mean(axis=0)) - values.var(axis=0, ddof=1))
    assert fit._criteria.table[["dic", "waic"]].tolist() == pytest.approx(
        [2 * plug_in - 4 * values.sum(axis=1).mean(), waic]
    )


@pytest.fixture(scope="module")
def register():
    data, graph, _, truth = al.simulate.stroke_registry(8000, sd=0.3, seed=1)
    formula = "age_group + type + rw2(log_days) + bym2(area)"
    breaks = {"stroke": truth["breaks"], "other": 4}
    return (
        data,
        graph,
        truth,
        {
            cause: al.fit_cox(formula, data, graph, cause=cause, breaks=edges, **OUTCOME)
            for cause, edges in breaks.items()
        },
    )


def test_the_short_cut_agrees_with_the_nested_approximation(register, monkeypatch):
    data, graph, truth, _ = register
    call = "age_group + type + travel + income + iid(area)", data, graph
    quick = al.fit_cox(*call, cause="stroke", breaks=truth["breaks"], **OUTCOME)
    monkeypatch.setattr(many_rows, "LEAST_EFFECTIVE", 2)  # so that it gives up
    nested = al.fit_cox(*call, cause="stroke", breaks=truth["breaks"], **OUTCOME)
    assert "effective share of the reweighted draws" in quick.diagnostics().index
    assert "largest skewness that rows share" in nested.diagnostics().index
    for ours, theirs in ((quick.summary(), nested.summary()), (quick.baseline(), nested.baseline())):
        # Each mean has a Monte Carlo error near 0.02 sd.
        assert ((ours["mean"] - theirs["mean"]) / theirs["sd"]).abs().max() < 0.11


def test_a_group_with_no_events_is_warned_of_in_a_large_cohort(register):
    data, _, truth, _ = register
    lucky = data.assign(lucky=(data["outcome"] == "censored") & (data.index < 300))
    fit = al.fit_cox(
        "age_group + log_days + lucky", lucky, cause="stroke", breaks=truth["breaks"], draws=200, **OUTCOME
    )
    assert "Laplace approximation is doubtful" in fit.warnings[0]


def test_the_map_shows_the_frailties(register):
    _, _, truth, fits = register
    table = fits["stroke"].area_rates()
    np.testing.assert_allclose(table["median"], np.exp(fits["stroke"].effect("bym2(area)")["median"]), rtol=1e-5)
    assert np.log(table["mean"]).corr(truth["area_effect"]["stroke"]) > 0.8 and table["raw"].corr(table["mean"]) > 0.9
    assert fits["stroke"].map().axes[1].get_title() == "Hazard ratio of the area"
    assert abs(al.checks.residuals(fits["stroke"], "type")["residual"]).max() < 0.5


def test_a_profiles_risks_solve_the_differential_equation(register):
    data, _, _, fits = register
    profile = data.iloc[[0]].drop(columns="area")
    found = al.survival.predict_incidence(list(fits.values()), profile, [0, 1.7, 60]).loc[0]
    hazards = [fit.baseline(profile)["median"] for fit in fits.values()]

    def slopes(time, risks):
        return (1 - risks.sum()) * np.array([each[max(time, 1e-9)] for each in hazards])

    solved = integrate.solve_ivp(slopes, (0, 60), [0, 0], t_eval=[0, 1.7, 60], max_step=0.02).y.ravel()
    assert (np.abs(found["median"] - solved) <= 0.25 * found["sd"]).all()  # a median is not quite a plug-in
    with pytest.warns(al.InputWarning, match="no fit for 'other'"):
        assert al.survival.predict_incidence([fits["stroke"]], profile, 60)["mean"].item() > found["mean"]["stroke", 60]


def test_the_average_predicted_risk_is_the_observed_incidence(register):
    data, _, _, fits = register
    some = data[:2000]
    predicted = al.survival.predict_incidence(fits, some, 24)["mean"].groupby("cause").mean()
    observed = al.cumulative_incidence(some, "months", "outcome")
    assert ((predicted - observed.at(24).loc[24]).abs() < 3 * observed.at(24, "se").loc[24]).all()


@pytest.mark.filterwarnings("ignore::arealab.FitWarning")
def test_a_cox_fit_is_saved_whole(register, tmp_path):
    data, _, _, fits = register
    fits["other"].save(tmp_path / "fit.nc", minimal=False)
    loaded = al.load(tmp_path / "fit.nc")
    for verb in (
        lambda fit: fit.baseline(data[:1]),
        lambda fit: fit.area_rates(),
        lambda fit: fit.criteria().to_frame(),
    ):
        pd.testing.assert_frame_equal(verb(loaded), verb(fits["other"]))
    with pytest.raises(al.InputError, match="is for counts"):
        loaded.aggregate("sex")


def test_row_order_changes_nothing_and_strata_are_fitted(register):
    data, options = register[0][:800], OUTCOME | {"cause": "stroke", "draws": 50, "formula": "age_group + iid(area)"}
    first, second = (al.fit_by(al.fit_cox, rows, "sex", **options) for rows in (data, data[::-1]))
    pd.testing.assert_frame_equal(first.rates(), second.rates().sort_index())


@pytest.mark.parametrize(
    ("breaks", "edges"),
    [(3, [0, 1, 2, 3]), (1, [0, 3]), ([1, 2], [0, 1, 2, 3]), ([0, 2, 5, 9], [0, 2, 5, 9]), ([0, 1, np.inf], [0, 1, 3])],
)
def test_breaks_cover_the_follow_up(breaks, edges):
    fit = al.fit_cox("x", SMALL, time="t", event="e", breaks=breaks, draws=20, seed=1, warn=False)
    assert list(fit.edges) == edges and len(fit.baseline()) == len(edges) - 1


@pytest.mark.parametrize("breaks", [0, 2.5, [2, 1], [-1, 2], "many", [], 10**9])
def test_bad_breaks_are_refused(breaks):
    with pytest.raises(al.InputError, match="breaks="):
        al.fit_cox("x", SMALL, time="t", event="e", breaks=breaks)


def test_intervals_too_wide_for_the_early_peak_are_warned_of(register):
    data, _, _, fits = register
    assert "Give breaks= edges" in al.fit_cox("type", data, cause="stroke", draws=20, **OUTCOME).warnings[0]
    assert not any("breaks=" in text for fit in fits.values() for text in fit.warnings)
