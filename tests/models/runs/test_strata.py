import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import arealab as al
from arealab.models.runs import strata
from arealab.models.runs.fingerprints import fingerprint

DATA, GRAPH, _, _ = al.simulate.age_and_sex(al.simulate.lattice(3, 3), seed=1)
DATA = DATA.sample(frac=1, random_state=1)
OPTIONS = {
    "formula": "cases ~ besag(area)",
    "graph": GRAPH,
    "exposure": "population",
    "seed": 1,
    "warn": False,
    "draws": 200,
}


@pytest.fixture(scope="module")
def fits():
    return al.fit_by(al.fit, DATA, by=["sex", "age"], **OPTIONS)


def test_each_stratum_is_its_own_fit_and_the_tables_stack(fits):
    assert (
        len(fits) == 18 and next(iter(fits)) == ("female", "45-49") and len({fit.seed for fit in fits.values()}) == 18
    )
    rows = DATA.query("sex == 'male' and age == '85+'")
    alone = al.fit(data=rows, **OPTIONS | {"seed": fits["male", "85+"].seed})
    pd.testing.assert_frame_equal(fits.rates().loc[rows.index], alone.rates())
    pd.testing.assert_frame_equal(fits.summary().loc["male", "85+"], alone.summary(), check_names=False)
    assert fits.rates().index.equals(DATA.index) and fits.effect("besag(area)").index.names == ["sex", "age", "area"]


@pytest.mark.parametrize("where", ["threads", "processes"])
def test_draws_depend_on_neither_the_executor_nor_the_other_strata(fits, where, monkeypatch):
    monkeypatch.setattr(strata, "LARGE_STRATUM", 0)
    with ThreadPoolExecutor(2) as pool:
        again = al.fit_by(
            al.fit, DATA.query("age > '75-79'"), ["sex", "age"], pool if where == "threads" else None, **OPTIONS
        )
    assert len(again) == 4
    for key, fit in again.items():
        np.testing.assert_array_equal(fit.draws(), fits[key].draws())


def test_a_fit_can_come_back_from_a_plain_process_pool(fits):
    fit = fits["male", "85+"]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).draws(), fit.draws())


def test_rates_are_standardized_across_the_strata(fits):
    found = fits.standardize("age", "area", standard="pooled", strata="sex", per=1).loc[5]
    weights = DATA.groupby(["sex", "age"], observed=True)["population"].sum() / DATA["population"].sum()
    draws = sum(weights[key] * fit.draws()[:, fit.data["area"] == 5] for key, fit in fits.items())
    assert [found["mean"], found["sd"]] == pytest.approx([draws.mean(), draws.std(ddof=1)])
    assert fits.aggregate(what="count")["mean"]["all"] == pytest.approx(DATA["cases"].sum(), rel=0.01)


def test_a_failing_stratum_loses_no_other():
    broken = DATA.assign(cases=DATA["cases"].mask(DATA["sex"] == "male", -1))
    with pytest.warns(al.FitWarning, match="No fit for 'male'.*is negative"):
        found = al.fit_by(al.fit, broken, "sex", **OPTIONS)
    assert list(found) == ["female"] and "male" not in found and "Failed, 'male'" in repr(found)
    with pytest.raises(al.InputError, match="Totals would be wrong"):
        found.aggregate()
    with pytest.raises(al.InputError, match="no column 'case'"):
        al.fit_by(al.fit, DATA, "sex", **OPTIONS | {"formula": "case ~ 1"})


def test_a_fitter_of_your_own_gets_only_the_options_that_it_takes():
    assert len(al.fit_by(lambda data: al.fit("cases ~ 1", data, draws=10), DATA, "sex")) == 2
    with pytest.raises(al.InputError, match="missing a required argument: 'formula'"):
        al.fit_by(al.fit, DATA, "sex")


def test_a_folder_spares_the_strata_that_have_not_changed(tmp_path):
    fitted = []

    def fitter(data, **options):
        fitted.append(data["sex"].iloc[0])
        return al.fit(data=data, **options)

    def run(data, **options):
        with ThreadPoolExecutor(1) as pool:
            return al.fit_by(fitter, data, "sex", pool, tmp_path / "fits", **OPTIONS | options)

    first, second = run(DATA), run(DATA.assign(cases=DATA["cases"] + (DATA["sex"] == "male")))
    assert fitted == ["female", "male", "male"]
    np.testing.assert_array_equal(first["female"].draws(), second["female"].draws())
    run(DATA, graph=al.neighbors(al.simulate.lattice(3, 3), rule="rook"))
    assert len(fitted) == 5


def test_a_folder_notices_an_edited_fitter_and_resumes_a_partial_one(tmp_path):
    def formulas(fitter):
        return {fit.formula for fit in al.fit_by(fitter, DATA, "sex", folder=tmp_path).values()}

    assert formulas(lambda data: al.fit("cases ~ 1", data, draws=10)) == {"cases ~ 1"}
    assert formulas(lambda data: al.fit("cases ~ age", data, draws=10)) == {"cases ~ age"}
    for _ in range(2):
        formulas(partial(lambda data, draws: al.fit("cases ~ 1", data, draws=draws), draws=10))
    assert len(list(tmp_path.iterdir())) == 6


def test_a_fingerprint_sees_the_middle_of_a_long_table():
    weights = pd.DataFrame({"area": np.arange(500), "weight": 1.0})
    changed = weights.assign(weight=weights["weight"].mask(weights.index == 250, 2))
    assert repr(weights) == repr(changed)
    assert fingerprint([{"w": weights}]) == fingerprint([{"w": weights.copy()}]) != fingerprint([{"w": changed}])
