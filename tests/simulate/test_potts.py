import numpy as np
import pytest

import arealab as al


def test_the_study_follows_its_recipe():
    data, graph, _, truth = al.simulate.potts_study(seed=3)
    assert len(data) == 3600 and graph.cardinalities.max() == 4 and data["expected"].between(20, 50).all()
    classes, coefficients = truth["classes"], truth["coefficients"]
    assert 0.3 < (classes > 0).mean(axis=None) < 0.6 and ((classes == 0) == (coefficients == 0)).all(axis=None)
    known = truth["groups"].loc["x2"].reindex(zip(data["year"], classes["x2"], strict=True))
    scores = (coefficients["x2"].to_numpy() - known["alpha"]) / known["sigma"]
    assert abs(scores.mean()) < 0.1 and scores.std() == pytest.approx(1, abs=0.07)
    effects = np.add.outer(truth["area_effect"].to_numpy(), truth["year_effect"].to_numpy()).ravel()
    np.testing.assert_allclose(np.log(truth["rate"]), effects + (coefficients * data[["x1", "x2"]]).sum(axis=1))


def test_the_townships_have_six_covariates_that_matter():
    data, _, shapes, truth = al.simulate.potts_townships(seed=1)
    assert truth["classes"].shape == (354 * 9, 24) and truth["classes"].any().sum() == 6 and len(shapes) == 354
    assert data.attrs["simulated"]


def test_the_townships_take_other_designs():
    data, _, _, truth = al.simulate.potts_townships(covariates=8, correlation=0.5, start=2008, seed=1)
    correlations = data[truth["classes"].columns].corr().to_numpy()[np.triu_indices(8, 1)]
    assert correlations == pytest.approx(0.5, abs=0.1) and truth["classes"].any().sum() == 6
    assert list(truth["coefficients"].any(axis=1).groupby(data["year"]).any()) == [False] * 4 + [True] * 5


def test_the_potts_field_changes_phase():
    grid = al.neighbors(al.simulate.lattice(30, 30), rule="rook")
    largest = [
        al.simulate.potts_field(grid, theta=theta, seed=1).value_counts(normalize=True).max() for theta in (0.7, 1.2)
    ]
    assert largest[0] < 0.45 and largest[1] > 0.9


def test_the_belt_is_strongest_in_the_youngest():
    data, _, _, truth = al.simulate.stroke_belt(years=2, seed=1)
    inside = data["area"].map(truth["belt"])
    slopes = [
        np.polyfit(inside[rows], truth["field"][rows], 1)[0]
        for rows in data.groupby("age", observed=True).groups.values()
    ]
    assert slopes[0] > slopes[2] + 0.15 and len(data) == 3108 * 6
