"""LISA on the US counties beside bare esda, and how fast a slider repaints the map in Chromium."""

import shutil
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import esda
import numpy as np
from playwright.sync_api import sync_playwright

import arealab as al

# Reading a pixel back makes the browser finish its painting before the clock stops.
REPAINT = """async position => {
  const slider = document.querySelector(".arealab-slider input");
  const started = performance.now();
  slider.value = position;
  slider.dispatchEvent(new Event("input"));
  await Promise.resolve();
  document.querySelectorAll(".arealab-fills").forEach(canvas => canvas.getContext("2d").getImageData(0, 0, 1, 1));
  await new Promise(requestAnimationFrame);
  return performance.now() - started;
}"""


def seconds(task: Callable[[], object]) -> float:
    """Return the median of five runs, after one that pays for any compiling."""
    times = []
    for _ in range(6):
        started = time.perf_counter()
        task()
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:])


def repaint_milliseconds(html: str) -> float:
    """Return the median time from a move of the slider to the next frame."""
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        (path := Path(folder, "view.html")).write_text(f"<meta charset=utf-8>{html}", encoding="utf-8")
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(path.as_uri())
        page.locator(".arealab-key, .arealab-bar").first.wait_for()
        return statistics.median(page.evaluate(REPAINT, step % 5) for step in range(1, 21))


def main() -> None:
    """Run the benchmark."""
    warnings.simplefilter("ignore")  # of islands and of few permutations, both on purpose
    data, graph, _, _ = al.simulate.bym2(al.datasets.us_counties(), population="population", rate=45e-5, seed=1)
    data["rate"] = data["cases"] / data["population"]
    values, weights = np.asarray(data["rate"]), graph.to_W()  # esda is handed its inputs ready-made
    ours = partial(al.lisa, data, graph, value="rate", area="area", seed=1)
    for count in (999, 9999):
        mine = seconds(partial(ours, permutations=count))
        theirs = seconds(partial(esda.Moran_Local, values, weights, permutations=count, keep_simulations=False, seed=1))
        print(
            f"{count:,} permutations: arealab {mine:.2f} s, esda {theirs:.2f} s, ratio {mine / theirs:.2f}", flush=True
        )
    print(f"The default, {ours().permutations:,} permutations: {seconds(ours):.2f} s")

    fit = al.fit("cases ~ bym2(area)", data, graph, exposure="population", seed=1)
    views = {
        "one map": fit.explore(),
        "map and scatterplot": al.widgets.LisaExplorer("Simulated noise, all US counties"),
    }
    for name, view in views.items():
        print(f"Repainting {name}: {repaint_milliseconds(view.to_html()):.0f} ms")


if __name__ == "__main__":
    main()
