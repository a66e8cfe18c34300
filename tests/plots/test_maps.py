import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import arealab as al
from arealab.plots.basemap import basemap


def shades(ax):
    return ax.collections[0].get_array().filled(np.nan)


def test_shapes_are_matched_by_id_not_position(sids, sids_fit):
    shuffled = sids[0].sample(frac=1, random_state=1).assign(fips=lambda table: table["fips"].astype(int))
    raw, smoothed, _, exceedance = sids_fit.map(shuffled, threshold=0.003).axes[:4]
    np.testing.assert_allclose(shades(raw), 1000 * shuffled["deaths"] / shuffled["births"])
    np.testing.assert_allclose(shades(smoothed), 1000 * sids_fit.rates()["mean"][shuffled.index])
    np.testing.assert_allclose(shades(exceedance), sids_fit.exceedance(0.003)[shuffled.index])
    assert raw.collections[0].get_clim() == smoothed.collections[0].get_clim()
    assert exceedance.get_title() == "P(rate > 3 per 1,000)"


def test_fips_codes_find_the_bundled_map_and_strays_are_warned_of():
    with pytest.warns(al.InputWarning, match="1 area with no shape: 46999"):
        ax = al.plots.choropleth(pd.Series({46003: 1.0, 46005: 2.0, 46007: 3.0, 46113: 4.0, 46999: 5.0}))
    assert len(shades(ax)) == 66 and np.nansum(shades(ax)) == 10


def test_a_county_under_its_old_code_is_drawn_even_as_the_only_one_of_its_state():
    assert (basemap(pd.Index(["44001", "44003", "46113"])).rows >= 0).sum() == 3


def test_plain_numbers_are_not_taken_for_states():
    with pytest.raises(al.InputError, match="no shapes to use"):
        al.plots.choropleth(pd.Series(1.0, range(1, 22)))


def test_alaska_and_hawaii_become_insets():
    base = basemap(pd.Index(al.datasets.us_states()["fips"]))
    assert 0.55 < base.aspect < 0.7
    assert base.centers[base.ids.get_loc("02"), 1] < base.centers[base.ids.get_loc("04"), 1]


def test_simulated_and_suppressed_data_are_marked():
    data, graph, _, _ = al.simulate.bym2(al.simulate.lattice(4, 4), suppress_below=9, seed=1)
    fit = al.fit("cases ~ bym2(area)", data, graph, exposure="expected", seed=1, warn=False)
    figure = fit.map(show="raw")
    assert figure.get_suptitle() == "Simulated data" and "simulated" in al.plots.shrinkage(fit).get_title()
    assert sum(len(hatched.get_paths()) for hatched in figure.axes[0].collections[1:]) == data["cases"].isna().sum() > 0


def test_the_graph_picture_has_every_pair_and_island():
    graph = al.neighbors(al.datasets.us_states())
    _, lines, islands = al.plots.neighbor_graph(graph).collections
    assert (len(lines.get_segments()), len(islands.get_offsets())) == (graph.nonzero // 2, 2)


def test_intervals_draw_on_the_given_axes_and_keep_text_as_text(sids_fit):
    table, ax = sids_fit.summary().rename({"Intercept": r"$\nonsense$"}), plt.subplots()[1]
    assert al.plots.intervals(table, reference=0, ax=ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_xdata(), table["median"])
    ax.figure.savefig(io.BytesIO())


def test_row_numbers_are_not_taken_for_ids():
    with pytest.raises(al.InputError, match="indexed by row number"):
        al.plots.choropleth(pd.Series([1.0, 2, 3, 4]), al.simulate.lattice(2, 2), "area")


def test_a_threshold_in_the_wrong_units_is_warned_of(sids_fit):
    for call in (sids_fit.exceedance, lambda threshold: sids_fit.map(threshold=threshold)):
        with pytest.warns(al.InputWarning, match="far above every rate"):
            call(2)
