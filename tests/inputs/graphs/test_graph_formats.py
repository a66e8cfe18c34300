import gzip
import http.server
import io
import json
import threading
import unicodedata
import zipfile

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import scipy.io
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import arealab as al
from arealab.errors import collected_warnings
from arealab.inputs.files.opening import File
from arealab.inputs.graphs.map_files import read_map

pytestmark = pytest.mark.filterwarnings("error::arealab.InputWarning", "error::FutureWarning")
NUMBERS, LETTERS, CODES = ["1", "2", "3", "4"], list("ABCD"), ["01001", "01003", "01005", "01007"]
ROWS = ["0,1,0,0", "1,0,1,0", "0,1,0,0", "0,0,0,0"]
SQUARES = gpd.GeoDataFrame({"GEOID": CODES[:3]}, geometry=[shapely.box(at, 0, at + 1, 1) for at in range(3)], crs=4326)


def read(content, **options):
    return al.neighbors(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)


def contents(graph):
    pairs = {tuple(sorted(map(str, pair))) for pair, weight in graph.adjacency.items() if weight}
    return sorted(map(str, graph.unique_ids)), sorted(pairs)


def path_of_three(ids):
    """The first three in a line, and any fourth as an island."""
    return sorted(ids), sorted([tuple(sorted(ids[:2])), tuple(sorted(ids[1:3]))])


def matrix(above=None, beside=None, rows=ROWS):
    lines = [f"{label},{row}" for label, row in zip(beside, rows, strict=True)] if beside else rows
    return "\n".join([above] * bool(above) + lines)


FORMS = {
    "GWT": ("0 3 my map ID\n1 2 1\n2 1 1\n2 3 0.5\n3 2 0.5\n", NUMBERS[:3]),
    "GWT from 1": ("1 3 map ID\nA B 1\nB A 1\nB C 1\nC B 1\n", LETTERS[:3]),
    "old GWT": ("3\n1 2 1\n2 1 1\n2 3 1\n3 2 1\n", NUMBERS[:3]),
    "old GWT of distances": ("3\n1 2 12\n2 1 12\n2 3 7\n3 2 7\n", NUMBERS[:3]),
    "GAL from 1": ("1 3 map ID\nA 1\nB\nB 2\nA C\nC 1\nB\n", LETTERS[:3]),
    "GeoBUGS": ("list( num = c(1, 2, 1, 0 # an island\n),\nadj = c(\n2,\n1, 3,\n2),\nsumNumNeigh = 4)", NUMBERS),
    "dput": ("list(adj = c(2L, 1L, 3:2), weights = c(1, 1, 1, 1), num = c(1:2, 1L, 0L))", NUMBERS),
    "R2WinBUGS": ("list(N=4, num=c(1.0E+00, 2.0E+00, 1.0E+00, 0.0E+00), adj=c(2.0E+00, 1, 3, 2, 0))", NUMBERS),
    "Matrix Market": ("%%MatrixMarket matrix coordinate pattern symmetric\n% note\n4 4 2\n2 1\n3 2", NUMBERS),
    "no names": (matrix(), NUMBERS),
    "three, no names": ("0 1 0\n0.5 0 0.5\n0 1 0\n", NUMBERS[:3]),
    "both names": (matrix("area,A,B,C,D", LETTERS), LETTERS),
    "numbered": (matrix(",1,2,3,4", NUMBERS), NUMBERS),
    "numbered from 0": (matrix(",0,1,2,3", list("0123")), list("0123")),
    "names above": (matrix(",".join(CODES)), CODES),
    "names beside": (matrix(None, CODES), CODES),
    "write.table": (matrix('"A","B","C","D"', LETTERS).replace(",", " "), LETTERS),
    "R's X": (matrix("," + ",".join(f"X{code}" for code in CODES), CODES), CODES),
    "R's V": (matrix(",V1,V2,V3,V4", CODES), CODES),
    "R's row numbers": (matrix(",A,B,C,D", NUMBERS), LETTERS),
    "columns shuffled": (matrix(",B,A,D,C", LETTERS, ["1,0,0,0", "0,1,0,1", "1,0,0,0", "0,0,0,0"]), LETTERS),
    "ids last, among others": ("a,b,c,note,id\n0,1,0,x,A\n1,0,1,y,B\n0,1,0,z,C\n", LETTERS[:3]),
    "lists first": ('neighbors,id\nB,A\n"A,C",B\nB,C\n,D\n', LETTERS),
    "blank zeros": (matrix(",A,B,C,D", LETTERS).replace("0", ""), LETTERS),
    "logical": (matrix(",A,B,C,D", LETTERS).replace("0", "FALSE").replace("1", "TRUE"), LETTERS),
    "Laplacian": (matrix(rows=["1,-1,0,0", "-1,2,-1,0", "0,-1,1,0", "0,0,0,0"]), NUMBERS),
    "decimal commas": (";A;B;C\nA;0;1;0\nB;0,5;0;0,5\nC;0;1;0\n", LETTERS[:3]),
    "two weighted pairs": ("area,neighbor,weight\n1,1,0\n2,2,0\n2,1,1\n1,2,1\n2,3,1\n3,2,1", NUMBERS[:3]),
    "commas in a cell": ('id,neighbors\nA,B\nB,"A, C"\nC,B\nD,\n', LETTERS),
    "semicolons in a cell": ("id,neighbors\n01001,01003\n01003,01001;01005\n01005,01003\n", CODES[:3]),
    "spaces in a cell": ("id,neighbors\n1,2\n2,1 3\n3,2\n4,0\n", NUMBERS),
    "Python's lists": ("id,neighbors\nA,['B']\nB,\"['A', 'C']\"\nC,['B']\nD,[]\n", LETTERS),
    "R's lists": ('id,neighbors\n1,2\n2,"c(1, 3)"\n3,2\n4,integer(0)\n', NUMBERS),
    "lists among columns": ('GEOID,name,neighbors\nA,x,B\nB,y,"A,C"\nC,z,B\n', LETTERS[:3]),
    "lists of long names": ("id\tnear\nA, AL\tB, AL\nB, AL\tA, AL; C, AL\nC, AL\tB, AL\n", ["A, AL", "B, AL", "C, AL"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_graph(form):
    text, ids = FORMS[form]
    assert contents(read(text)) == contents(read(text.replace("\n", "\r\n").encode("utf-16"))) == path_of_three(ids)


@pytest.mark.parametrize(
    ("text", "message", "ids"),
    [
        ("area,neighbor\nA,B\nB,A\nB,C\nC,B\nTotal,4\n", "Dropped 'Total'", LETTERS[:3]),
        ("area,neighbor,weight\nA,B,1\nB,A,1\nB,C,1\nC,B,1\nGesamt,,4\n", "Dropped 'Gesamt'", LETTERS[:3]),
        ("area,neighbor\nAyr,B\nB,Ayr\nB,AYR\nAYR,B\n", "taken as different areas", ["Ayr", "B", "AYR"]),
        (",A,B,C,Total\nA,0,1,0,1\nB,1,0,1,2\nC,0,1,0,1\nTotal,1,2,1,4\n", "Dropped 'Total'", LETTERS[:3]),
        ("0 4 map ID\n1 2 1\n2 1 1\n2 3 1\n3 2 1\n", "taken as islands: '4'", NUMBERS),
        ("0 4 map ID\nA B 1\nB A 1\nB C 1\nC B 1\n", "add them with areas=", LETTERS[:3]),
        ('id,neighbors\nB,"A,C"\n', "one way only", LETTERS[:3]),
        ('area,neighbor\nKent,"Kent, DE"\n"Kent, DE",New Kent\n', "one way only", ["Kent", "Kent, DE", "New Kent"]),
        ("area,neighbor,weight\n1,2,1\n2,3,1\n", "one way only", NUMBERS[:3]),
    ],
)
def test_what_is_assumed_is_said(text, message, ids):
    with pytest.warns(al.InputWarning, match=message):
        assert contents(read(text)) == path_of_three(ids)


@pytest.mark.parametrize("form", ["GWT", "Matrix Market", "both names", "GeoJSON"])
def test_a_graph_may_be_packed(form):
    text, ids = FORMS.get(form, (SQUARES.to_json(drop_id=True), CODES[:3]))
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        archive.writestr("graph.txt", text)
    assert contents(read(zipped.getvalue())) == contents(read(gzip.compress(text.encode()))) == path_of_three(ids)


def test_an_area_may_be_called_total():
    assert contents(read("area,neighbor\nA,Total\nTotal,A\nTotal,C\nC,Total\n")) == path_of_three(["A", "Total", "C"])


def test_dataframes_of_lists_and_matrices():
    lists = pd.DataFrame({"id": LETTERS, "near": [["B"], ("A", "C"), np.array(["B"]), []]})
    square = pd.read_csv(io.StringIO(matrix(",A,B,C,D", LETTERS)), index_col=0)[list("DBCA")]
    assert contents(al.neighbors(lists)) == contents(al.neighbors(square)) == path_of_three(LETTERS)
    assert contents(al.neighbors(pd.DataFrame([[5, 6], [6, 5]]))) == (["5", "6"], [("5", "6")])


def test_an_accent_is_one_letter_in_either_form():
    one, two = (unicodedata.normalize(form, "Bélem") for form in ("NFC", "NFD"))
    edges = pd.DataFrame({"area": ["A", one, two, "C"], "neighbor": [two, "A", "C", one]})
    assert read(edges.to_csv(index=False)).n == al.neighbors(edges).n == 3
    assert al.neighbors(edges, areas=["A", two]).nonzero == 2
    assert read(f"0 2 map id\nA 1\n{one}\n{two} 1\nA\n").n == 2


@settings(max_examples=15)
@given(st.integers(4, 12), st.floats(0, 0.6), st.integers(0, 99))
def test_graphs_that_other_programs_write(tmp_path_factory, size, density, seed):
    folder, ids = tmp_path_factory.mktemp("graphs"), np.arange(1, size + 1)
    links = np.triu(np.random.default_rng(seed).random((size, size)) < density, 1)
    links[0, 1] = True
    links = (links | links.T).astype(int)
    weights = libpysal.weights.W(
        {int(at): ids[row > 0].tolist() for at, row in zip(ids, links, strict=True)}, silence_warnings=True
    )
    for name, format in (("a.gwt", "gwt"), ("b.txt", "geobugs_text"), ("c.mtx", "mtx")):
        file = libpysal.io.open(str(folder / name), "w", format)
        file.write(weights)
        file.close()
    scipy.io.mmwrite(folder / "dense.mtx", links)
    scipy.io.mmwrite(folder / "sparse.mtx", sparse.coo_array(links / 2))
    np.savetxt(folder / "numpy.txt", links)
    pd.DataFrame(links, ids, ids).to_csv(folder / "pandas.csv")
    pd.DataFrame(links, ids, ids).to_excel(folder / "pandas.xlsx")
    libpysal.graph.Graph.from_W(weights).to_parquet(folder / "graph.parquet")
    expected = sorted(map(str, ids)), sorted({tuple(sorted(map(str, pair))) for pair in ids[np.argwhere(links)]})
    with collected_warnings():
        for path in folder.iterdir():
            assert contents(al.neighbors(path)) == expected, path.name


def kml(*marks, start=""):
    return f'{start}<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{"".join(marks)}</Document></kml>'


def mark(left, right, about):
    ring = f"<coordinates>{left},0,0 {right}, 0,0\n{right},1,0 {left},1,0</coordinates>"
    polygon = f"<Polygon><outerBoundaryIs><LinearRing>{ring}</LinearRing></outerBoundaryIs></Polygon>"
    label = "<Point><coordinates>0,0</coordinates></Point>"
    return f"<Placemark>{about}<MultiGeometry>{label}{polygon}</MultiGeometry></Placemark>"


def folder(name, *marks):
    return f"<Folder><name>{name}</name>{''.join(marks)}</Folder>"


MARKS = [mark(at, at + 1, f"<name>{name}</name>") for at, name in enumerate("ABC")]


@pytest.mark.parametrize("kind", ["kml", "kmz", "parquet"])
def test_maps_read_back_as_geopandas_wrote_them(tmp_path, kind):
    holed = SQUARES.geometry[0].difference(shapely.box(0.2, 0.2, 0.4, 0.4))
    shapes = SQUARES.set_geometry([holed, SQUARES.geometry[1], SQUARES.geometry[2].union(shapely.box(7, 0, 8, 1))])
    path = tmp_path / "doc.kml"
    shapes.to_parquet(path) if kind == "parquet" else shapes.to_file(path, driver="KML")
    content = path.read_bytes()
    if kind == "kmz":
        with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
            archive.writestr("doc.kml", content)
            archive.writestr("files/legend.png", "")
        content = zipped.getvalue()
    found = read_map(File("map", content))
    assert found["GEOID"].tolist() == CODES[:3] and found.geom_equals(shapes).all() and found.crs.to_epsg() == 4326
    assert contents(read(content)) == path_of_three(CODES[:3])


@pytest.mark.parametrize(
    "about",
    [
        "<name>{}</name>",
        '<name>same</name><ExtendedData><Data name="fips"><value>{}</value></Data></ExtendedData>',
        "<description><![CDATA[<table><tr bgcolor='#eee'>\n<td>GEOID</td>\n<td>{}</td></tr></table>]]></description>",
    ],
)
def test_kml_keeps_its_ids_in_three_places(about):
    marks = [mark(at, at + 1, about.format(code)) for at, code in enumerate(CODES[:3])]
    assert contents(read(kml(*marks))) == path_of_three(CODES[:3])


def test_kml_folders_are_one_map_unless_they_overlap():
    assert contents(read(kml(folder("West", MARKS[0]), folder("East", *MARKS[1:])))) == path_of_three(LETTERS[:3])
    layered = kml(folder("Counties", *MARKS), folder("States", mark(0, 3, "<name>S</name>")))
    with pytest.raises(al.InputError, match=r"'Counties', 'States'.*layer="):
        read(layered)
    assert contents(read(layered, layer="Counties")) == path_of_three(LETTERS[:3])


def test_reading_a_map_fetches_nothing():
    asked = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/map"
        link = f"<NetworkLink><Link><href>{url}</href></Link></NetworkLink>"
        try:
            assert read(kml(link, *MARKS, start=f'<!DOCTYPE kml SYSTEM "{url}">')).n == 3
            with pytest.raises(al.InputError, match="links are not followed"):
                read(kml(link))
            with pytest.raises(al.InputError, match="XML entities"):
                read(kml("&map;", *MARKS, start=f'<!DOCTYPE kml [<!ENTITY map SYSTEM "{url}">]>'))
            for kind, key in (("link", "href"), ("URL", "url"), ("name", "name")):
                crs = {"crs": {"type": kind, "properties": {key: url}}}
                assert read(json.dumps(json.loads(SQUARES.to_json()) | crs)).n == 3
        finally:
            server.shutdown()
    assert asked == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 2 map ID\n1 2 1\n2 1 1\n2 3 1\n", "declares 2 areas but names 3"),
        ("0 3 map ID\n1 2 1\n2 1 1\n2 3 1\n3 2", "Line 5 .* two areas and a weight"),
        ("list(num = c(1, 2), adj = c(2, 1))", "adds up to 3 neighbors but adj lists 2"),
        ("list(num = c(1, 1), adj = c(2, 7))", "adj lists 7, but num has only"),
        ("list(adj = c(2, 1))", "no complete num"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 4 1\n1 2\n", "is square"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n", "damaged Matrix Market"),
        ("%%MatrixMarket matrix array real general\n900000 900000\n1\n", "too short"),
        ("%%MatrixMarket matrix coordinate pattern general\n2000000 2000000 0\n", "the limit is"),
        ("0,1,2,3\n1,0,1,2\n2,1,0,1\n3,2,1,0\n", "matrix of distances"),
        (matrix(",A,B,C,E", LETTERS), "name different areas"),
        (matrix(",A,B,C,D", LETTERS).replace("C,0,1", "C,0,yes"), "'yes' in the row of 'C' and the column of 'B'"),
        ("0,1,0\n1,0,1\n0,1,0\n0,0,1\n", "must be square"),
        (SQUARES.to_json().replace('"Feature"', '"Area"', 1), "3 features, but only 2"),
        (kml(*MARKS)[:-9], "damaged KML"),
        (kml("<Placemark><Point><coordinates>0,0</coordinates></Point></Placemark>"), "no polygons"),
        (kml(mark(0, "east", "<name>A</name>")), "outline of 'A'"),
        (SQUARES.to_wkb().to_parquet(), "not GeoParquet"),
        (b"PAR1 cut short", "damaged Parquet"),
        (b"VERSION@10.1;UNIQUEID@ID\n\4\0\0\0", "ArcGIS weights file"),
        (b"MATLAB 5.0 MAT-file\0", "loadmat"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3", mtime=0), "write.nb.gal"),
        ("map:56\n\n1 Skye\n", "GeoBUGS map"),
        ('<?xml version="1.0"?><a xmlns:gml="http://www.opengis.net/gml"/>', "is GML"),
        ('{"geometryType": "esriGeometryPolygon"}', "Esri's own"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(al.InputError, match=message):
        read(content)
