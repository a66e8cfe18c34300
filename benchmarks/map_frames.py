"""Frame times while a map is panned and zoomed in Chromium, beside painting every area in every frame."""

import shutil
import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from playwright.sync_api import sync_playwright

import arealab as al
from arealab.plots.basemap import basemap
from arealab.plots.layers import Layer, scale_for

FRAMES = 120

# Makes one move in each frame, and returns the times between frames.
TIMING = """async (move, frames) => {
  const times = [];
  for (let frame = 0; frame <= frames; frame++) {
    times.push(await new Promise(requestAnimationFrame));
    move(frame);
  }
  return times.slice(1).map((time, frame) => time - times[frame]);
}"""

# The events of a user: Ctrl and the wheel, in to 12 times and out again; or a drag in a circle.
GESTURE = f"""([kind, frames]) => {{
  const stage = document.querySelector(".arealab-stage");
  const box = stage.getBoundingClientRect();
  const [x, y] = [box.x + box.width / 2, box.y + box.height / 2];
  const wheel = frame => stage.dispatchEvent(new WheelEvent("wheel",
    {{clientX: x, clientY: y, ctrlKey: true, deltaY: (frame < frames / 2 ? -600 : 600) / frames}}));
  const drag = frame => stage.dispatchEvent(new PointerEvent("pointermove",
    {{pointerId: 1, clientX: x + 200 * Math.sin(frame / 12), clientY: y + 150 * (1 - Math.cos(frame / 12))}}));
  return ({TIMING})(kind === "zoom" ? wheel : drag, frames);
}}"""

# The baseline fills and outlines the same paths on a canvas of the same size, under the same zoom.
REDRAW = f"""([outlines, frames]) => {{
  const {{width, height}} = document.querySelector(".arealab-fills");
  const canvas = Object.assign(document.createElement("canvas"), {{width, height}});
  document.body.replaceChildren(canvas);
  const [context, shapes] = [canvas.getContext("2d"), outlines.paths.map(path => new Path2D(path))];
  return ({TIMING})(frame => {{
    const zoom = Math.exp(5 * Math.min(frame, frames - frame) / frames);
    const scale = zoom * Math.min(width / outlines.width, height / outlines.height);
    context.reset();
    context.translate((width - outlines.width * scale) / 2, (height - outlines.height * scale) / 2);
    context.scale(scale, scale);
    context.lineWidth = 0.6 / scale;
    shapes.forEach((shape, area) => {{
      context.fillStyle = area % 2 ? "#fe9929" : "#cc4c02";
      context.fill(shape);
      context.stroke(shape);
    }});
  }}, frames);
}}"""


def cities(count: int, rng: np.random.Generator) -> gpd.GeoDataFrame:
    """Simulate a map with two thirds of its areas in 25 cities, and about 20 points to an outline."""
    centers = rng.uniform((100, 100), (1500, 900), (25, 2))
    urban = centers[rng.zipf(1.5, 2 * count // 3) % 25] + rng.laplace(0, 12, (2 * count // 3, 2))
    seeds = np.r_[urban.clip(1, (1599, 999)), rng.uniform(0, (1600, 1000), (count - len(urban), 2))]
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds)))
    cells = shapely.clip_by_rect(cells, 0, 0, 1600, 1000)
    cells = shapely.segmentize(cells, shapely.length(cells) / 17)
    bent = shapely.transform(cells, lambda points: points + 0.1 * np.sin(3 * points[:, ::-1]))
    return gpd.GeoDataFrame({"area": range(len(bent))}, geometry=shapely.make_valid(bent, method="structure"))


def report(name: str, times: list[float]) -> float:
    """Print the mean and the 95th percentile of some frame times, and return the mean."""
    print(f"  {name:12} mean {np.mean(times):6.1f} ms, 95th percentile {np.quantile(times, 0.95):6.1f} ms", flush=True)
    return float(np.mean(times))


def measure(shapes: gpd.GeoDataFrame, id: str, rng: np.random.Generator) -> None:
    """Time one map."""
    view, values = al.widgets.MapView(), rng.normal(size=len(shapes))
    view.show(basemap(pd.Index(shapes[id]), shapes, id), [[Layer("Simulated noise", values, scale_for(values))]])
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        (path := Path(folder, "map.html")).write_text(f"<!doctype html><meta charset=utf-8>{view.to_html()}", "utf-8")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 720})

        def seconds_to_sharp(started: float) -> float:
            page.wait_for_function("document.querySelector('[aria-busy=false]')")
            return time.perf_counter() - started

        started = time.perf_counter()
        page.goto(path.as_uri())
        print(f"{len(shapes):,} areas, {path.stat().st_size / 1e6:.1f} MB, opens in {seconds_to_sharp(started):.1f} s")
        zoom = report("zoom", page.evaluate(GESTURE, ["zoom", FRAMES]))
        page.get_by_role("button", name="Zoom in").click()
        seconds_to_sharp(0)
        page.locator(".arealab-stage").hover()
        page.mouse.down()
        report("pan, at 2 ×", page.evaluate(GESTURE, ["pan", FRAMES]))
        print(f"  sharp again after {seconds_to_sharp(time.perf_counter()):.2f} s")
        page.mouse.up()
        baseline = report("full redraw", page.evaluate(REDRAW, [view.outlines, FRAMES // 4]))
        print(f"  zooming is {baseline / zoom:.1f} times as fast as a full redraw")


if __name__ == "__main__":
    random = np.random.default_rng(1)
    measure(al.datasets.us_counties(), "fips", random)
    measure(cities(33_000, random), "area", random)
