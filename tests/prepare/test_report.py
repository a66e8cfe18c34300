import numpy as np
import pandas as pd

import arealab as al
import oracles

NAN = np.nan
GRAPH = al.neighbors(oracles.edge_list(oracles.paths(3, 2, 1)[0]))
DATA = pd.DataFrame(
    {
        "area": ["0", "0", "1", "2", "3", "<img src=x>"],
        "year": [1, 2, 1, 1, 1, 1],
        "y": [4, 0, NAN, NAN, 0, 2],
        "y_max": [NAN, NAN, 9, NAN, NAN, NAN],
        "n": [10, 10, 10, 10, 0, 10],
    }
)


def test_the_report_lists_everything_and_raises_nothing():
    report = al.prepare.report(DATA, GRAPH, area="area", count="y", exposure="n", by="year")
    assert (report.only_in_data, report.only_in_graph) == (["<img src=x>"], [4, 5])
    assert (report.islands, report.components) == ([5], [[0, 1, 2], [3, 4]])
    assert report.status.tolist() == ["positive", "zero", "suppressed", "missing", "no population", "positive"]
    assert report.cells.tolist() == [2, 1, 1, 1, 1, 4] and report.cells.index[-1] == "absent"
    assert len(report.problems) == 1 and "1 problem" in repr(report)
    html = report._repr_html_()
    assert html.count("<img") == 1 and "&lt;img src=x&gt;" in html and "image/png" in html


def test_the_picture_needs_no_shapes():
    lines, islands, crosses = al.prepare.report(DATA, GRAPH, area="area", count="y").plot().collections
    assert (len(lines.get_segments()), len(islands.get_offsets()), len(crosses.get_offsets())) == (3, 1, 2)
    assert len(np.unique(np.concatenate(lines.get_segments()).round(6), axis=0)) == 5


def test_what_a_fit_would_refuse_is_listed():
    data = DATA[:5].assign(y=[-1, 0, 1, 1, 0], area=["0", "0", "1", None, "3"])
    problems = al.prepare.report(data, GRAPH, area="area", count="y").problems
    assert ["no id" in problems[0], "duplicate" in problems[1], "negative" in problems[2]] == [True] * 3


def test_clean_data_has_no_problems(sids):
    report = al.prepare.report(*sids, area="fips", count="deaths", trials="births")
    assert (report.problems, report.cells["zero"], report.cells["absent"]) == ([], 13, 0)
