"""However a file is damaged, reading it gives a result or an InputError, and nothing else."""

import contextlib
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.graph import Graph

import arealab as al

pytestmark = pytest.mark.filterwarnings("ignore::arealab.InputWarning")

WONDER = (
    b'"Notes"\t"County"\t"County Code"\tDeaths\tPopulation\tCrude Rate\r\n'
    b'\t"Do\xf1a, NM"\t"01001"\t122\t47130\t25.9 (Unreliable)\r\n\t"B, AL"\t"01005"\tSuppressed\t2361\tSuppressed\r\n'
    b'\t"C, AL"\t"01007"\t<10\tNot Applicable\t1,234\r\n"Total"\t\t\t140\t93791\t26.8\r\n'
    b'"---"\r\n"Dataset: Invented"\r\n"Query Parameters:"\r\n"Show Suppressed: True"\r\n'
    b'"---"\r\nCaveats:\r\n"1. None."\r\n'
)
FILES = {
    "wonder": (al.read_table, WONDER),
    "gal": (al.neighbors, b"0 4 map id\n01 1\n02\n02 2\n01 03\n03 1\n02\n04 0\n\n"),
    "inla": (al.neighbors, b"4\n1 1 2\n2 2 1 3\n3 1 2\n4 0\n"),
    "edges": (al.neighbors, b"area,neighbor,weight\n1,2,1\n2,1,0.5\n3,,\n"),
    "census": (al.neighbors, b'"A"\t01001\t"A"\t01001\n\t\t"B"\t01003\n"B"\t01003\t"A"\t01001\n'),
    "gwt": (al.neighbors, b"0 4 map id\n1 2 1\n2 1 1\n2 3 0.5\n3 2 0.5\n"),
    "bugs": (al.neighbors, b"list(num = c(1, 2, 1, 0),\nadj = c(2, 1L, 3:2))"),
    "market": (al.neighbors, b"%%MatrixMarket matrix coordinate real symmetric\n4 4 2\n2 1 1\n3 2 0.5\n"),
    "matrix": (al.neighbors, b",A,B,C,D\nA,0,1,0,0\nB,1,0,1,0\nC,0,1,0,0\nD,0,0,0,0\n"),
    "lists": (al.neighbors, b'id,neighbors\nA,B\nB,"A,C"\nC,[B]\nD,\nTotal,4\n'),
    "kml": (
        al.neighbors,
        b"<kml><Placemark><name>A</name><Polygon><outerBoundaryIs><LinearRing><coordinates>0,0 1,0 1,1 0,0"
        b"</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark></kml>",
    ),
}
PIECES = st.sampled_from(
    [
        b"",
        b"\n",
        b"\t",
        b'"',
        b" ",
        b",",
        b";",
        b"0",
        b"-1",
        b"9" * 30,
        b"1e999",
        b"---",
        b"\xff\xfe",
        "²٣".encode(),
        b"{",
    ]
)
EDITS = st.lists(
    st.tuples(st.integers(0, 500), st.sampled_from([0, 1, 2, 5, 20, 500]), PIECES | st.binary(max_size=3)), max_size=5
)


@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=400, deadline=5000)
@given(edits=EDITS)
def test_mangled_files(kind, edits):
    reader, content = FILES[kind]
    for place, length, piece in edits:
        place %= len(content) + 1
        content = content[:place] + piece + content[place + length :]
    with contextlib.suppress(*([al.InputError] if edits else [])):
        assert isinstance(reader(io.BytesIO(content)), pd.DataFrame | Graph)
