import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import arealab as al

NAN = np.nan
ROW = al.simulate.lattice(1, 5).assign(area=list("ABCDE"), name=list("abcde"))
GRAPH = al.neighbors(ROW)


def pairs(graph):
    return sorted({"".join(sorted(pair)) for pair, weight in graph.adjacency.items() if weight})


def test_recode_sums_counts_and_joins_shapes_and_neighbors():
    data = pd.DataFrame(
        {
            "area": list("BCBCBCA"),
            "name": list("bcbcbca"),
            "year": [1, 1, 2, 2, 3, 3, 1],
            "y": [3, 4, NAN, 20, NAN, 5, 7],
            "y_min": [NAN, NAN, 1, NAN, NAN, NAN, NAN],
            "y_max": [NAN, NAN, 9, NAN, NAN, NAN, NAN],
            "n": [10, 20, 10, 20, 10, 20, 70],
            "rate": [0.3, 0.2, NAN, 1, NAN, 0.25, 0.1],
        }
    )
    before = data.copy()
    with pytest.warns(al.InputWarning, match="Emptied 'rate'"):
        merged = al.prepare.recode(data, GRAPH, {"B": "C"}, area="area", sums=["y", "n"], by="year")
    expected = {
        "area": list("CCCA"),
        "name": list("ccca"),
        "year": [1, 2, 3, 1],
        "y": [7, NAN, NAN, 7],
        "y_min": [NAN, 21, NAN, NAN],
        "y_max": [NAN, 29, NAN, NAN],
        "n": [30, 30, 30, 70],
        "rate": [NAN, NAN, NAN, 0.1],
    }
    pd.testing.assert_frame_equal(merged.data, pd.DataFrame(expected))
    pd.testing.assert_frame_equal(data, before)
    assert pairs(merged.graph) == ["AC", "CD", "DE"] and GRAPH.n == 5
    assert merged.shapes.geometry["C"].equals(shapely.box(1, -1, 3, 0)) and merged.shapes["name"]["C"] == "c"


def test_both_sides_can_be_recoded_to_common_areas():
    """As for Connecticut, whose table and map may be cut up differently."""
    data = pd.DataFrame({"area": ["A", "x", "y", "E"], "y": [1, 2, 3, 4]})
    mapping = {"x": "Z", "y": "Z", "B": "Z", "C": "Z", "D": "Z", "typo": "Z"}
    with pytest.warns(al.InputWarning, match="'typo' changed nothing"):
        data, graph, _, _ = al.prepare.recode(data, GRAPH, mapping, area="area", sums="y")
    assert (data.to_dict("list"), pairs(graph)) == ({"area": list("AZE"), "y": [1, 5, 4]}, ["AZ", "EZ"])


def test_a_lookup_from_areas_to_numbered_regions_is_not_a_chain():
    data = pd.DataFrame(
        {"area": range(1, 7), "y": [1, 2, 3, 4, 5, NAN], "y_min": [NAN] * 5 + [1], "y_max": [NAN] * 5 + [3]}
    )
    regions = {area: (area + 1) // 2 for area in range(1, 7)}
    with pytest.warns(al.InputWarning, match="2, 3 are also old ones"):
        merged = al.prepare.recode(data, None, regions, area="area", sums=["y", "y_min", "y_max"]).data
    np.testing.assert_array_equal(merged, [[1, 3, NAN, NAN], [2, 7, NAN, NAN], [3, NAN, 6, 8]])


@pytest.mark.parametrize(
    ("mapping", "options", "message"),
    [({"A": ["B", "C"]}, {}, "one new id"), ({"A": "B"}, {}, "duplicate rows.*by="), ([], {}, "dict")],
)
def test_recode_refuses_what_it_cannot_do(mapping, options, message):
    data = pd.DataFrame({"area": list("AAB"), "year": [1, 2, 1], "y": 1})
    with pytest.raises(al.InputError, match=message):
        al.prepare.recode(data, GRAPH, mapping, area="area", sums="y", **options)


def test_small_and_named_areas_join_their_most_populous_neighbor():
    table = ROW.drop(columns=["row", "column"]).assign(n=[2, 5, 300, 40, 900], y=1)
    merged = al.prepare.merge_small(table, GRAPH, area="area", population="n", sums="y", minimum=10, areas=["D"])
    assert merged.mapping == {"A": "C", "B": "C", "D": "E"}
    assert merged.data[["area", "n", "y"]].to_dict("list") == {"area": ["C", "E"], "n": [307, 940], "y": [3, 2]}
    assert merged.data.area.tolist() == merged.shapes.area.tolist() == [3, 2] and pairs(merged.graph) == ["CE"]


@pytest.mark.filterwarnings("ignore:The map has 1 island")
@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(1, 150))
def test_merging_loses_nothing_and_ignores_row_order(seed, minimum):
    rng, graph = np.random.default_rng(seed), al.neighbors(al.simulate.lattice(4, 4))
    data = pd.DataFrame(
        {"area": np.repeat(range(1, 17), 2), "sex": ["f", "m"] * 16, "n": rng.integers(10, 40, 32), "y": 1}
    )
    plain, shuffled = (
        al.prepare.merge_small(table, graph, area="area", population="n", sums="y", minimum=minimum, by="sex")
        for table in (data, data.astype({"area": str}).sample(frac=1, random_state=seed))
    )
    assert plain.mapping == shuffled.mapping
    assert plain.data["n"].min() >= minimum and plain.shapes.area.sum() == 16
    pd.testing.assert_frame_equal(plain.data.groupby("sex")[["n", "y"]].sum(), data.groupby("sex")[["n", "y"]].sum())
    assert plain.graph.adjacency.sort_index().equals(al.neighbors(plain.shapes).adjacency.sort_index())


@pytest.mark.filterwarnings("ignore:The map has")
def test_a_small_island_needs_a_link_first():
    shapes = ROW.iloc[[0, 1, 3]].drop(columns=["row", "column"]).assign(n=[50, 20, 0])
    graph = al.neighbors(shapes)
    with pytest.warns(al.InputWarning, match="Could not merge 1 area.*'D'"):
        al.prepare.merge_small(shapes, graph, area="area", population="n", sums="n")
    linked = al.prepare.link_islands(graph)
    assert al.prepare.merge_small(shapes, linked, area="area", population="n", sums="n").mapping == {"D": "B"}


@pytest.mark.filterwarnings("ignore:The map has")
def test_islands_are_linked_across_the_nearest_water():
    graph = al.neighbors(al.datasets.us_counties(["MA", "HI", "AK"]))
    linked = al.prepare.link_islands(graph)
    assert len(linked.isolates) == 0 and linked.n_components == 3
    # Nantucket to Martha's Vineyard, Kauai to Oahu, and the western Aleutians to the eastern.
    assert [list(linked[fips].index) for fips in ("25019", "15007", "02016")] == [["25007"], ["15003"], ["02013"]]
    whole = al.prepare.link_islands(graph, parts=True)
    assert (whole.n_components, whole.nonzero) == (1, linked.nonzero + 4)
