import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import arealab as al
from arealab.models.latent import survey_variance
from clustered_study import DESIGN, replicate, survey

FROM_R = json.loads(Path(__file__).with_name("models_from_r.json").read_text())["models"]
NHANES = al.datasets.nhanes()


def fitted(formula, data=NHANES, family="log-binomial", **options):
    return al.fit(formula, data, family=family, **DESIGN | {"seed": 1, "warn": False, "progress": False} | options)


def agrees(sds, model):
    """R's two errors can differ by 40%. Ours must lie between them, give or take their own noise at 31 df."""
    both, slack = np.array([model["clustered"], model["jackknife"]]), 1 / np.sqrt(2 * 31)
    return np.all((sds > both.min(axis=0) * (1 - slack)) & (sds < both.max(axis=0) * (1 + slack)))


@pytest.mark.parametrize("model", FROM_R, ids=lambda model: f"{model['formula']}, {model['family']}")
def test_it_agrees_with_svyglm_and_the_jackknife_and_one_factor_does_not(model):
    data = NHANES.dropna() if model["formula"].endswith("diabetes") else NHANES
    found, unclustered, tempered = (
        fitted(model["formula"], data, model["family"], draws=20_000, **options).summary()
        for options in ({}, {"strata": None, "clusters": None, "design_effect": True}, {"design_effect": 9.1})
    )
    assert agrees(found["sd"], model) and not agrees(tempered["sd"], model)
    assert (np.abs(found["median"] - model["estimate"]) < 0.25 * found["sd"]).all()
    # Where linearization gives the log of a count the variance 1 / k, its posterior has the variance trigamma(k).
    exact = np.sqrt(special.polygamma(1, np.power(model["weighted"], -2)))
    np.testing.assert_allclose(unclustered["sd"], exact, rtol=0.1)


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_one_fit_gives_both_the_contrast_and_the_prevalence_their_own_errors(method, tmp_path):
    fit = fitted("hypertension ~ race + iid(region)", method=method, draws=4000 if method == "laplace" else 1000)
    fit.save(tmp_path / "fit.nc", minimal=False)
    direct = al.survey.direct(NHANES, "hypertension", **DESIGN)["se"].item()
    cells = NHANES.groupby(["race", "region"], observed=True)["weight"].sum().reset_index(name="n").assign(nation=1)
    for each in (fit, al.load(tmp_path / "fit.nc")):
        limits = al.survey.relative_risks(each).loc["race[T.black]", ["lower", "upper"]]
        assert list(limits) == pytest.approx([1.08, 1.35], abs=0.03)
        assert al.poststratify(each, cells, by="nation")["sd"].item() == pytest.approx(direct, rel=0.1)
        assert each._record.options == {"weights": "weight", "strata": ["stratum"], "clusters": ["cluster"]}
    assert "31 degrees of freedom" in fit.notes[1]


def test_each_regions_prevalence_has_its_direct_error():
    direct = al.survey.direct(NHANES, "hypertension", by="region", **DESIGN)["se"]
    np.testing.assert_allclose(fitted("hypertension ~ region").aggregate("region")["sd"], direct, rtol=0.1)


@pytest.mark.parametrize("most", [400, 5])
def test_constraints_hold_and_a_model_too_large_to_correct_whole_keeps_its_main_errors(most, monkeypatch):
    data, formula = survey(1, 96, 50, 12)[0], "y ~ smoker + urban + rw2(group) + rw1(area)"
    whole = fitted(formula, data)
    monkeypatch.setattr(survey_variance, "MOST_EFFECTS", most)
    monkeypatch.setattr(survey_variance, "CHUNK_VALUES", 500)
    fit = fitted(formula, data)
    for term in fit.terms:
        np.testing.assert_allclose(fit.draws(term).sum(axis=1), 0, atol=1e-5)
    for verb in (lambda each: each.summary()["sd"], lambda each: each.aggregate(new=data[::20])["sd"]):
        np.testing.assert_allclose(verb(fit), verb(whole), rtol=0.1 if most == 5 else 1e-6)


@pytest.mark.parametrize("clusters", ["cluster", None])
def test_neither_units_nor_order_nor_the_names_of_clusters_change_a_draw(clusters):
    data = survey(2, 40, 10, 4)[0].assign(weight=lambda rows: rows["weight"].round() + 1)
    other = data.assign(weight=data["weight"] * 1000, cluster=-data["cluster"], stratum=1 - data["stratum"])
    fits = [
        fitted("y ~ smoker + iid(area)", each, clusters=clusters, design_effect=True, draws=100)
        for each in (data, other.sample(frac=1, random_state=1))
    ]
    pd.testing.assert_frame_equal(*(fit.summary() for fit in fits), check_exact=True)


def test_a_parameter_that_rests_on_one_cluster_or_one_case_is_not_made_certain():
    data = survey(1, 40, 60, 1)[0].assign(
        lone=lambda rows: rows["cluster"] == 3, rare=lambda rows: rows.index % 97 == 5
    )
    data.loc[data["rare"], "y"] = 1 * (np.arange(data["rare"].sum()) == 0)
    corrected, plain = (
        fitted("y ~ lone + rare", data, "binomial", method="mcmc", draws=1000, design_effect=each).summary()["sd"]
        for each in (True, False)
    )
    # Their residuals sum to 0, so a plain sandwich would give the cluster the intercept's error.
    assert corrected.iloc[1] > 1.5 * plain.iloc[1] and corrected.iloc[2] > 0.8 * plain.iloc[2]


def test_an_informative_prior_counts_against_what_the_design_knows():
    data, prior = survey(3, 40, 100, 1)[0], al.priors.Normal(-0.3, 0.1)
    free, held = (fitted("y ~ urban", data, priors=each).summary().loc["urban"] for each in (None, {"urban": prior}))
    precisions = np.array([free["sd"], prior.sd]) ** -2.0
    assert held["sd"] == pytest.approx(precisions.sum() ** -0.5, rel=0.1)
    assert held["mean"] == pytest.approx(np.average([free["mean"], prior.mean], weights=precisions), abs=held["sd"] / 2)


def test_few_clusters_are_warned_of_and_one_is_refused():
    data = survey(1, 6, 50, 1)[0]
    assert "only 4 degrees of freedom" in fitted("y ~ smoker", data).warnings[0]
    with pytest.raises(al.InputError, match="No stratum has answers from more than one cluster"):
        fitted("y ~ smoker", data.assign(y=data["y"].where(data["cluster"] < 2)))


@pytest.mark.slow
def test_intervals_cover_in_repeated_samples_and_no_one_factor_does_as_well():
    count = 150
    corrected, plain, tempered = (
        pd.concat(replicate(seed, options=options) for seed in range(seeds)).groupby(level=0).mean()
        for options, seeds in ((DESIGN, count), ({"weights": "weight"}, 60), (DESIGN | {"design_effect": 5}, 5))
    )
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / count)
    assert corrected["coverage"].min() > least > plain["coverage"][["between clusters", "overall"]].max()
    assert corrected["width"]["within clusters"] < 0.7 * tempered["width"]["within clusters"]
