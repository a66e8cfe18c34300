import numpy as np
import pandas as pd
import pytest
from scipy import stats

import arealab as al

DATA = al.simulate.age_and_sex(al.simulate.lattice(2, 3), sd=0.2, seed=1).data
DATA["rate"] = DATA["cases"] / DATA["population"]
OPTIONS = {"region": "area", "blocks": ["age", "sex"]}
WIDE = DATA.pivot(index=["age", "sex"], columns="area", values="rate")


def test_statistics_match_scipy():
    found = al.compare_regions(DATA.sample(frac=1, random_state=1), value="rate", **OPTIONS)
    assert (found.statistic, found.p_value) == pytest.approx(tuple(stats.friedmanchisquare(*WIDE.T.to_numpy())))
    expected = np.array([tuple(stats.wilcoxon(WIDE[first], WIDE[second])) for first, second in found.pairs.index])
    np.testing.assert_allclose(found.pairs[["statistic", "p_value"]], expected)
    np.testing.assert_allclose(found.pairs["p_adjusted"], stats.false_discovery_control(expected[:, 1]))
    assert (found.df, len(found.pairs)) == (5, 15)


def test_the_grid_points_from_higher_to_lower():
    found = al.compare_regions(DATA, value="cases", population="population", **OPTIONS)
    grid = found.grid()
    assert grid.iloc[0, -1] == 1 and WIDE[grid.index[0]].mean() > WIDE[grid.index[-1]].mean()
    assert grid.equals(-grid.T) and (grid > 0).to_numpy().sum() == found.pairs["significant"].sum()
    assert (found.grid(0.2, adjusted=False) != 0).to_numpy().sum() >= (grid != 0).to_numpy().sum()


def test_two_regions_and_identical_regions():
    two = al.compare_regions(DATA[DATA["area"] < 3], value="rate", **OPTIONS)
    wins = (WIDE[1] > WIDE[2]).sum()
    assert two.statistic == pytest.approx(stats.chisquare([wins, 18 - wins]).statistic)
    same = al.compare_regions(DATA.assign(rate=1.0), value="rate", **OPTIONS)
    assert same.p_value == same.pairs["p_value"].min() == 1


def test_incomplete_duplicate_and_too_few_blocks():
    with pytest.warns(al.InputWarning, match=r"Dropped 1 block with no value for 1: \('45-49', 'female'\)"):
        assert len(al.compare_regions(DATA[1:], value="rate", **OPTIONS).values) == 17
    with pytest.raises(al.InputError, match=r"duplicate rows.*blocks="):
        al.compare_regions(DATA, value="rate", region="area", blocks="age")
    with pytest.warns(al.InputWarning, match="With 2 blocks no pair"):
        pooled = al.compare_regions(DATA, value="cases", population="population", region="area", blocks="sex")
    totals = DATA.groupby(["sex", "area"])[["cases", "population"]].sum()
    pd.testing.assert_series_equal(pooled.values.stack(), 1e5 * totals["cases"] / totals["population"])


def test_sparse_counts_are_warned_of():
    sparse = al.simulate.age_and_sex(al.simulate.lattice(2, 2), population=1000, seed=1).data
    with pytest.warns(al.InputWarning, match="of the rates are 0"):
        al.compare_regions(sparse, value="cases", population="population", **OPTIONS)


@pytest.mark.parametrize("blocks", [9, 18])
def test_ties_and_zeros_match_scipy(blocks):
    wide = pd.DataFrame(np.random.default_rng(1).integers(0, 6, (blocks, 3)))
    data = wide.rename_axis(index="block", columns="area").stack().rename("x").reset_index()
    pairs = al.compare_regions(data, value="x", region="area", blocks="block").pairs
    expected = [tuple(stats.wilcoxon(wide[first], wide[second])) for first, second in pairs.index]
    np.testing.assert_allclose(pairs[["statistic", "p_value"]], expected)
