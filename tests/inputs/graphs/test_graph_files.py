import io
import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from libpysal.graph import read_gal

import arealab as al

pytestmark = pytest.mark.filterwarnings("ignore:The map has 1 island")


def pairs(graph):
    return sorted({tuple(sorted(map(str, pair))) for pair, weight in graph.adjacency.items() if weight})


def read(text, **options):
    return al.neighbors(io.BytesIO(text.encode()), **options)


def shapes(*geometry):
    return gpd.GeoDataFrame({"GEOID": ["01", "02", "03", "04"][: len(geometry)]}, geometry=list(geometry), crs=3857)


MAP = shapes(*(shapely.box(left, 0, left + 1, 1) for left in (0, 1, 2, 9)))
PATH = [("01", "02"), ("02", "03")]


@pytest.mark.parametrize("driver", ["GeoJSON", "GPKG", "FlatGeobuf"])
def test_map_files_are_judged_by_content(tmp_path, driver):
    written = tmp_path / {"GeoJSON": "map.json", "GPKG": "map.gpkg", "FlatGeobuf": "map.fgb"}[driver]
    MAP.to_file(written, driver=driver)
    graph = al.neighbors(written.rename(tmp_path / "map.txt"))
    assert (pairs(graph), list(graph.isolates)) == (PATH, ["04"])


def test_shapefiles_zipped_or_not(tmp_path):
    MAP.to_file(tmp_path / "map.shp")
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        for part in tmp_path.iterdir():
            archive.write(part, f"a folder/{part.name}")
        archive.writestr("__MACOSX/a folder/._map.shp", "")
    assert pairs(al.neighbors(tmp_path / "map.shp")) == pairs(al.neighbors(io.BytesIO(zipped.getvalue()))) == PATH
    (tmp_path / "map.dbf").unlink()
    with pytest.raises(al.InputError, match=r"lacks its '\.dbf'"):
        al.neighbors(tmp_path / "map.shp")


def test_topojson_and_the_choice_of_layer():
    arcs = [[[1, 0], [1, 1]], [[1, 1], [0, 1], [0, 0], [1, 0]], [[1, 0], [2, 0], [2, 1], [1, 1]]]
    areas = [{"type": "Polygon", "id": "01", "arcs": [[0, 1]]}, {"type": "Polygon", "id": "02", "arcs": [[2, -1]]}]
    layers = {"counties": areas, "states": [{"type": "Polygon", "id": "1", "arcs": [[1, 2]]}]}
    objects = {name: {"type": "GeometryCollection", "geometries": found} for name, found in layers.items()}
    text = json.dumps({"type": "Topology", "arcs": arcs, "objects": objects})
    with pytest.raises(al.InputError, match=r"'counties', 'states'.*layer="):
        read(text)
    assert pairs(read(text, layer="counties")) == PATH[:1]


def test_borders_a_hair_apart_need_the_tolerance():
    apart = shapes(shapely.box(0, 0, 1, 1), shapely.box(1 + 1e-9, 0, 2, 1), shapely.box(2, 0, 3, 1))
    with pytest.warns(al.InputWarning, match=r"\('01', '02'\).*tolerance=1e-05"):
        assert pairs(al.neighbors(apart)) == PATH[1:]
    assert pairs(al.neighbors(apart, tolerance=1e-5)) == PATH


def test_a_border_with_no_shared_vertex_counts():
    assert pairs(al.neighbors(shapes(shapely.box(0, 0, 1, 3), shapely.box(1, 1, 2, 2)))) == PATH[:1]


def test_invalid_shapes_are_repaired_and_empty_ones_become_listed_islands():
    bow_tie = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    given = shapes(bow_tie, shapely.box(1, 0, 2, 1), shapely.Polygon(), None)
    with pytest.warns(al.InputWarning) as caught:
        graph = al.neighbors(given)
    said = [str(warning.message) for warning in caught]
    assert "invalid shape: '01'" in said[0] and "empty shapes" in said[1] and "2 islands" in said[2]
    assert (pairs(graph), list(graph.isolates)) == (PATH[:1], ["03", "04"])
    assert not given.geometry[0].is_valid


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 4 map GEOID\n01 1\n02\n02 2\n01 03\n04 0\n\n03 1\n02\n", PATH),
        ("4\r\n04 0\r\n01 1\r\n02\r\n02 2\r\n01 03\r\n03 1\r\n02", PATH),
        ("4\n1 1\n2\n2 2\n1 3\n3 1\n2\n4 0\n\n", [("1", "2"), ("2", "3")]),
        ("4\n3 1 2\n4 0\n1 1 2\n2 2 1 3\n", [("1", "2"), ("2", "3")]),
        ("4\n0\t1\t1\n1\t2\t0 2\n2\t1\t1\n3\t0\n", [("0", "1"), ("1", "2")]),
        ("4\n1 1 2\n2 2 1\n3\n3 1 2\n4 0\n", [("1", "2"), ("2", "3")]),
        ("0 1\n1 0\n1 2\n2 1\n3 3\n", [("0", "1"), ("1", "2")]),
        ("1,2\n2,1\n2,3\n3,2\n4\n", [("1", "2"), ("2", "3")]),
        ("A,B\nB,A\nB,C\nC,B\nD,NA\n", [("A", "B"), ("B", "C")]),
        ("Borders of 2020\n\nfrom;to;weight\n1.10;1.1;0,5\n1.1;1.10;1\n2;3;0\n", [("1.1", "1.10")]),
    ],
    ids=["GAL", "old GAL", "numbered GAL", "INLA", "INLA from 0", "wrapped", "spaces", "no header", "names", "weights"],
)
@pytest.mark.filterwarnings("error")
def test_text_formats(text, expected):
    graph = read(text)
    assert (graph.n, pairs(graph)) == (4, expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.filterwarnings("ignore:Read The file as cp1252")
def test_an_edge_list_in_other_dialects(encoding, separator):
    text = "Who borders whom\r\n\r\narea,neighbor\r\nBodø, Tromsø\r\n,\r\nTromsø ,Bodø\r\n".replace(",", separator)
    assert pairs(al.neighbors(io.BytesIO(text.encode(encoding)))) == [("Bodø", "Tromsø")]


# Norway's 21 hospital referral areas, as Shu (2023, appendix A.2) prints them.
NORWAY = """21
1 1 2\n2 2 1 3\n3 2 2 4\n4 2 3 5\n5 2 4 6\n6 3 5 7 17\n7 3 6 17\n8 4 7 9 17 18\n9 3 8 10 18
10 5 9 11 18 20 21\n11 2 10 21\n12 3 13 18 19\n13 6 12 14 15 16 17 18\n14 5 13 15 16 17 18\n15 3 13 14 16
16 4 13 14 15 18\n17 6 6 7 8 13 14 18\n18 10 8 9 10 12 13 14 16 17 19 20\n19 3 12 18 20\n20 4 10 18 19 21\n21 3 10 11 20
"""


@pytest.mark.filterwarnings("error")
def test_the_thesis_graph_names_area_7_and_its_missing_neighbor():
    with pytest.raises(
        al.InputError, match=r"area 7 \(line 8\) declares 3 neighbors but lists 2\. It does not list 8,"
    ):
        read(NORWAY)
    assert read(NORWAY.replace("7 3 6 17", "7 3 6 8 17")).n == 21


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3\n1 1 2\n2 1 1\n", "declares 3 areas but has 2"),
        ("2\n1 1 2\n1 1 2\n", "more than one entry for the areas '1'"),
        ("2\n1 1 2\n2 2 1 7\n", "area 2 .* lists '7'"),
        ("2\n1 1 5\n5 1 1\n", "not numbered 1 to 2"),
        ("0 2 map id\nA 2\nB\nB 1\nA\n", "area A .* declares 2 neighbors but lists 1"),
        ('{"name": "not a map"}', "neither a GeoJSON"),
    ],
)
def test_broken_files_name_the_fault(text, message):
    with pytest.raises(al.InputError, match=message):
        read(text)


@given(st.integers(1, 12), st.floats(0, 1), st.integers(0, 99), st.sampled_from(["gal", "inla"]))
def test_written_graphs_read_back_the_same(tmp_path_factory, size, density, seed, format):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("graph") / "graph.txt"
    links, ids = rng.random((size, size)) < density / 2, np.array([f"{n:03}" for n in rng.permutation(500)[:size]])
    graph = al.neighbors(pd.DataFrame(ids[np.argwhere(links | links.T | np.eye(size, dtype=bool))]))
    called = al.write_graph(graph, path, format)
    again = al.neighbors(path)
    assert again.n == size
    assert pairs(again) == sorted(tuple(sorted(str(called[id]) for id in pair)) for pair in pairs(graph))


def test_libpysal_reads_our_gal(sids, tmp_path):
    al.write_graph(sids[1], tmp_path / "nc.gal")
    assert pairs(read_gal(tmp_path / "nc.gal")) == pairs(sids[1])
    with pytest.raises(al.InputError, match="ids with spaces"):
        al.write_graph(al.neighbors(sids[0], id="name"), tmp_path / "nc.gal")
