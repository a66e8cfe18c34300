"""The map component on a static page."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import arealab as al
from arealab.plots.basemap import basemap
from arealab.plots.layers import Layer, scale_for

pytestmark = pytest.mark.browser

HOSTILE = "</script><img src=x onerror=alert(1)>"
PAINT = """canvas => {
  const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const sums = [0, 0, 0, 0];
  data.forEach((value, place) => sums[place % 4] += value);
  return sums.map(sum => 4 * sum / data.length);
}"""


def settle(page):
    expect(page.locator(".arealab-grid")).to_have_attribute("aria-busy", "false")


@pytest.fixture
def show(page, tmp_path):
    def showing(base, layers, **options):
        view = al.widgets.MapView()
        view.show(base, [[layer] for layer in layers], **options)
        (tmp_path / "map.html").write_text(f"<!doctype html><meta charset=utf-8>{view.to_html()}", "utf-8")
        page.set_viewport_size({"width": 1280, "height": 720})
        page.goto((tmp_path / "map.html").as_uri())
        settle(page)

    return showing


def squares(side, **options):
    """A grid numbered from 1 in reading order, and two layers of those numbers."""
    shapes = al.simulate.lattice(side, side)
    values = shapes["area"].to_numpy(float)
    layers = [Layer(title, values, scale_for(values)) for title in ("First", "Second")]
    return basemap(pd.Index(shapes["area"]), shapes, "area", **options), layers


def spot(page, x, y, panel=0):
    """A place in the window, in shares of the largest square that fits in a stage."""
    box = page.locator(".arealab-stage:visible").nth(panel).bounding_box()
    side = min(box["width"], box["height"])
    return box["x"] + box["width"] / 2 + (x - 0.5) * side, box["y"] + box["height"] / 2 + (y - 0.5) * side


def area_at(page, x, y, panel=0):
    settle(page)
    page.mouse.move(*spot(page, x, y, panel))
    return page.locator(".arealab-tooltip b").inner_text()


def drag(page, start, end):
    page.mouse.move(*spot(page, *start))
    page.mouse.down()
    page.mouse.move(*spot(page, *end), steps=2)
    page.mouse.up()


def test_each_way_of_zooming_moves_all_the_linked_maps(page, show):
    show(*squares(8))
    marks, whole = page.locator(".arealab-marks").first, page.get_by_role("button", name="Whole map")
    assert area_at(page, 0.05, 0.05) == "1"
    page.get_by_role("button", name="Zoom in").click()
    assert area_at(page, 0.05, 0.05) == area_at(page, 0.05, 0.05, panel=1) == "19"  # the middle four by four
    drag(page, (0.4, 0.5), (0.65, 0.5))
    assert area_at(page, 0.05, 0.05, panel=1) == "18" and marks.is_hidden()
    page.keyboard.press("Shift+ArrowDown")
    assert area_at(page, 0.05, 0.05) == "26"
    page.keyboard.press("0")
    assert area_at(page, 0.95, 0.95) == "64"

    page.mouse.dblclick(*spot(page, 0.02, 0.02))
    assert area_at(page, 0.95, 0.95) == "28" and marks.is_hidden()
    page.keyboard.down("Shift")
    drag(page, (0.05, 0.05), (0.5, 0.5))
    page.keyboard.up("Shift")
    assert marks.is_visible() and area_at(page, 0.95, 0.95) == "28"
    whole.click()

    page.evaluate("document.body.style.height = '3000px'")
    area_at(page, 0.02, 0.02)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    expect(whole).to_be_enabled()
    assert area_at(page, 0.95, 0.95) == "46" and page.evaluate("scrollY") == 0
    page.mouse.wheel(0, 100)
    page.wait_for_function("scrollY === 100")
    assert area_at(page, 0.95, 0.95) == "46"


def test_a_pinch_zooms(page, show):
    base, layers = squares(8)
    show(base, layers[:1])
    screen = page.context.new_cdp_session(page)
    for kind, reach in (("touchStart", 0.1), ("touchMove", 0.15), ("touchMove", 0.2), ("touchEnd", 0)):
        fingers = [dict(zip("xy", spot(page, 0.5 + way * reach, 0.5), strict=True)) for way in (-1, 1) if reach]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    assert (area_at(page, 0.05, 0.05), area_at(page, 0.95, 0.95)) == ("19", "46")


def test_counties_fill_the_screen_and_are_found_by_name_state_or_id(page, show):
    counties = pd.concat([al.datasets.us_counties(), al.datasets.us_counties("PR")])
    values = np.log(counties["population"].to_numpy(float))
    show(basemap(pd.Index(counties["fips"])), [Layer("Log population", values, scale_for(values))])
    covered = page.locator(".arealab-fills").evaluate(PAINT)[3] / 255
    stage = page.locator(".arealab-stage").bounding_box()
    assert stage["height"] > 590 and covered > 0.4 and page.evaluate("document.body.scrollHeight") <= 720

    search, options, name = (
        page.get_by_label("Find an area"),
        page.get_by_role("option"),
        page.locator(".arealab-tooltip b"),
    )
    for text, first in {
        "DONA ANA": "35013",
        "mayaguez": "72097",
        "st louis mn": "27137",
        "Washington County, Maine": "23029",
        "obrien": "19141",
        "1001": "01001",
        "georgia": "159 areas",
    }.items():
        search.fill(text)
        assert first in options.first.inner_text()
    search.fill("washington, o")
    for key in ("ArrowDown", "Enter"):
        search.press(key)
    expect(name).to_have_text("Washington, OK (40147)")
    assert area_at(page, 0.5, 0.5) == "Washington, OK (40147)" and page.locator(".arealab-marks").is_visible()
    page.evaluate("document.dispatchEvent(new CustomEvent('arealab-find', {detail: 36061}))")
    assert area_at(page, 0.5, 0.5) == "New York, NY (36061)"


def test_tabs_keep_the_zoom_and_marks_are_explained_as_text_and_printed(page, show):
    base, (first, second) = squares(8, borders=pd.Series([HOSTILE] * 32 + ["South"] * 32, range(1, 65)))
    values = np.where(first.values <= 2, np.nan, first.values)
    second = second._replace(title=HOSTILE, values=values, hatched=first.values == 1, hatch_label="withheld")
    show(base, [first, second._replace(flagged=first.values == 19, flag_label="few deaths")], tabs=True)
    page.get_by_label("Find an area").fill("img")
    expect(page.get_by_role("option").first).to_contain_text(HOSTILE)
    page.get_by_role("button", name="Zoom in").click()
    area_at(page, 0.05, 0.05)
    page.mouse.click(*spot(page, 0.05, 0.05))
    page.get_by_role("button", name=HOSTILE).click()
    assert area_at(page, 0.05, 0.05) == "19" and page.locator(".arealab-marks:visible").evaluate(PAINT)[3] > 0
    expect(page.locator(".arealab-tooltip")).to_contain_text(f"{HOSTILE}: 19; few deaths")
    expect(page.locator(".arealab-key:visible")).to_have_text(["withheld", "few deaths", "no data"])
    expect(page.locator("img")).to_have_count(0)

    fills = page.locator(".arealab-fills:visible")
    height = fills.evaluate("canvas => canvas.height")
    assert f"/Height {3 * height}\n".encode() in page.pdf()  # the map, at three times the screen's density
    page.emulate_media(media="print")
    expect(page.locator("button:visible, input:visible")).to_have_count(0)
    assert fills.is_visible() and page.locator(".arealab-bar:visible").count() == 1


def test_tiny_areas_keep_their_color(page, show):
    shapes = al.simulate.lattice(70, 70)
    layer = Layer("Even", np.ones(len(shapes)), scale_for([], (0, 1)))
    show(basemap(pd.Index(shapes["area"]), shapes, "area"), [layer])
    page.add_style_tag(content=".arealab-view { width: 150px }")
    page.wait_for_function("document.querySelector('.arealab-fills').width === 150")
    np.testing.assert_allclose(page.locator(".arealab-fills").evaluate(PAINT), [0x66, 0x25, 0x06, 255], atol=3)
