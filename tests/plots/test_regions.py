import io

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import arealab as al
from arealab.plots.basemap import basemap
from arealab.plots.layers import Layer, scale_for
from arealab.plots.maps import draw_panels
from arealab.widgets.outlines import outlines_of

GRID = al.simulate.lattice(4, 4).assign(side=["west", "west", "east", "east"] * 4)
IDS = pd.Index(GRID["area"])


def length(lines):
    return sum(shapely.linestrings(line).length for line in lines)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 2), min_size=16, max_size=16), st.sampled_from([0, 0.002]))
def test_borders_run_where_regions_differ_even_across_slivers(regions, gap):
    shapes = GRID.set_geometry(GRID.buffer(-gap, join_style="mitre"))
    found = basemap(IDS, shapes, "area", borders=pd.Series(regions, IDS)[::-1]).borders
    sides = sum(np.count_nonzero(np.diff(np.reshape(regions, (4, 4)), axis=axis)) for axis in (0, 1))
    assert sides * 0.99 <= length(found) <= sides * 1.05  # each side may overrun its ends by the tolerance


def test_counties_get_their_states_borders_but_postal_codes_do_not():
    counties = al.datasets.us_counties(["CO", "KS"]).to_crs(5070)
    base = basemap(pd.Index(counties["fips"].astype(int)), counties, "fips")
    colorado, kansas = (counties[counties["state"] == code].union_all() for code in ("CO", "KS"))
    assert length(base.borders) == pytest.approx(colorado.intersection(kansas).length, rel=0.03)
    assert set(base.regions) == {"Colorado (CO)", "Kansas (KS)"}
    assert not basemap(pd.Index(counties["fips"]), borders=False).borders
    postal = counties.assign(fips=[str(10001 + place) for place in range(len(counties))])
    assert basemap(pd.Index(postal["fips"]), postal, "fips").regions is None
    tracts = counties[counties["state"] == "KS"].assign(fips=lambda table: table["fips"] + "000100")
    assert basemap(pd.Index(tracts["fips"]), tracts, "fips").regions[0] == "Allen, KS"


@pytest.mark.parametrize("crs", [4326, 3857])
def test_us_insets_are_framed_and_cover_nothing_else(crs):
    corners = {"66": (144.6, 13.2), "69": (145.6, 20.3), "60": (-170.8, -14.4), "78": (-64.9, 17.7)}
    boxes = [shapely.box(x, y, x + 0.3, y + 0.3) for x, y in corners.values()]
    states = pd.concat([al.datasets.us_states(), al.datasets.us_states("PR")]).to_crs(4326)
    states = pd.concat([states, gpd.GeoDataFrame({"fips": list(corners)}, geometry=boxes, crs=4326)]).to_crs(crs)
    base = basemap(pd.Index(states["fips"]), states, "fips")
    outlines = [shapely.multipoints(np.concatenate(rings)) for rings in base.rings]
    frames = [shapely.box(*box) for _, box in base.insets]
    held = {label: set(base.ids[shapely.intersects(outlines, shapely.box(*box))]) for label, box in base.insets}
    assert list(held)[:3] == ["Alaska", "Hawaii", "Puerto Rico"]
    assert list(held.values()) == [{"02"}, {"15"}, {"72"}, {"78"}, {"66", "69"}, {"60"}]
    assert shapely.union_all(frames).area == pytest.approx(shapely.area(frames).sum())


def test_an_inset_repeats_its_areas_larger_with_their_values():
    ax = al.plots.choropleth("area", GRID, "area", borders="side", insets={"Corner": [1]})
    shaded = ax.collections[0]
    widths = [path.get_extents().width for path in shaded.get_paths()[16:]]
    assert shaded.get_array()[16:].tolist() == [1, 2, 5, 6] and widths[0] > 1.5 > 0.2 > widths[1]
    assert [text.get_text() for text in ax.texts] == ["Corner"]
    assert basemap(IDS, GRID, "area", "side", ["east"]).insets[1].label == "east"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"borders": "sid"}, "side"),
        ({"borders": ["a"] * 16}, "a Series by id"),
        ({"borders": pd.Series(["a"], ["x"])}, "indexed by id"),
        ({"borders": pd.Series(["a", "b"], [1, 1])}, "one region"),
        ({"insets": ["east"]}, "only with borders="),
        ({"insets": ["north"], "borders": "side"}, "north"),
        ({"insets": {"City": [99]}}, "none of the map's ids"),
    ],
)
def test_bad_borders_and_insets_are_explained(options, message):
    with pytest.raises(al.InputError, match=message):
        basemap(IDS, GRID, "area", **options)


def test_a_fit_maps_age_adjusted_rates_with_borders_from_its_table():
    data = pd.DataFrame(GRID[["area", "side"]]).merge(pd.DataFrame({"age": ["0-64", "65+"]}), how="cross")
    data["people"] = np.where(data["age"] == "65+", 1000 * data["area"], 10_000)
    data["deaths"] = (data["people"] * np.where(data["age"] == "65+", 0.02, 0.002)).round()
    fit = al.fit("deaths ~ age + iid(area)", data[::-1], al.neighbors(GRID), exposure="people", seed=1, warn=False)
    options = {"age": "age", "standard": {"0-64": 3, "65+": 1}, "per": 1000, "borders": "side"}
    raw, smoothed, _, _ = fit.map(**options).axes
    assert smoothed.get_title() == "Smoothed age-adjusted rate per 1,000"
    np.testing.assert_allclose(raw.collections[0].get_array(), 0.75 * 2 + 0.25 * 20)
    np.testing.assert_allclose(smoothed.collections[0].get_array(), 6.5, rtol=0.03)
    regions = fit.explore(**options).outlines["regions"]
    assert [regions["names"][code] for code in regions["codes"]] == GRID["side"].tolist()


def test_a_dense_map_keeps_its_color_and_makes_a_small_file():
    shapes = al.simulate.lattice(400, 26)
    ax = al.plots.choropleth(pd.Series(1.0, shapes["area"]), shapes, "area", limits=(0, 1))
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    x, y = ax.transAxes.transform((0.5, 0.5)).astype(int)
    assert (pixels[y - 50 : y + 50, x - 5 : x + 5, :3] == [0x66, 0x25, 0x06]).all()
    ax.figure.savefig(file := io.BytesIO(), format="svg")
    assert len(file.getvalue()) < 200_000


def test_marks_are_in_the_legend_and_nothing_falls_off_a_tall_figure():
    ids = pd.Index(al.datasets.us_counties("IL")["fips"])
    place = np.arange(len(ids))
    values = np.where(place < 2, np.nan, place)
    layer = Layer("Smoothed age-adjusted rate per 100,000", values, scale_for(values), None, place == 0, "withheld")
    figure = draw_panels(basemap(ids), [layer._replace(flagged=place > 90)] * 4, True, None)
    figure.canvas.draw()
    keys = figure.axes[0].get_legend()
    assert [text.get_text() for text in keys.get_texts()] == ["withheld", "unreliable", "no data"]
    assert len({patch.get_hatch() for patch in keys.get_patches()}) == 3
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all() and (drawn.max <= figure.get_size_inches()).all()
    assert not figure.axes[0].title.get_window_extent().overlaps(figure.axes[1].title.get_window_extent())


def test_a_small_area_keeps_its_shape_in_the_page():
    shapes = gpd.GeoDataFrame(
        {"area": range(21)}, geometry=[shapely.box(0, 0, 1000, 1000), *GRID.geometry[:1].repeat(20)]
    )
    left, top, right, bottom = outlines_of(basemap(pd.Index(shapes["area"]), shapes, "area"))["boxes"][1]
    assert min(right - left, bottom - top) >= 50
