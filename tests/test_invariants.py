"""No result depends on how a table is stored, ordered or spelt, and a fitted row predicts to its fitted value."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arealab as al
from storage_types import BY_KIND, stored_otherwise

pytestmark = pytest.mark.filterwarnings("ignore::arealab.FitWarning", "ignore::arealab.InputWarning")
SEEDS = st.integers(0, 2**31)
AREAS = [f"0{number}" for number in range(101, 107)]
GRAPH = al.neighbors(
    pd.DataFrame({"a": AREAS[:-1] + AREAS[1:], "b": AREAS[1:] + AREAS[:-1]}),
)


def table():
    rng = np.random.default_rng(1)
    keys = [AREAS, ["0-64", "65+"], ["female", "male"], [2001, 2002, 2003]]
    data = pd.MultiIndex.from_product(keys, names=["area", "band", "sex", "year"]).to_frame(index=False)
    rows = len(data)
    data = data.assign(
        age=rng.integers(45, 100, rows), x=rng.integers(-16, 16, rows) / 8, n=rng.integers(60, 120, rows)
    )
    data = data.assign(y=rng.binomial(data["n"], 0.3), smoker=rng.random(rows) < 0.4, ill=rng.random(rows) < 0.4)
    data = data.assign(time=rng.integers(1, 60, rows) / 4, event=rng.integers(0, 3, rows))
    return data.assign(weight=rng.integers(1, 9, rows), psu=rng.integers(0, 6, rows))


DATA = table()
TERMS = "I((age - 65)**2 / 100) + I(x - x.mean()) + age:smoker + I(smoker + (age > age.median()))"
QUICK = {"seed": 1, "progress": False, "warn": False}
SHORT = QUICK | {"warmup": 4, "draws": 8, "chains": 1, "thin": 1}


def women(data, band=None):
    kept = DATA.loc[data.index]
    return data[(kept["sex"] == "female") & (kept["band"] == (band or kept["band"]))]


FITTERS = {
    "fit": lambda data: al.fit(
        f"y ~ {TERMS} + sex + rw1(year) + besag(area)", data, GRAPH, exposure="n", draws=50, **QUICK
    ),
    "mcmc": lambda data: al.fit(
        "y ~ scale(age) + C(year) + iid(area, slope=x)",
        data,
        None,
        "binomial",
        trials="n",
        method="mcmc",
        warmup=10,
        draws=10,
        chains=1,
        **QUICK,
    ),
    "survey": lambda data: al.fit(
        "ill ~ center(x) + sex", data, None, "binomial", weights="weight", clusters="psu", draws=50, **QUICK
    ),
    "fit_cox": lambda data: al.fit_cox(
        f"{TERMS} + band + iid(area)", data, time="time", event="event", breaks=3, draws=50, **QUICK
    ),
    "fit_mstcar": lambda data: al.fit_mstcar(women(data), GRAPH, "y", "n", "area", "band", "year", "age", **SHORT),
    "fit_potts": lambda data: al.fit_potts(
        "y ~ I(x - x.mean()) + scale(age)",
        women(data, "65+"),
        GRAPH,
        "n",
        "area",
        "year",
        theta=0.3,
        fixed="scale(age)",
        **SHORT,
    ),
}
COUNTS = {"count": "y", "population": "n"}
BY_YEAR = {"value": "x", "area": "area", "time": "year", "permutations": 99, "seed": 1}
RESULTS = {name: lambda data, fitter=fitter: fitter(data).rates().sort_index() for name, fitter in FITTERS.items()} | {
    "fit_by": lambda data: (
        al.fit_by(al.fit, data, "sex", formula="y ~ I(age**2 / 100)", exposure="n", draws=50, **QUICK)
        .rates()
        .sort_index()
    ),
    "glm": lambda data: al.checks.glm(f"y ~ {TERMS} + sex", data, exposure="n").summary(),
    "cox": lambda data: al.survival.cox(TERMS, data, "time", "event", strata="sex").summary(),
    "proportional_hazards": lambda data: al.survival.cox(
        TERMS, data, "time", "event", strata="sex"
    ).proportional_hazards(),
    "fine_gray": lambda data: al.fine_gray(f"{TERMS} + sex", data, "time", "event").summary(),
    "kaplan_meier": lambda data: al.kaplan_meier(data, "time", "event", "sex").table,
    "cumulative_incidence": lambda data: al.cumulative_incidence(data, "time", "event", "smoker").table,
    "log_rank": lambda data: al.survival.log_rank(data, "time", "event", "sex"),
    "gray_test": lambda data: al.gray_test(data, "time", "event", "sex"),
    "direct": lambda data: al.survey.direct(data, "ill", "weight", "sex", strata="band", clusters="psu"),
    "crude_rates": lambda data: al.explore.crude_rates(data, **COUNTS, by=["area", "year"]),
    "standardize": lambda data: al.standardize(data, **COUNTS, age="band", by="area"),
    "expected_counts": lambda data: al.expected_counts(data, **COUNTS, strata=["band", "sex"]).sort_index(),
    "empirical_bayes": lambda data: al.explore.empirical_bayes(data, **COUNTS).sort_index(),
    "moran": lambda data: al.moran(women(data, "65+"), GRAPH, **BY_YEAR),
    "compare_regions": lambda data: (
        al.compare_regions(data, value="x", region="year", blocks=["area", "band", "sex"]).pairs
    ),
}


def numbers_of(name, data):
    return pd.DataFrame(RESULTS[name](data)).select_dtypes("number").to_numpy(float)


@cache
def expected(name):
    found = numbers_of(name, DATA)
    assert np.isfinite(found).mean() > 0.9
    return found


@pytest.mark.parametrize("name", RESULTS)
@settings(max_examples=6)
@given(SEEDS)
def test_neither_types_nor_the_order_of_rows_change_a_result(name, seed):
    rng = np.random.default_rng(seed)
    other = stored_otherwise(DATA.iloc[rng.permutation(len(DATA))], rng)
    np.testing.assert_allclose(numbers_of(name, other), expected(name), rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("name", RESULTS)
@settings(max_examples=2)
@given(st.text("aé%< '+(", min_size=1, max_size=4), st.sampled_from([int, float, lambda id: id[1:]]))
def test_the_spelling_of_labels_changes_no_result(name, mark, spell):
    bands = {"0-64": "0 to 64 years", "65+": "65 years and over"}
    other = DATA.assign(area=DATA["area"].map(spell), sex=DATA["sex"] + mark + "x", band=DATA["band"].map(bands))
    if name == "fit_by":  # whose seeds come from the strata's labels
        other["sex"] = DATA["sex"]
    np.testing.assert_allclose(numbers_of(name, other), expected(name), rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("name", FITTERS)
@settings(max_examples=4)
@given(seed=SEEDS, size=st.integers(1, 5))
def test_any_fitted_rows_predict_to_their_fitted_values_also_from_a_file(tmp_path_factory, name, seed, size):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("fits") / "fit.nc"
    fit = FITTERS[name](stored_otherwise(DATA, rng))
    fit.save(path, minimal=bool(seed % 2))
    rows = rng.choice(fit.rates().index, size)
    for each in (fit, al.load(path)):
        found = each.predict(stored_otherwise(DATA.loc[rows].reset_index(drop=True), rng))
        np.testing.assert_allclose(found.iloc[:, :5], fit.rates().loc[rows].iloc[:, :5], rtol=1e-5)


@settings(max_examples=10)
@given(SEEDS, st.integers(1, 5))
def test_fine_gray_predicts_a_row_alike_in_any_company(seed, size):
    rng = np.random.default_rng(seed)
    fit, rows = al.fine_gray(f"{TERMS} + sex", stored_otherwise(DATA, rng), "time", "event"), rng.permutation(72)[:size]
    found = fit.predict(stored_otherwise(DATA.loc[rows], rng), [2, 9])
    np.testing.assert_allclose(found, fit.predict(DATA, [2, 9]).loc[rows], rtol=1e-10)


def test_post_stratifying_a_few_cells_centers_them_as_the_fit_did():
    fit = al.fit("y ~ I(age - age.mean())", DATA, exposure="n", draws=100, **QUICK)
    found = al.poststratify(fit, DATA.nlargest(1, "age"))
    np.testing.assert_allclose(found.iloc[0], fit.rates().loc[DATA["age"].idxmax()], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "way"), [(name, way) for name in ("age", "x", "sex", "smoker") for way in BY_KIND[DATA[name].dtype.kind]]
)
def test_every_type_survives_saving_as_a_column_and_as_the_index(tmp_path, name, way):
    stored = BY_KIND[DATA[name].dtype.kind][way](DATA[name])
    data = DATA.assign(**{name: stored})
    data = data if way in ("float16", "sparse") else data.set_index(stored.rename("label"))  # pandas has no such index
    fit = al.fit(f"y ~ {name}", data, exposure="n", draws=20, **QUICK)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(al.load(tmp_path / "fit.nc").predict(DATA), fit.rates())
