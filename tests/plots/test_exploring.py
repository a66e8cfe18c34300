import numpy as np
import pytest

import arealab as al

STROKE = al.datasets.state_deaths().query("year > 2014")
COLUMNS = {"value": "adjusted_rate", "area": "fips"}


@pytest.fixture(scope="module")
def graph():
    with pytest.warns(al.InputWarning, match="2 islands"):
        return al.neighbors(al.datasets.us_states())


def test_cluster_maps_show_each_years_clusters(graph):
    found = al.lisa(STROKE, graph, **COLUMNS, time="year", seed=1)
    figure = al.plots.cluster_map(found)
    assert [ax.get_title() for ax in figure.axes] == ["2015", "2016", "2017"]
    labels = np.array([text.get_text() for text in figure.legends[0].get_texts()])
    assert (
        labels[figure.axes[2].collections[0].get_array().astype(int)].tolist() == found[2017].table["cluster"].tolist()
    )
    with pytest.raises(al.InputError, match=r"result\[2015\]"):
        al.plots.moran_scatter(found)


def test_small_multiples_share_one_scale():
    maps = al.plots.small_multiples(STROKE[::-1], **COLUMNS, time="year").axes[:3]
    assert len({ax.collections[0].get_clim() for ax in maps}) == 1
    np.testing.assert_array_equal(maps[0].collections[0].get_array(), STROKE.query("year == 2015")["adjusted_rate"])


def test_the_scatterplots_slope_is_morans_i(sids):
    found = al.moran(*sids, value="deaths", area="fips", population="births", seed=1)
    assert al.plots.moran_scatter(found).lines[-1].get_slope() == pytest.approx(found.statistic)
    assert sum(bar.get_height() for bar in al.plots.permutation_histogram(found).patches) == 999


def test_the_funnel_names_what_lies_outside(sids):
    ax = al.plots.funnel(sids[0], count="deaths", population="births", per=1000, label="name")
    assert ax.texts[0].get_text() == "Anson" and len(ax.collections[-1].get_offsets()) == 100


def test_the_pair_grid_is_marked_simulated():
    data = al.simulate.age_and_sex(al.simulate.lattice(2, 2), sd=0.5, seed=1).data
    found = al.compare_regions(data, value="cases", population="population", region="area", blocks=["age", "sex"])
    assert (
        al.plots.pair_grid(found).get_title()
        == f"{found.pairs['significant'].sum()} of 6 pairs, adjusted (simulated data)"
    )
