"""Chapter 10: run MSTCAR's sampler, play the years for every age group, and click an area for its series."""

from typing import Any

import numpy as np

import arealab as al

from ..engine.draws import Monitor
from ..engine.mstcar.model import STRUCTURES
from ..errors import require_choice
from ..plots.basemap import Basemap, fit_basemap
from ..plots.layers import Chart
from ..plots.mstcar import group_layers
from ..results.display import SIMULATED
from ..results.mstcar_fit import FEWEST_PEOPLE, MstcarFit
from .controls import menu
from .map_view import MapView
from .panel import LONG, SHORT, FittingPanel, Recipe, Settings, watched_by

EXAMPLES = {
    "Simulated stroke, Alabama and Tennessee": "counties = al.datasets.us_counties(['AL', 'TN'])\n"
    "data, graph, _, _ = al.simulate.stroke_belt(counties, 'fips', years=15, seed=1)",
    "Road deaths by state": "data = al.datasets.traffic_deaths().rename(columns={'fips': 'area'})\n"
    "graph = al.neighbors(al.datasets.us_states(data['state'].unique()), id='fips')",
}
LENGTHS: dict[str, dict[str, int]] = {SHORT: {"warmup": 200, "draws": 100, "thin": 2}, LONG: {}}
COLUMNS = "deaths", "population", "area", "age", "year"


def _show(view: MapView, base: Basemap, fit: MstcarFit, relative: bool, per: float | None, fewest: float) -> None:
    panels, raw, quantity = group_layers(fit, None, relative, per, fewest)
    times, unused = [str(time) for time in fit.times], np.empty((0, 0))
    names = [str(group) for group in fit.groups]
    chart = Chart(quantity, times, unused, unused, unused, raw, names, logarithmic=not relative, of_maps=True)
    caption = quantity + f". {SIMULATED}" * fit.simulated
    if len(times) > 1:
        view.show(base, panels, slider=(str(fit.times.name), times), caption=caption, chart=chart, playable=True)
    else:
        view.show(base, panels, caption=caption)


def explore_groups(
    fit: MstcarFit,
    shapes: Any = None,
    id: str | None = None,
    *,
    relative: bool = False,
    per: float | None = None,
    min_population: float = FEWEST_PEOPLE,
) -> MapView:
    """Show an MSTCAR fit as a map for each group, with a slider for time and the series of the area that is clicked.

    The parameters are those of `al.plots.group_maps`.
    """
    view = MapView()
    _show(view, fit_basemap(fit, shapes, id), fit, relative, per, min_population)
    return view


class GroupPlayer(FittingPanel):
    """Fit MSTCAR by either sampler and under each structure. A table keeps every run, and `result` is the last `Fit`.

    Parameters
    ----------
    example : str
        The data to open with.
    seed : int
        For the fit.
    """

    def __init__(self, example: str = "Simulated stroke, Alabama and Tennessee", seed: int = 1) -> None:
        require_choice("example", example, EXAMPLES)
        self._recipes = {name: Recipe(code) for name, code in EXAMPLES.items()}
        self._bases: dict[str, Basemap] = {}
        self._runs: dict[str, dict[str, dict[str, str]]] = {name: {} for name in EXAMPLES}
        controls = {
            "data": menu("Data", EXAMPLES, example),
            "structure": menu("Structure", STRUCTURES),
            "sampler": menu("Sampler", ("joint", "plain")),
            "length": menu("Run", LENGTHS),
            "show": menu("Show", ("relative to the year", "rates")),
        }
        super().__init__(controls, MapView(), seed)

    @staticmethod
    def _options(settings: Settings) -> dict[str, Any]:
        return {name: settings[name] for name in ("structure", "sampler", "seed")} | LENGTHS[settings["length"]]

    def _changed(self) -> None:
        settings, (shown, fit) = self._settings(), self._shown
        if settings | {"show": shown["show"]} == shown:
            self._finish(settings, fit)
        else:
            super()._changed()

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        made = self._recipes[settings["data"]].made
        return al.fit_mstcar(made["data"], made["graph"], *COLUMNS, **self._options(settings) | watched_by(monitor))

    def _present(self, settings: Settings, result: Any) -> None:
        name = settings["data"]
        base = self._bases.get(name) or self._bases.setdefault(name, fit_basemap(result))
        _show(self.view, base, result, settings["show"] != "rates", None, FEWEST_PEOPLE)
        if not self.view.selected:
            sizes = result.data.groupby("area")["population"].sum().sort_values()
            self.view.selected = [sizes.index[3 * len(sizes) // 4]]
        rates, run = result.rates(), f"{settings['structure']}, {settings['sampler']}, {settings['length']}"
        self._runs[name][run] = {
            "draws": f"{len(result.draws(result.summary().index[0])):,}",
            "ESS of the median rate": f"{rates['ess'].median():,.0f}",
            "rates with R-hat < 1.05": f"{(rates['r_hat'] < 1.05).mean():.0%}",
            "DIC": f"{result.dic_by_group()['dic']['overall']:,.0f}",
        }
        self._note_runs(self._runs[name], run, result)

    def _write_code(self, settings: Settings) -> str:
        options = self._as_run(self._options(settings))
        return (
            f"import arealab as al\n\n{EXAMPLES[settings['data']]}\n"
            f"result = al.fit_mstcar(data, graph, {', '.join(map(repr, COLUMNS))},\n{' ' * 23}{options})\n"
            f"result.explore(relative={settings['show'] != 'rates'})"
        )
