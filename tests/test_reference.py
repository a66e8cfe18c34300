"""Real files and other software's answers. These skip where that material is absent."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import arealab as al
from arealab.errors import collected_warnings


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
@pytest.mark.parametrize(
    "case", ["bym2_scotland", "joint_ohio", "leroux_glasgow", "trend_glasgow_sales", "cox_leukemia"]
)
def test_posteriors_match_other_software(shared, method, case):
    folder = shared / "reference"
    command = [sys.executable, "-B", folder / "compare.py", method, folder / case]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr


def test_from_a_wonder_export_to_a_saved_map(shared, tmp_path):
    with pytest.warns(al.InputWarning, match="202 suppressed counts, taken as 0-9"):
        table = al.read_table(shared / "files/wonder_cmf_county_breast_cancer.txt")
    with pytest.warns(al.InputWarning, match="'02201', '02232', '02280', '51560'"):
        graph = al.neighbors(shared / "files/county_adjacency_2010.txt", areas=table["County Code"])
    assert (len(table), table["Deaths"].sum(), graph.n) == (3147, 739_467, 3147)
    quick, exact = (
        al.fit("Deaths ~ bym2(`County Code`)", table, graph, exposure="Population", method=method, seed=1, warn=False)
        for method in ("laplace", "mcmc")
    )
    assert quick.diagnostics()["passed"].all() and exact.diagnostics()["passed"].all()
    assert "202 suppressed" in quick.notes[0]
    for ours, theirs in ((quick.summary(), exact.summary()), (quick.area_rates(), exact.area_rates())):
        gaps = (ours["mean"] - theirs["mean"]) / theirs["sd"]
        assert np.sqrt(np.mean(gaps**2)) < 0.08 and gaps.abs().max() < 0.35
        assert (ours["sd"] / theirs["sd"]).median() == pytest.approx(1, abs=0.06)

    quick.save(tmp_path / "fit.nc")
    loaded = al.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.rates(), quick.rates())
    with pytest.warns(al.InputWarning, match="5 areas with no shape"):
        figure = loaded.map()
    assert figure.axes[1].collections[0].get_array().count() == 3142


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "areas", "pairs"),
    [
        ("county_adjacency_2010.txt", 3234, 9483),
        ("county_adjacency2024.txt", 3236, 9480),
        ("inla_map.adj", 88, 231),
        ("sids2.gal", 100, 231),
        ("ncCC89.gal", 100, 197),
    ],
)
def test_graph_files(shared, name, areas, pairs):
    graph = al.neighbors(shared / "files" / name)
    assert (graph.n, graph.nonzero // 2) == (areas, pairs)
    assert name != "ncCC89.gal" or len(graph.isolates) == 2


@pytest.mark.filterwarnings("error")
def test_statistics_norway(shared):
    table = al.read_table(shared / "files/ssb_folketall.csv")
    assert table.shape == (8775, 4) and table.iloc[0].tolist() == ["01 Østfold", 1951, "Folkemengde", 185492]


def test_wonder_export_with_hidden_rows(shared):
    with pytest.warns(al.InputWarning, match="hides rows with zero or suppressed"):
        table = al.read_table(shared / "files/wonder_ucd_county_year_respiratory.txt")
    assert (len(table), table["Deaths"].sum(), table["Crude Rate"].dtype) == (2267, 122_604, float)


def test_wonder_export_with_no_populations(shared):
    table = al.read_table(shared / "files/wonder_ucd_cvd_region.txt")
    assert (len(table), table["Deaths"].sum(), table["Population"].count()) == (144, 9_077_772, 0)


def published(shared, name):
    folder = shared / "published" / name
    return pd.read_csv(folder / "data.csv"), al.neighbors(pd.read_csv(folder / "edges.csv"))


def test_sheffields_criteria_equal_those_by_quadrature(shared):
    data = published(shared, "sheffield_stroke")[0]
    as_offset = {"Offset": al.priors.Normal(1, 1e-6)}
    fit = al.fit(
        "y ~ Offset + iid(SP_ID)", data.round({"pop": 0}), None, "binomial", trials="pop", priors=as_offset, seed=1
    )
    assert fit.criteria()[["dic", "waic"]].tolist() == pytest.approx([3940.6, 3862.1], abs=3)


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_pennsylvanias_second_mode_is_found(shared, method):
    data, graph = published(shared, "penn_lung")
    data["E"] = al.expected_counts(data, count="cases", population="population", strata=["race", "gender", "age"])
    data = data.groupby(["county", "smoking"], as_index=False)[["cases", "E"]].sum()
    priors = dict.fromkeys(["bym(county).sd_spatial", "bym(county).sd_iid"], al.priors.InverseGamma(1, 5e-5))
    options = {"exposure": "E", "priors": priors, "method": method, "seed": 1, "warn": False}
    fit = al.fit("cases ~ smoking + bym(county)", data, graph, **options)
    # 0.11 is by a dense grid, and this is three Monte Carlo errors at the least ESS of 400.
    assert np.mean(fit.draws("bym(county).sd_spatial") < 0.03) == pytest.approx(0.11, abs=0.047)
    assert "have 2 modes" in " ".join(fit.warnings)


def test_alaskas_suppressed_boroughs_do_not_rank_among_the_highest(shared):
    with collected_warnings():
        data = al.read_table(shared / "files/wonder_cmf_county_breast_cancer.txt")
        graph = al.neighbors(al.datasets.us_counties(), id="fips", areas=data["County Code"])
    rates = al.fit("Deaths ~ bym2(`County Code`)", data, graph, exposure="Population", seed=1).area_rates()["median"]
    assert (rates[["02230", "02275"]] < rates.median()).all()


def printed_results(shared, name):
    return json.loads((shared / "published" / name / "expected.json").read_text(encoding="utf-8"))["published"]


def assert_as_printed(draws, printed):
    """Allow for rounding to three decimals, and for four Monte Carlo errors at an ESS of 400."""
    sd = draws.std()
    assert draws.mean() == pytest.approx(printed["mean"], abs=0.2 * sd + 5e-4)
    assert np.quantile(draws, [0.025, 0.975]) == pytest.approx([printed["q025"], printed["q975"]], abs=0.54 * sd + 5e-4)


def test_carbayessts_glasgow_analysis(shared):
    (data, graph), printed = published(shared, "glasgow_st_ar"), printed_results(shared, "glasgow_st_ar")
    term = "interaction(IZ, year, type='ar1')"
    # CARBayesST centers its field but keeps the uncentered density, which comes to these priors.
    priors = {f"{term}.sd": al.priors.InverseGamma(1.5, 0.01), f"{term}.rho": al.priors.Beta(1, 1.5)}
    fit = al.fit(f"observed ~ jsa + price + pm10 + {term}", data, graph, exposure="expected", priors=priors, seed=1)
    found = {name: fit.draws(name) for name in ("Intercept", "jsa", "price", "pm10")}
    found |= {"tau2": fit.draws(f"{term}.sd") ** 2, "rho.S": fit.draws(f"{term}.rho")}
    for name, draws in (found | {"rho.T": fit.draws(f"{term}.rho_time")}).items():
        assert_as_printed(draws, printed[name])
    assert fit.criteria()[["dic", "p_d"]].tolist() == pytest.approx([printed["dic"], printed["p_d"]], abs=3)


@pytest.mark.parametrize(("model", "term"), [("icar", "besag(ID, scale=False)"), ("bym2", "bym2(ID)")])
def test_bigdms_colorectal_cancer_in_spain(shared, model, term):
    (data, graph), printed = published(shared, "spain_colorectal"), printed_results(shared, "spain_colorectal")
    priors = {f"{term}.sd": al.priors.Flat()} | ({f"{term}.phi": al.priors.Beta(1, 1)} if model == "bym2" else {})
    fit, printed = al.fit(f"obs ~ {term}", data, graph, exposure="exp", priors=priors, seed=1), printed[model]
    assert_as_printed(fit.draws("Intercept"), printed["Intercept"])
    assert_as_printed(fit.draws(f"{term}.sd") ** -2, printed["precision"])
    if model == "bym2":
        assert_as_printed(fit.draws(f"{term}.phi"), printed["phi"])
    assert fit.criteria()[["dic", "waic"]].tolist() == pytest.approx([printed["dic"], printed["waic"]], abs=3)


@pytest.mark.slow
def test_bigdms_three_cancers_in_spain(shared):
    (data, graph), printed = published(shared, "spain_multicancer"), printed_results(shared, "spain_multicancer")
    term = "besag(ID, by=disease, correlated=True, scale=False)"
    priors = {f"{term}.covariance": al.priors.Wishart(5, 1)}
    fit = al.fit(f"obs ~ 0 + C(disease) + {term}", data, graph, exposure="exp", priors=priors, seed=1)
    for disease, pair in zip((1, 2, 3), ((1, 2), (1, 3), (2, 3)), strict=True):
        assert_as_printed(fit.draws(f"C(disease)[{disease}]"), printed[f"I{disease}"])
        assert_as_printed(fit.draws(f"{term}.sd[{disease}]") ** 2, printed[f"var{disease}"])
        assert_as_printed(fit.draws(f"{term}.cor[{pair[0]}, {pair[1]}]"), printed[f"rho{pair[0]}{pair[1]}"])
