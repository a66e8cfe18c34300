import itertools

import esda
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.graph import Graph
from scipy import stats

import arealab as al
import oracles

pytestmark = pytest.mark.filterwarnings("ignore:The map has .* island")
GRID = al.simulate.lattice(10, 10)
GRAPH = al.neighbors(GRID)
NOISE = pd.DataFrame({"area": GRID["area"], "x": np.random.default_rng(1).normal(size=100)})
OPTIONS = {"value": "x", "area": "area", "seed": 1}


def test_the_path_of_four():
    graph = al.neighbors(pd.DataFrame({"area": list("ABBCCD"), "neighbor": list("BACBDC")}))
    data = pd.DataFrame({"area": list("ACBD"), "x": [1, 3, 2, 4]})
    found = al.moran(data, graph, **OPTIONS, permutations=20_000)
    assert found.statistic == pytest.approx(0.4)
    assert found.p_value == pytest.approx(2 * 2 / 24, abs=0.016)  # two of the 24 orders are as smooth


@pytest.mark.parametrize("weights", ["queen", "rook", "nearest"])
@pytest.mark.parametrize("population", [None, "births"])
def test_statistics_match_esda(sids, weights, population):
    counties = sids[0].set_index("fips").to_crs(32119)
    if weights == "nearest":
        ours, theirs = al.explore.nearest_neighbors(counties, 5), Graph.build_knn(counties.centroid, 5)
    else:
        ours, theirs = al.neighbors(counties, rule=weights), Graph.build_contiguity(counties, rook=weights == "rook")
    arrays = [counties[name].to_numpy(float) for name in ("deaths", population) if name]
    whole, local = (esda.Moran_Rate, esda.Moran_Local_Rate) if population else (esda.Moran, esda.Moran_Local)
    options = {"value": "deaths", "area": "fips", "population": population, "seed": 1}
    shuffled = sids[0].sample(frac=1, random_state=1)
    assert al.moran(shuffled, ours, **options).statistic == pytest.approx(whole(*arrays, theirs, permutations=0).I)
    found = al.lisa(shuffled, ours, **options).table.loc[counties.index]
    np.testing.assert_allclose(found["statistic"], local(*arrays, theirs, permutations=0).Is)
    np.testing.assert_allclose(found["p_adjusted"], stats.false_discovery_control(found["p_value"]))


@pytest.mark.filterwarnings("ignore:The alternative hypothesis")
def test_p_values_are_twice_esdas_one_tail():
    theirs = esda.Moran_Local(NOISE["x"].to_numpy(), GRAPH.to_W(), permutations=20_000, seed=1).p_sim
    ours = al.lisa(NOISE, GRAPH, **OPTIONS, permutations=20_000).table["p_value"].to_numpy()
    assert np.abs((ours / 2 - theirs) / np.sqrt(2 * theirs * (1 - theirs) / 20_000)).max() < 4


@pytest.mark.parametrize("lengths", [(7,), (40,)])
def test_local_p_values_match_enumeration_with_ties(lengths):
    adjacency = oracles.paths(*lengths)[0]
    adjacency[0, 2:5] = adjacency[2:5, 0] = 1
    values = np.resize([0, 0, 0, 1, 3, 1, 7], len(adjacency))
    data = pd.DataFrame({"area": range(len(values)), "x": values})
    found = al.lisa(data, al.neighbors(oracles.edge_list(adjacency)), **OPTIONS, permutations=100_000).table
    for area, row in enumerate(adjacency):
        sums = np.sum(list(itertools.combinations(np.delete(values, area), int(row.sum()))), axis=1)
        tail = min(np.mean(sums >= row @ values), np.mean(sums <= row @ values))
        assert found["p_value"][area] == pytest.approx(
            min(2 * tail, 1), abs=8 * np.sqrt(tail * (1 - tail) / 1e5) + 1e-4
        )


def test_pure_noise_is_flagged_at_the_stated_rate():
    maps, rng = 400, np.random.default_rng(1)
    data = pd.DataFrame({"area": np.tile(GRID["area"], maps), "map": np.repeat(range(maps), 100)})
    data["x"] = rng.normal(size=len(data))
    table = al.lisa(data, GRAPH, **OPTIONS, time="map").table
    shares = (table["p_value"] < 0.05).groupby("map").mean()
    print(f"unadjusted {shares.mean():.4f} ± {shares.sem():.4f}")
    assert abs(shares.mean() - 0.05) < 4 * shares.sem()
    assert abs((table["p_value"] / 2 < 0.05).mean() - 0.05) > 20 * shares.sem()  # the control: one tail
    limit = 0.05 + 4 * np.sqrt(0.05 * 0.95 / maps)
    assert (table["cluster"] != "not significant").groupby("map").any().mean() < limit
    assert table["p_adjusted"].max() <= 1
    assert stats.kstest(al.moran(data, GRAPH, **OPTIONS, time="map").table["p_value"], "uniform").pvalue > 0.001


def test_a_lone_cluster_can_pass_the_default_adjustment_but_not_with_few_permutations():
    grid = al.simulate.lattice(40, 40)
    data = grid.assign(x=np.random.default_rng(1).normal(size=1600))
    data.loc[data["row"].between(9, 11) & data["column"].between(9, 11), "x"] = 2.5
    assert al.lisa(data, al.neighbors(grid), **OPTIONS).table["cluster"][411] == "high-high"
    with pytest.warns(al.InputWarning, match="no single area can be significant.*64,000"):
        assert al.lisa(data, al.neighbors(grid), **OPTIONS, permutations=999).table["cluster"][411] == "not significant"


def test_a_patch_of_zeros_in_sparse_counts_is_no_cluster():
    data = NOISE.assign(x=np.random.default_rng(1).poisson(0.1, 100))
    assert "low-low" not in set(al.lisa(data, GRAPH, **OPTIONS, adjust="none").table["cluster"])


def test_empty_values_and_islands_are_undefined_and_not_counted():
    graph = al.neighbors(GRID.drop(index=[1, 10, 11]))  # which cuts off the corner
    data = NOISE.drop(index=[1, 10, 11, 50]).assign(x=lambda table: table["x"].mask(table["area"] == 60))
    table = al.lisa(data, graph, **OPTIONS, adjust="bonferroni").table
    undefined = table[table["cluster"] == "undefined"]
    assert undefined.index.tolist() == [1, 51, 60] and undefined[["statistic", "p_value"]].isna().all(axis=None)
    np.testing.assert_allclose(table["p_adjusted"], np.minimum(table["p_value"] * 94, 1))


@pytest.mark.parametrize("value", [0.1, np.nan])
def test_a_constant_or_empty_column_is_undefined(value):
    with pytest.warns(al.InputWarning, match="undefined"):
        assert set(al.lisa(NOISE.assign(x=value), GRAPH, **OPTIONS).table["cluster"]) == {"undefined"}
    with pytest.warns(al.InputWarning, match="undefined"):
        assert np.isnan(al.moran(NOISE.assign(x=value), GRAPH, **OPTIONS).p_value)


@pytest.mark.filterwarnings("ignore:Matched")
@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([float, str, "{:04}".format]))
def test_row_order_and_id_type_change_nothing(seed, spell):
    data = NOISE.assign(area=NOISE["area"].map(spell)).sample(frac=1, random_state=seed)
    graph = al.neighbors(GRID.sample(frac=1, random_state=seed))
    pd.testing.assert_frame_equal(al.lisa(data, graph, **OPTIONS).table, al.lisa(NOISE, GRAPH, **OPTIONS).table)
    assert al.moran(data, graph, **OPTIONS).p_value == al.moran(NOISE, GRAPH, **OPTIONS).p_value


def test_each_year_is_tested_as_if_alone():
    years = pd.concat([NOISE.assign(year=2002), NOISE.assign(year=2001, x=GRID["row"])])
    found = al.lisa(years, GRAPH, **OPTIONS, time="year")
    assert list(found) == [2001, 2002]
    pd.testing.assert_frame_equal(found.table.loc[2002], al.lisa(NOISE, GRAPH, **OPTIONS).table)
    with pytest.raises(al.InputError, match=r"duplicate rows.*time="):
        al.moran(years, GRAPH, **OPTIONS)


def test_rook_leaves_out_corners_even_with_a_tolerance():
    apart = GRID.set_geometry(GRID.buffer(-1e-9, join_style="mitre"))
    assert al.neighbors(GRID, rule="rook").nonzero == al.neighbors(apart, rule="rook", tolerance=1e-6).nonzero == 360


def test_nearest_neighbors_are_measured_on_the_globe():
    graph = al.explore.nearest_neighbors(al.datasets.us_counties("AK"), 1)
    assert graph["02016"].index.tolist() == ["02013"]  # the western Aleutians straddle the date line
