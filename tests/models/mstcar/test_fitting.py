import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import arealab as al
from arealab.models.mstcar import fitting
from arealab.models.runs import long_runs

COLUMNS = "deaths", "population", "area", "age", "year"
SHORT = {"chains": 2, "warmup": 40, "draws": 20, "thin": 1}


def belt(rows=4, columns=5, **options):
    options = {"population": 60_000, "years": 4, "seed": 1} | options
    return al.simulate.stroke_belt(al.simulate.lattice(rows, columns), **options)


def fitted(data, graph, *columns, **options):
    return al.fit_mstcar(data, graph, *(columns or COLUMNS), **{"seed": 1, "warn": False, "progress": False} | options)


def mutual(edges):
    return pd.concat([edges, edges.set_axis(edges.columns[::-1], axis=1)])


def coverage(truth, table):
    return ((table["lower"] <= truth) & (table["upper"] >= truth)).mean()


@pytest.fixture(scope="module")
def small():
    return belt()


def test_the_two_samplers_agree_and_other_data_would_not():
    data, graph, _, _ = belt(3, 4, years=3, population=150_000)
    # Under vague priors the plain sampler's rho and G_t mix so slowly that its Monte Carlo errors come out too small.
    priors = {"tau": al.priors.InverseGamma(3, 0.03), "rho": al.priors.Beta(8, 8), "G": al.priors.Wishart(12, 0.03)}
    options = {"covariates": ["male"], "chains": 4, "priors": priors, "nu": 12}

    def moments(table, **more):
        fit = fitted(table, graph, **options, **more)
        names = ["tau[65-74]", "rho[85+]", "G_t[2012, 65-74, 65-74]"]
        draws = np.log(np.column_stack([fit.draws(), *map(fit.draws, names)])).reshape(4, -1, len(table) + 3)
        return draws.mean(axis=(0, 1)), array_stats.mcse(draws, chain_axis=0, draw_axis=1), draws.std(axis=(0, 1))

    plain = moments(data, sampler="plain", draws=1000, thin=3)
    joint = moments(data, draws=1000, thin=1)
    other = moments(data.assign(population=data["population"] * 1.03), draws=200, thin=1)
    limit = stats.norm.isf(0.001 / len(plain[0]) / 2)
    assert np.max(np.abs(joint[0] - plain[0]) / np.hypot(joint[1], plain[1])) < limit
    assert np.max(np.abs(other[0] - plain[0]) / np.hypot(other[1], plain[1])) > limit
    assert np.median(joint[2] / plain[2]) == pytest.approx(1, abs=0.02)


def test_intervals_cover_the_truth_and_dic_finds_the_structure():
    counties = al.datasets.us_counties(["AL", "GA"])
    data, graph, _, truth = al.simulate.stroke_belt(counties, "fips", seed=1)
    # All 41 years: over the last dozen the truth is nearly separable, and DIC cannot tell the structures apart.
    options = {"covariates": ["male", "nonwhite"], "chains": 2, "warmup": 200, "draws": 300, "thin": 1}
    fits = {
        name: fitted(data, graph, structure=name, **options) for name in ("nonseparable", "separable", "independent")
    }
    assert 0.93 <= coverage(truth["rate"], fits["nonseparable"].rates()) <= 0.97
    assert coverage(truth["coefficients"]["nonwhite"].to_numpy(), fits["nonseparable"].effect("nonwhite")) > 0.8
    assert min(fits, key=lambda name: fits[name].dic_by_group()["dic"]["overall"]) == "nonseparable"


def test_the_smooth_structure_follows_a_changing_variance_and_learns_that_another_is_constant():
    options = {"covariates": ["male", "nonwhite"], "chains": 1, "warmup": 150, "draws": 300, "thin": 1}
    fits = {}
    for truly in ("nonseparable", "separable"):
        data, graph, _, truth = belt(12, 12, years=41, population=2e6, rho=(0.7, 0.7, 0.7), structure=truly)
        fit = fits[truly] = fitted(data, graph, structure="smooth", **options)
        # Errors are shared between years, so one data set's coverage is often well short of 95%.
        assert coverage(truth["variance"].to_numpy(), fit.variances()) > 0.75
        assert coverage(truth["correlation"].to_numpy(), fit.correlations()) > 0.75
    changing, constant = fits.values()
    assert changing.variances()["upper"]["75-84", 2013] < changing.variances()["lower"]["75-84", 1973]
    assert constant.summary()["upper"]["walk.sd"] < changing.summary()["lower"]["walk.sd"]


@pytest.mark.parametrize("structure", ["smooth", "separable"])
def test_these_structures_run_until_every_parameter_has_converged(structure):
    fit = fitted(*belt(population=500_000)[:2], structure=structure, chains=2)
    assert fit.summary()["ess"].min() >= 200 and fit.summary()["r_hat"].max() < 1.05


def test_a_map_too_large_for_the_eigenbasis_is_fitted_without_it(small, monkeypatch):
    monkeypatch.setattr(fitting, "MOST_COLLAPSED_AREAS", 10)
    monkeypatch.setattr(fitting, "shared_eigenbasis", lambda *_: pytest.fail("It was asked for."))
    fit = fitted(small.data, small.graph, **SHORT)
    assert (fit.rates()["mean"] * small.data["population"]).sum() == pytest.approx(small.data["deaths"].sum(), rel=0.1)


def test_michigan_agrees_with_rstr(shared):
    folder = shared / "reference/mstcar_michigan"
    data, edges, theirs = (pd.read_csv(folder / f"{name}.csv") for name in ("data", "edges", "rates"))
    fit = fitted(
        data, al.neighbors(mutual(edges)), "deaths", "population", "area", "group", "year", rho=0.95, draws=250
    )
    assert coverage(fit.rates()["median"], theirs.set_index("row")) >= 0.95


def test_suppressed_counts_inform_and_missing_ones_are_predicted():
    data, graph, _, truth = belt(15, 15, population=100_000, suppress_below=10)
    hidden, options = data["deaths"].isna(), {"chains": 2, "warmup": 200, "draws": 300, "thin": 1}
    assert 0.3 < hidden.mean() < 0.9
    fit = fitted(data, graph, **options)
    dropped = fitted(data.drop(columns=["deaths_min", "deaths_max"]), graph, **options)
    # The mean error in the hidden cells, in each draw. It should be 0 within the posterior's own spread.
    errors = [np.log(each.draws() / truth["rate"].to_numpy())[:, hidden].mean(axis=1) for each in (fit, dropped)]
    assert abs(errors[0].mean()) < 3 * errors[0].std() and errors[1].mean() > max(3 * errors[1].std(), 0.1)
    assert fit.predict(what="count")["upper"].max() <= 9


def test_empty_cells_islands_and_parts_all_get_rates(small):
    edges = pd.DataFrame({"a": [*range(1, 12), *range(13, 19)], "b": [*range(2, 13), *range(14, 20)]})
    with pytest.warns(UserWarning, match="island"):
        graph = al.neighbors(mutual(edges), areas=range(1, 21))
    data = small.data.drop(index=[5, 6])
    data.loc[[0, 1], ["deaths", "population"]] = 0
    data.loc[data["area"] == 3, "deaths"] = np.nan
    fit = fitted(data, graph, **SHORT)
    assert fit.rates()["median"].between(1e-5, 0.2).all() and fit.cell_rates()["median"].notna().all()
    assert "no row for 2 cells" in " ".join(fit.notes) and "2 connected parts and 1 island" in " ".join(fit.notes)
    field = fit.draws("field").reshape(40, 20, -1)
    np.testing.assert_allclose([field[:, :12].sum(axis=1), field[:, 12:19].sum(axis=1)], 0, atol=1e-4)
    assert field[:, 19].std() > 0.01


@pytest.mark.parametrize(
    ("rows", "group", "time", "names"),
    [
        ("age == '85+'", None, "year", ["tau", "rho", "G"]),
        ("year == 2013", "age", None, ["tau[65-74]", "tau[75-84]", "tau[85+]", "G[65-74, 65-74]"]),
        ("age == '85+' and year == 2013", None, None, ["tau", "G", "G_t", "Intercept"]),
    ],
)
def test_one_group_or_one_year(small, rows, group, time, names):
    data = small.data.query(rows)
    fit = fitted(data, small.graph, *COLUMNS[:3], group, time, family="binomial", **SHORT)
    assert list(fit.summary().index[: len(names)]) == names
    assert (fit.rates()["mean"] * data["population"]).sum() == pytest.approx(data["deaths"].sum(), rel=0.1)
    assert len(fit.moran()) == len(fit.variances()) == len(data) / 20
    assert fit.map().axes and fit.explore().to_html()


@pytest.mark.parametrize(("rows", "group", "time"), [("age == '85+'", None, "year"), ("year == 2013", "age", None)])
def test_the_smooth_structure_with_one_group_or_one_year(small, rows, group, time):
    data = small.data.query(rows)
    fit = fitted(data, small.graph, *COLUMNS[:3], group, time, structure="smooth", **SHORT)
    assert ("walk.sd" in fit.summary().index) == (time is not None) and (fit.summary()["sd"] > 0).all()
    assert len(fit.variances()) == len(data) / 20


def test_draws_depend_on_neither_row_order_nor_workers(small):
    fit = fitted(small.data, small.graph, workers=1, **SHORT)
    shuffled = small.data.sample(frac=1, random_state=1).astype({"area": str})
    pd.testing.assert_frame_equal(fitted(shuffled, small.graph, workers=2, **SHORT).rates().sort_index(), fit.rates())
    assert not np.array_equal(fitted(small.data, small.graph, **SHORT, seed=2).draws(), fit.draws())


def test_it_stops_by_itself_and_says_when_it_has_not_converged(small):
    fit = fitted(small.data, small.graph)
    rates = fit.rates()
    assert fit.summary()["ess"].min() > 20  # nothing is stuck
    assert ((rates["ess"] >= 200) & (rates["r_hat"] < 1.05)).mean() >= 0.99
    with pytest.warns(al.FitWarning) as caught:
        fitted(small.data, small.graph, sampler="plain", warn=True, **SHORT)
    assert "not yet reliable" in str(caught[0].message) and "rho (ESS" in str(caught[1].message)


def test_a_smooth_run_goes_on_from_its_folder_to_the_same_draws(small, tmp_path):
    options = SHORT | {"structure": "smooth"}
    fitted(small.data, small.graph, **options | {"draws": 9}, folder=tmp_path)
    resumed, whole = (fitted(small.data, small.graph, **options, folder=each) for each in (tmp_path, None))
    pd.testing.assert_frame_equal(resumed.summary(), whole.summary(), check_exact=True)
    with pytest.raises(al.InputError, match="holds a run with other"):
        fitted(small.data, small.graph, **options, priors={"walk.sd": al.priors.PC(0.1, 0.01)}, folder=tmp_path)


def test_a_stopped_run_resumes_and_can_be_extended(small, tmp_path):
    options, stop = SHORT | {"draws": 300, "thin": 2}, threading.Event()
    whole = fitted(small.data, small.graph, **options).draws()

    def halt(stage, done, total):
        if done > 200:
            stop.set()

    part = fitted(small.data, small.graph, **options, folder=tmp_path, stop=stop, progress=halt)
    assert "stopped early" in part.warnings[0] and len(part.draws()) < 400
    fitted(small.data, small.graph, **options | {"draws": 250}, folder=tmp_path, seed=None)
    np.testing.assert_array_equal(fitted(small.data, small.graph, **options, folder=tmp_path).draws(), whole)
    for change in ({"seed": 2}, {"structure": "separable"}, {"thin": 3}):
        with pytest.raises(al.InputError, match="holds a run with other"):
            fitted(small.data, small.graph, **options | change, folder=tmp_path)
    (tmp_path / "draws.float32").write_bytes(b"cut")
    with pytest.raises(al.InputError, match="lost some of its draws"):
        fitted(small.data, small.graph, **options, folder=tmp_path)
    (tmp_path / "checkpoint.npz").write_bytes(b"cut")
    with pytest.raises(al.InputError, match="damaged checkpoint"):
        fitted(small.data, small.graph, **options, folder=tmp_path)


def test_a_killed_run_resumes_to_the_same_draws(small, tmp_path):
    code = (
        "import sys, arealab as al, arealab.models.runs.long_runs as runs\n"
        "runs.SECONDS_BETWEEN_CHECKPOINTS = 0.05\n"
        "made = al.simulate.stroke_belt(al.simulate.lattice(4, 5), population=60_000, years=4, seed=1)\n"
        f"al.fit_mstcar(*made[:2], *{COLUMNS}, chains=2, warmup=40, thin=1, draws=50_000, seed=1, folder=sys.argv[1])"
    )
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], stderr=subprocess.DEVNULL) as process:
        file = tmp_path / "draws.float32"
        while process.poll() is None and not (file.exists() and file.stat().st_size > 1e6):
            time.sleep(0.01)
        process.kill()
    with np.load(tmp_path / "checkpoint.npz") as saved:
        kept = len(saved["0.precise"])
    options, steps = SHORT | {"draws": kept + 100}, []
    resumed = fitted(small.data, small.graph, **options, folder=tmp_path, progress=lambda *step: steps.append(step[1]))
    assert kept > 0 and steps[0] >= 2 * (40 + kept)
    np.testing.assert_array_equal(resumed.draws(), fitted(small.data, small.graph, **options).draws())


def test_draws_on_disk_are_the_same(small, monkeypatch):
    held = fitted(small.data, small.graph, **SHORT).draws()
    monkeypatch.setattr(long_runs, "MOST_BYTES_IN_MEMORY", 0)
    np.testing.assert_array_equal(fitted(small.data, small.graph, **SHORT).draws(), held)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: pd.concat([data, data[:1]], ignore_index=True), {}, "Drop the copies"),
        (lambda data: data.query("year != 2012"), {}, "not evenly spaced.*2012"),
        (lambda data: data.assign(deaths=data["deaths"].where(data["year"] > 2010)), {}, "No area has a count"),
        (lambda data: data.assign(x=data["year"]), {"covariates": "x"}, "'x' is the same in every area"),
        (lambda data: data.assign(rho=data["male"]), {"covariates": "rho"}, "is taken"),
        (lambda data: data, {"draws": 10**10}, "too many for the memory"),
        (lambda data: data, {"structure": "seperable"}, "separable"),
        (lambda data: data, {"rho": 1}, "rho"),
        (lambda data: data, {"rho": [0.5, 0.6]}, "one for each"),
        (lambda data: data, {"rho": [0.5, 0.6, 0.7], "structure": "separable"}, "one rho"),
        (lambda data: data, {"priors": {"tau": al.priors.Beta(1, 1)}}, "InverseGamma"),
        (lambda data: data, {"priors": {"G": al.priors.Wishart(1, 0.1)}}, "degrees|df"),
        (lambda data: data, {"structure": "smooth", "sampler": "plain"}, "Use the joint one"),
        (lambda data: data, {"structure": "smooth", "nu": 10}, "has no nu"),
        (lambda data: data, {"priors": {"walk.sd": al.priors.PC(0.1, 0.01)}}, "walk.sd"),
        (lambda data: data, {"thin": 0}, "thin"),
    ],
)
def test_bad_input_is_refused_before_sampling(small, change, options, message):
    with pytest.raises(al.InputError, match=message):
        fitted(change(small.data), small.graph, progress=lambda *_: pytest.fail("It began."), **options)


def test_a_run_too_large_for_the_memory_is_refused(small, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1e5))
    with pytest.raises(al.InputError, match=r"GB of memory.*fewer chains"):
        fitted(small.data, small.graph)
