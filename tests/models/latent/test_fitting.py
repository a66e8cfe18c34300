import _thread
import signal
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arealab as al
import oracles
from arealab.engine.draws import Stopped
from arealab.models.latent import methods

ADJACENCY, MEMBERS = oracles.paths(2, 3, 1)
GRAPH = al.neighbors(oracles.edge_list(ADJACENCY))
DATA = pd.DataFrame({"area": range(6), "y": [3, 0, 9, 4, 14, 6], "n": 20, "x": [0.1, 0.5, -1, 0.3, 1.2, 0]})


def fit(data=DATA, formula="y ~ x + bym2(area)", **options):
    return al.fit(formula, data, **{"graph": GRAPH, "exposure": "n", "seed": 1, "warn": False} | options)


def changed(column, row, value):
    return DATA.assign(**{column: [value if at == row else old for at, old in enumerate(DATA[column])]})


BINOMIAL = {"family": "binomial", "exposure": None, "trials": "n"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": changed("area", 2, 46113)}, "1 id that the graph lacks: 46113.*not in the data: 2"),
        ({"data": changed("area", 2, 46113), "formula": "y ~ iid(area)"}, "46113"),
        ({"data": changed("area", 2, None)}, "'area' has no id in rows 2"),
        ({"data": changed("y", 4, -1)}, r"'y' is negative in row 4 \(found -1; area 4\)"),
        ({"data": changed("y", 4, 2.5)}, "'y' is not a whole number in row 4"),
        ({"data": changed("y", 4, np.inf)}, "'y' is infinite"),
        ({"data": changed("y", 4, "Suppressed")}, "not a number.*read_table"),
        ({"data": changed("y", 4, 21), **BINOMIAL}, "'y' is above the trials in 'n'"),
        ({"family": "binomial", "exposure": None}, "'y' is above 1.*trials="),
        ({"data": changed("n", 0, 0)}, "'n' is 0 although 'y' has cases"),
        ({"data": changed("n", 0, None)}, "'n' is empty beside a count"),
        ({"data": changed("n", 0, -5)}, "'n' is negative"),
        ({"data": changed("x", 1, None)}, "'x' is empty in row 1"),
        ({"data": DATA.assign(y=np.nan)}, "nothing to fit"),
        ({"data": DATA.assign(y=np.nan, y_min=5, y_max=2)}, "'y_min' is above 'y_max'"),
        ({"data": DATA.assign(y_max=9)}, "outside its own bounds"),
        ({"data": DATA.iloc[:0]}, "no rows"),
        ({"data": "deaths.csv"}, "read_table"),
        ({"data": DATA.assign(z=2 * DATA["x"] + 1), "formula": "y ~ x + z"}, "'z' is collinear with 'Intercept', 'x'"),
        ({"formula": "y ~ np.log(x + 1)"}, "not finite in row 2"),
        ({"formula": "yy ~ x"}, "no column 'yy'. Did you mean 'y'"),
        ({"formula": "y ~ center(xx)"}, "no column 'xx'. Did you mean 'x'"),
        ({"formula": "y ~ bym2(Area)"}, "no column 'Area'. Did you mean 'area'"),
        ({"formula": "y ~ bmy2(area)"}, "no term 'bmy2'. Did you mean 'bym2'"),
        ({"formula": "y ~ bym2(County Code)"}, "backticks"),
        ({"formula": "y ~ x:bym2(area)"}, "can only be added"),
        ({"formula": "y ~ offset(log(n))"}, "exposure="),
        ({"formula": "y / n ~ x"}, "one column of counts"),
        ({"formula": "x + bym2(area)"}, "left of a ~"),
        ({"exposure": "N"}, "no column 'N'. Did you mean 'n'"),
        ({"graph": None}, "needs to know the neighbors"),
        ({"family": "Poison"}, "Did you mean 'poisson'"),
        ({"family": "binomial"}, "takes trials=, not exposure="),
        ({"chains": 2}, "method='mcmc'"),
        ({"draws": 2.5}, "draws= must be a whole number"),
        ({"draws": 10**12}, "GB.*fewer with draws="),
        ({"priors": {"bym2(area).sigma": al.priors.PC(1, 0.01)}}, r"Did you mean 'bym2\(area\)\.\w+'"),
        ({"priors": {"bym2(area).phi": al.priors.PC(1, 0.01)}}, "PCMixing or Beta"),
        ({"graph": al.neighbors(oracles.edge_list(np.zeros((6, 6))))}, "No area in the graph has a neighbor"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(al.InputError, match=message):
        fit(**options)


@given(st.text("xy~+:*()`, -01|bym2area", max_size=25))
def test_any_formula_fits_or_is_refused(text):
    try:
        assert len(fit(formula=f"y ~ {text}", draws=10).rates()) == 6
    except al.InputError as error:
        assert str(error)


@pytest.mark.filterwarnings("ignore:Matched")
@settings(max_examples=15)
@given(
    st.permutations(range(6)),
    st.permutations(range(12)),
    st.sampled_from([int, float, str, "{:03}".format]),
    st.sampled_from(["laplace", "mcmc"]),
)
def test_row_order_and_id_type_change_nothing(rows, edges, spell, method):
    options = {"method": method, "draws": 20} | ({"warmup": 20} if method == "mcmc" else {})
    graph = al.neighbors(oracles.edge_list(ADJACENCY).iloc[edges])
    shuffled = fit(DATA.assign(area=DATA["area"].map(spell)).iloc[rows], graph=graph, **options)
    plain = fit(**options)
    pd.testing.assert_frame_equal(shuffled.rates().sort_index(), plain.rates())
    pd.testing.assert_frame_equal(shuffled.effect("bym2(area)"), plain.effect("bym2(area)"))


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_each_part_sums_to_zero_in_every_draw(method):
    draws = fit(formula="y ~ besag(area)", method=method, draws=200).draws("besag(area)")
    assert max(np.abs(draws[:, areas].sum(axis=1)).max() for areas in MEMBERS[:2]) < 1e-5
    assert draws[:, 5].std() > 0.1


def test_arguments_are_neither_changed_nor_kept():
    data = DATA.astype({"y": float, "n": float})
    before, result = data.copy(), fit(data)
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, ["y", "n", "x"]] = 1.0
    pd.testing.assert_frame_equal(result.area_rates(), fit(before).area_rates())


def test_missing_zero_population_and_absent_areas_add_no_information():
    absent = fit(DATA.iloc[:5], "y ~ bym2(area)")
    assert "1 area with no data" in " ".join(absent.notes)
    for data in (changed("y", 5, None), changed("y", 5, 0).assign(n=[20] * 5 + [0])):
        present = fit(data, "y ~ bym2(area)")
        pd.testing.assert_frame_equal(present.effect("bym2(area)"), absent.effect("bym2(area)"))
        assert present.rates()["mean"][5] == pytest.approx(absent.area_rates()["mean"][5])
        assert np.isnan(present.area_rates()["raw"][5]) and "Predicted" in present.notes[0]


@pytest.mark.parametrize(
    ("values", "names"),
    [
        (pd.array(["1", "2", "10"] * 2, dtype="string"), ["k[T.10]", "k[T.2]"]),
        (DATA["x"].astype(object), ["k"]),
        (pd.Categorical(list("ab") * 3, categories=list("zab")), ["k[T.b]"]),
    ],
)
def test_covariates_are_read_by_content_not_dtype(values, names):
    assert list(fit(DATA.assign(k=values), "y ~ k").summary().index) == ["Intercept", *names]


def test_bounds_left_behind_by_a_renamed_count_are_warned_of():
    with pytest.warns(al.InputWarning, match="'deaths_max' has bounds"):
        fit(changed("y", 1, None).assign(deaths_max=[None, 9, None, None, None, None]))


def test_huge_counts_keep_their_precision():
    data = DATA.assign(y=(DATA["y"] + 1) * 10**7, n=10**9)
    for method in ("laplace", "mcmc"):
        rates = fit(data, method=method).rates()
        np.testing.assert_allclose(rates["mean"], data["y"] / data["n"], rtol=1e-4)
        np.testing.assert_allclose(rates["sd"], np.sqrt(data["y"]) / data["n"], rtol=0.1)


def test_workers_do_not_change_the_draws():
    one, three = (fit(method="mcmc", workers=workers) for workers in (1, 3))
    np.testing.assert_array_equal(one.draws(), three.draws())
    assert one.diagnostics()["passed"].all()
    assert not np.array_equal(one.draws()[:9], fit(method="mcmc", seed=2).draws()[:9])


def test_workers_do_not_change_the_draws_of_laplace():
    data, graph, _, _ = al.simulate.bym2(al.simulate.lattice(6, 6), seed=1)
    for terms in ("bym2(area)", "bym2(area) + ar1(third)"):  # by a grid, and by importance sampling
        table, options = data.assign(third=data.index % 3), {"exposure": "expected", "seed": 1, "warn": False}
        one, three = (al.fit(f"cases ~ {terms}", table, graph, workers=count, **options) for count in (1, 3))
        np.testing.assert_array_equal(one.draws(), three.draws())
        pd.testing.assert_frame_equal(one.diagnostics(), three.diagnostics(), check_exact=True)


def test_a_flat_prior_that_the_data_cannot_bound_is_warned_of():
    table = pd.DataFrame({"group": range(12), "y": [20, 45, 31, 12, 60, 33, 25, 40, 18, 52, 29, 36]})
    for groups, warned in ((2, True), (12, False)):
        found = al.fit("y ~ iid(group)", table[:groups], priors={"iid(group).sd": al.priors.Flat()}, seed=1, warn=False)
        assert any("the end of its flat prior" in text for text in found.warnings) == warned


def test_an_unseeded_fit_records_its_seed():
    first = fit(seed=None)
    np.testing.assert_array_equal(first.draws(), fit(seed=first.seed).draws())


def test_short_chains_and_the_cap_are_reported(monkeypatch):
    with pytest.warns(al.FitWarning, match=r"fall short of ESS.*bym2\(area\)\.sd \(ESS"):
        fit(
            formula="y ~ bym2(area)",
            method="mcmc",
            draws=20,
            warn=True,
            priors={"bym2(area).phi": al.priors.Beta(1, 1)},
        )
    monkeypatch.setattr(methods, "FIRST_DRAWS", 20)
    monkeypatch.setattr(methods, "MOST_DRAWS", 40)
    assert "the cap of 4 × 40 draws" in fit(method="mcmc").warnings[0]


@pytest.mark.parametrize("how", ["stop", "interrupt"])
def test_stopping_keeps_the_draws_so_far(how, request):
    stop, fired = threading.Event(), []
    # A shell's background job starts with interrupts ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def progress(stage, done, total):
        if stage == "Sampling" and done > 1600 and not fired:
            fired.append(done)
            stop.set() if how == "stop" else _thread.interrupt_main()

    stopped = fit(method="mcmc", draws=100_000, progress=progress, stop=stop)
    kept = len(stopped.draws()) // 4
    assert kept < 1000 and "stopped early" in stopped.warnings[0]
    np.testing.assert_array_equal(stopped.draws(), fit(method="mcmc", draws=kept).draws())


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_stopping_before_any_draws(method):
    stop = threading.Event()
    stop.set()
    with pytest.raises(Stopped):
        fit(method=method, stop=stop)


def test_a_group_with_no_cases_is_warned_of():
    said = " ".join(fit(DATA.assign(group=DATA["y"] == 0), "y ~ group + iid(area)").warnings)
    assert "Laplace approximation is doubtful" in said and "'group' leans on the default prior" in said


def test_terms_on_the_same_levels_count_them_once():
    one, two = (fit(formula=f"y ~ {terms}").criteria() for terms in ("bym(area)", "besag(area) + iid(area)"))
    assert one["n_parameters"] == two["n_parameters"] == 1 + len(GRAPH.unique_ids)


def test_suppressed_counts_that_were_filled_with_zeros_are_noticed():
    rng = np.random.default_rng(1)
    people = rng.uniform(500, 20_000, 200)
    deaths = rng.poisson(people / 1000)
    small = (deaths > 0) & (deaths < 10)

    def said(counts):
        return " ".join(fit(pd.DataFrame({"y": counts, "n": people}), "y ~ 1", graph=None).warnings)

    assert "none is from 1 to 9" in said(np.where(small, 0, deaths))
    assert said(deaths) == said(np.where(small, np.nan, deaths)) == ""


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(al.FitWarning) as said:
        fit(method="mcmc", draws=20, warmup=20, warn=True)
    assert {each.filename for each in said if each.category is al.FitWarning} == {__file__}
