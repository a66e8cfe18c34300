"""From ids to results: the ways in which a join goes wrong without anyone noticing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arealab as al
from arealab.inputs.columns.ids import join
from arealab.inputs.graphs.neighbors import adjacency

PATH = al.neighbors(pd.DataFrame({"area": list("ABBCCD"), "neighbor": list("BACBDC")}))


def morans_i(values, matrix):
    centered, weights = values - values.mean(), matrix / matrix.sum(axis=1, keepdims=True)
    return centered @ weights @ centered / (centered @ centered)


@given(st.permutations(range(4)))
def test_values_meet_their_neighbors_by_id(order):
    data = pd.DataFrame({"area": list("ACBD"), "value": [1.0, 3, 2, 4]})
    ids, matrix, _ = adjacency(PATH)
    assert morans_i(data["value"].to_numpy(), matrix.toarray()) == pytest.approx(-0.5)  # by position
    shuffled, placed = data.iloc[order], np.empty(4)
    placed[join(shuffled["area"], ids).positions] = shuffled["value"]
    assert morans_i(placed, matrix.toarray()) == pytest.approx(0.4)


def test_a_changed_id_is_an_error_until_it_is_recoded():
    graph = al.neighbors(al.datasets.us_counties("SD"))
    data = pd.DataFrame({"fips": ["46113", "46007", "46047"], "y": [5, 8, 2], "n": 100})
    with pytest.raises(al.InputError, match=r"lacks: '46113'.*al\.prepare\.recode"):
        al.fit("y ~ bym2(fips)", data, graph, exposure="n")
    data, graph, _, _ = al.prepare.recode(data, graph, {46113: 46102}, area="fips", sums=["y", "n"])
    fit = al.fit("y ~ bym2(fips)", data, graph, exposure="n", seed=1, warn=False)
    rates = fit.area_rates()
    assert rates.loc["46102", "count"] == 5
    assert len(rates) == 66 and rates["mean"].notna().all()  # areas with no data are predicted


def test_lost_zeros_are_matched_with_a_note():
    graph = al.neighbors(pd.DataFrame({"a": ["06037", "06059"], "b": ["06059", "06037"]}))
    with pytest.warns(al.InputWarning, match="6037.0 with '06037'"):
        fit = al.fit(
            "y ~ besag(area)", pd.DataFrame({"area": [6037.0, 6059.0], "y": [3, 9]}), graph, seed=1, warn=False
        )
    assert fit.area_rates()["count"].to_dict() == {"06037": 3, "06059": 9} and "leading zeros" in fit.notes[0]


def test_duplicate_cells_are_refused_but_replicates_are_not():
    data = pd.DataFrame({"area": list("ABCD"), "y": [3, 9, 4, 6], "n": 50})

    def fit(*parts):
        return al.fit("y ~ bym2(area)", pd.concat(parts, ignore_index=True), PATH, exposure="n", seed=1, warn=False)

    for parts in ((data, data), (data, data[1:2]), (data, data[1:2].assign(y=1))):
        with pytest.raises(al.InputError, match=r"duplicate rows.*area = '[AB]'"):
            fit(*parts)
    for parts in ((data.assign(year=1), data.assign(year=2)), (data, data.assign(y=[1, 9, 2, 3]))):
        assert len(fit(*parts).rates()) == 8
