import numpy as np
import pytest
from scipy.sparse import csgraph

import arealab as al
from arealab.checks.potts_power import _patch, _planted

OPTIONS = {"exposure": "expected", "area": "area", "time": "year", "seed": 1, "progress": False, "warn": False}
OPTIONS |= {"chains": 2, "warmup": 150, "draws": 60, "thin": 2}


@pytest.fixture(scope="module")
def blank():
    return al.simulate.potts_study(12, 6, effects=False, seed=1)


def test_a_large_effect_is_found_and_a_tiny_one_is_not(blank):
    data = blank.data.assign(x1=1000 * blank.data["x1"])
    asked = {"covariate": "x1", "effect": [-0.4, 0.01], "times": [2007, 2008, 2009], "replicates": 2, "linked": True}
    with pytest.warns(al.FitWarning) as caught:
        power = al.checks.potts_power("y ~ x1 + x2", data, blank.graph, **asked, **OPTIONS | {"warn": True})
    assert "fits to planted effects have warnings" in str(caught[-1].message)
    large, tiny = power.table.loc["x1", -0.4], power.table.loc["x1", 0.01]
    assert large["least_found"] > 0.7 and large["false"] < 0.05 and large["p_matters"] > 0.99
    assert tiny["found"] < 0.1 and tiny["p_matters"] < 0.5 and not power.reference.signs().any(axis=None)
    assert power.runs["center"].nunique() == 2 and power.table.attrs["simulated"] and "simulated" in repr(power)


def test_the_planted_table_has_the_stated_slope_and_the_same_gaps():
    made, rng = al.simulate.potts_study(12, 6, sigma=0.1, suppress_below=10, seed=1), np.random.default_rng(1)
    data = made.data.assign(x1=10 * made.data["x1"])
    data.loc[:4, ["y", "y_min", "y_max"]] = np.nan
    fit = al.fit_potts("y ~ x1 + x2", data, made.graph, **OPTIONS)
    _, inside = _patch(fit, 0.25, rng)
    areas = np.unique(fit._areas.levels.codes[inside])
    assert len(areas) == 36 and csgraph.connected_components(fit._areas.adjacency[areas][:, areas])[0] == 1
    planted = _planted(fit, "x1", 0.5 * inside, rng)
    assert planted.loc[:4, ["y", "y_max"]].isna().all(axis=None) and planted["y"].min() == 10
    assert set(planted["y_max"].dropna()) == {9} and planted["x1"].equals(data["x1"])
    # Where little is suppressed, what the rest of the model leaves is the planted slope, and none of the real one.
    rest = data["expected"] * np.exp(np.mean(np.log(fit.draws()) - fit.draws("x1") * data["x1"].to_numpy(), axis=0))
    for rows, slope in ((inside, 0.5), (~inside, 0)):
        rows = rows & planted["y"].notna() & (rest > 40)
        found = np.polyfit(data["x1"][rows] / data["x1"].std(), np.log(planted["y"] / rest)[rows], 1)[0]
        assert found == pytest.approx(slope, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariate": "x3"}, "x3"),
        ({"effect": 0}, "not 0"),
        ({"effect": "large"}, "effect"),
        ({"share": 1}, "share"),
        ({"times": 2020}, "no time"),
        ({"replicates": 0}, "replicates"),
        ({"folder": "run"}, "folder"),
    ],
)
def test_bad_requests_are_refused(blank, options, message):
    options = {"covariate": "x1"} | OPTIONS | {"warmup": 2, "draws": 8} | options
    with pytest.raises(al.InputError, match=message):
        al.checks.potts_power("y ~ x1 + x2", blank.data, blank.graph, **options)
