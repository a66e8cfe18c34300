import numpy as np
import pandas as pd
import pytest

import arealab as al
import oracles
import term_oracles

GRAPH = al.neighbors(oracles.edge_list(term_oracles.ADJACENCY))
DATA = term_oracles.PANEL.assign(
    y=np.random.default_rng(1).poisson(9, 50), n=20, one=1, same=lambda data: 9 - data["area"]
)


def fit(terms, data=DATA, **options):
    return al.fit(
        f"y ~ {terms}", data, **{"graph": GRAPH, "exposure": "n", "seed": 1, "warn": False, "draws": 100} | options
    )


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("iid(area) + bym2(area)", "not identified.*same independent effect"),
        ("iid(area) + iid(same)", "same independent effect"),
        ("besag(area) + bym(area)", "same besag effect"),
        ("iid(area, by=year) + interaction(area, year, type=1)", "same independent effect"),
        ("besag(area, by=year) + interaction(area, year, type=3)", "same besag effect"),
        ("rw1(year) + rw1(year, by=one)", "same rw1 effect"),
        ("year + rw2(year)", "linear trend of its own.*'year'"),
        ("t + sex + rw2(year, by=sex)", "linear trend of its own.*'t'"),
        ("rw2(year) + rw2(year, by=area)", r"the trend of rw2\(year\)"),
        ("rw2(year) + rw2(area) + rw2(cohort)", "linear trend of its own"),
        ("C(year) + rw1(year)", "already give each of its levels a value"),
        ("C(area) + leroux(area)", "already give"),
        ("iid(one)", "only one level"),
        ("rw1(one)", "needs 2 values"),
        ("rw2(sex)", "needs 3 values"),
        ("car(area, slope=one)", "'one' does not vary"),
        ("rw1(year, by=year)", "crosses 'year' with itself"),
        ("interaction(area, year)", "type from 1 to 4"),
        ("interaction(area, year, type=5)", "type from 1 to 4"),
        ("interaction(area, year, type='ar2')", "type from 1 to 4 or 'ar1'"),
        ("besag(area) + besag(area, by=cause, correlated=True)", "same besag effect"),
        ("rw1(year) + rw1(year, scale=False)", "same rw1 effect"),
        ("bym2(area, by=one, correlated=True)", "correlates 1 group, and needs two"),
        ("leroux(area, by=same, correlated=True)", "correlates 10 groups, and the limit is 8"),
        ("interaction(area, type=1)", "two columns"),
        ("rw1(year, group=sex)", "no option of rw1 named 'group'.*'by', 'slope'"),
        ("rw1(year, by=sexx)", "Did you mean 'sex'"),
        ("car(area, slope=year - 2)", "as a column of the table first"),
        ("rw1(year, bins=1)", "bins= must be"),
        ("lerux(area)", "Did you mean 'leroux'"),
        ("ar1(noise)", "no even grid"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(terms, message):
    with pytest.raises(al.InputError, match=message):
        fit(terms, DATA.assign(cohort=DATA["year"] - DATA["area"], noise=np.sin(DATA.index)))


@pytest.mark.parametrize(
    ("name", "prior", "message"),
    [
        ("leroux(area).phi", al.priors.Beta(1, 1), r"no parameter.*Did you mean 'leroux\(area\)\.rho'"),
        ("rw1(year).sd", al.priors.PC(1, 0.01), r"Did you mean 'rw1\(year, by=sex\)\.sd'"),
        ("dispersion", al.priors.PC(1, 0.01), "no parameter 'dispersion'"),
        ("leroux(area).rho", al.priors.PCMixing(0.5, 0.5), "must be al.priors.Beta"),
        ("leroux(area).sd", "pc", "PC, HalfNormal or InverseGamma"),
    ],
)
def test_a_wrong_prior_is_refused(name, prior, message):
    with pytest.raises(al.InputError, match=message):
        fit("leroux(area) + rw1(year, by=sex)", priors={name: prior})


def test_an_unknown_kind_of_prior_names_the_choices():
    with pytest.raises(AttributeError, match=r"no prior 'Gamma'.*'InverseGamma'"):
        al.priors.Gamma(1, 1)


def test_a_prior_of_your_own_can_identify_a_model():
    assert fit("t + rw2(year)", priors={"t": al.priors.Normal(0.3, 0.01)}).summary().loc["t", "mean"] == pytest.approx(
        0.3, abs=0.01
    )


def test_hyperparameters_are_named_by_the_term_as_written():
    data = DATA.rename(columns={"sex": "Sex Code"})
    found = fit(
        "bym(area) + ar1(year,by=`Sex Code`)", data, family="negative-binomial", method="mcmc", draws=10, warmup=0
    )
    assert list(found.summary().index[1:]) == [
        *("bym(area).sd_spatial", "bym(area).sd_iid", "ar1(year, by=`Sex Code`).sd", "ar1(year, by=`Sex Code`).rho"),
        "dispersion",
    ]
    assert found.effect("ar1(year, by=Sex Code)").index.names == ["Sex Code", "year"]
    assert found.to_arviz().posterior["ar1(year, by=`Sex Code`)"].shape == (4, 10, 2, 6)


@pytest.mark.parametrize("term", ["rw1(year)", "rw2(year)", "ar1(year)", "interaction(area, year, type=4)"])
def test_a_gap_in_the_years_is_kept(term):
    data = DATA[DATA["year"].isin([0, 1, 4])].assign(year=lambda data: data["year"] + 2001)
    empty = pd.concat([data[data["year"] == 2001].assign(year=year, y=np.nan) for year in (2003, 2004)])
    gapped, filled = fit(term, data), fit(term, pd.concat([data, empty], ignore_index=True))
    assert list(gapped.effect(term).index.unique("year")) == [2001, 2002, 2003, 2004, 2005]
    pd.testing.assert_frame_equal(gapped.effect(term), filled.effect(term))
    assert "Gaps in 'year' are kept, and predicted: 2003, 2004." in gapped.notes


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_constraints_hold_in_every_draw(method):
    terms = {"rw2(year, by=sex)": (2, 6), "car(area, by=sex)": (2, 10), "interaction(area, year, type=4)": (10, 6)}
    found = fit(" + ".join(["sex", *terms]), method=method)
    draws = {term: found.draws(term).reshape(-1, *shape) for term, shape in terms.items()}
    assert all(np.abs(values.sum(axis=2)).max() < 1e-5 and values.std() > 0.01 for values in draws.values())
    for areas in term_oracles.MEMBERS[:2]:
        assert np.abs(draws["interaction(area, year, type=4)"][:, areas].sum(axis=1)).max() < 1e-5


def test_row_order_changes_nothing():
    terms = "t + ar1(year) + iid(area, slope=t)"
    pd.testing.assert_frame_equal(
        fit(terms, DATA.sample(frac=1, random_state=1)).rates().sort_index(), fit(terms).rates()
    )


def test_a_group_is_not_taken_for_the_areas():
    assert fit("rw1(year, by=sex)").area is None and fit("rw1(year, by=area)").area == "area"


def test_an_uncentered_slope_is_warned_of():
    with pytest.warns(al.InputWarning, match="Subtract its middle value"):
        fit("iid(area, slope=when)", DATA.assign(when=DATA["year"] + 2000))


def test_too_large_an_interaction_for_laplace_is_refused_at_once():
    with pytest.raises(al.InputError, match=r"10 × 501 levels, and the limit.*unless method='laplace'"):
        fit("interaction(area, year, type=4)", DATA.assign(year=DATA["year"].replace(5, 500)), method="laplace")


def test_laplace_holds_when_nearly_every_count_is_zero():
    data, graph, _, _ = al.simulate.bym2(al.simulate.lattice(20, 20), population=50, sd=1, seed=1)
    options = {"exposure": "expected", "seed": 1, "warn": False}
    quick = al.fit("cases ~ bym2(area)", data, graph, **options)
    exact = al.fit("cases ~ bym2(area)", data, graph, method="mcmc", draws=3000, **options)  # a long tail needs many
    gaps = (quick.summary()["mean"] - exact.summary()["mean"]) / exact.summary()["sd"]
    assert (
        gaps.abs().max() < 0.2
        and np.median(np.log(quick.draws()).std(axis=0) / np.log(exact.draws()).std(axis=0)) < 1.14
    )
