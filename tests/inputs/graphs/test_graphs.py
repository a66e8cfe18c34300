import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from libpysal.graph import Graph

import arealab as al
from arealab.inputs.columns.ids import canonical_order, join


def pairs(graph):
    return {frozenset(pair) for pair, weight in graph.adjacency.items() if weight}


def row_of_squares(ids):
    return gpd.GeoDataFrame({"code": ids}, geometry=[shapely.box(at, 0, at + 1, 1) for at in range(len(ids))])


PATH = {frozenset("AB"), frozenset("BC")}


def test_polygons_match_libpysal(sids):
    counties, graph = sids
    theirs = Graph.build_contiguity(counties.set_index("fips"), rook=False)
    assert pairs(graph) == pairs(theirs)
    np.testing.assert_array_equal(graph.sparse.toarray(), theirs.sparse.toarray())


def test_the_matrix_follows_the_ids_when_they_are_not_sorted():
    graph = al.neighbors(row_of_squares(list("CAB")))
    assert list(graph.unique_ids) == list("CAB")
    np.testing.assert_array_equal(graph.sparse.toarray(), [[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    assert list(graph.lag([1, 10, 100])) == [10, 101, 10]


def test_libpysal_objects_are_accepted():
    graph = al.neighbors(row_of_squares(list("ABC")))
    assert pairs(al.neighbors(graph)) == pairs(al.neighbors(graph.to_W())) == PATH


def test_an_edge_list_is_made_mutual_and_loses_self_pairs():
    edges = pd.DataFrame({"a": list("ABCCDE"), "b": ["B", "A", "B", "C", "D", None]})
    with pytest.warns(al.InputWarning, match=r"1 pair .* one way only: \('C', 'B'\)"):
        graph = al.neighbors(edges)
    assert pairs(graph) == PATH
    assert list(graph.isolates) == ["D", "E"]


@pytest.mark.parametrize(
    "text",
    [
        '"Doña, NM"\t01001\t"Doña, NM"\t01001\n\t\t"B"\t01003\n\t01003\t"Doña, NM"\t01001\n\t\t"B"\t01003\n',
        "County Name|County GEOID|Neighbor Name|Neighbor GEOID\nA, AL|01001|B, AL|01003\nB, AL|01003|A, AL|01001\n",
        "area,neighbor\n01001,01003\n01003,01001\n",
    ],
)
def test_census_files_and_edge_lists(tmp_path, text):
    (tmp_path / "graph.txt").write_bytes(text.encode("latin-1"))
    assert pairs(al.neighbors(tmp_path / "graph.txt")) == {frozenset(["01001", "01003"])}


def test_areas_crops_the_graph_and_adds_islands():
    with pytest.warns(al.InputWarning, match="lacks 1 area.*'Z'"):
        graph = al.neighbors(row_of_squares(list("ABCD")), areas=["C", "Z", "A", "B", "A"])
    assert (list(graph.unique_ids), pairs(graph), list(graph.isolates)) == (list("CZAB"), PATH, ["Z"])


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (row_of_squares(list("AAB")), {"id": "code"}, "several shapes for the ids 'A'"),
        (row_of_squares(list("ABC")), {"id": "cod"}, "Did you mean 'code'"),
        (row_of_squares(list("ABC")).rename(columns={"code": "x"}), {}, "with id=.*'x'"),
        (row_of_squares(list("ABC")), {"areas": ["X"]}, "None of the areas"),
        (row_of_squares(list("ABC")), {"areas": "code"}, "takes the ids themselves"),
        (gpd.GeoDataFrame({"id": [1]}, geometry=[shapely.Point(0, 0)]), {}, "points or lines"),
        (pd.DataFrame({"a": [1], "b": [2], "c": [3]}), {}, "two columns of ids"),
        (pd.DataFrame({"a": [1, None], "b": [2, 1]}), {}, "no id in rows 1"),
        (np.eye(2), {}, "ndarray"),
    ],
)
def test_bad_sources_are_named(source, options, message):
    with pytest.raises(al.InputError, match=message):
        al.neighbors(source, **options)


@pytest.mark.parametrize("written", [6037, 6037.0, "6037", "6037.0", " 06037 ", "06037"])
def test_ids_match_across_types(written):
    found = join(pd.Series([written], name="fips"), pd.Index(["01001", "06037"]))
    assert found.positions.tolist() == [1]
    assert (found.note is None) == (str(written).strip() == "06037")


def test_an_ambiguous_id_names_the_strays_on_both_sides():
    with pytest.raises(al.InputError, match=r"lacks: 1\. Ids in the graph but not in the data: '01', '001'"):
        join(pd.Series([1, 2], name="area"), pd.Index(["01", "001", "2"]))


@given(st.lists(st.integers(0, 99_999), min_size=1, unique=True))
def test_the_canonical_order_ignores_type(numbers):
    for spelt in (numbers, [float(n) for n in numbers], [str(n) for n in numbers], [f"{n:05}" for n in numbers]):
        assert np.array(numbers)[canonical_order(pd.Index(spelt))].tolist() == sorted(numbers)
