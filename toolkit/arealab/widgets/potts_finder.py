"""Chapter 11: true classes beside estimated ones, as the model and the data change."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

import arealab as al

from ..engine.draws import Monitor
from ..jobs.script import as_arguments
from ..plots.basemap import Basemap, fit_basemap
from ..plots.potts import effect_layers
from ..results.display import SIMULATED
from ..results.potts_fit import PottsFit
from .controls import menu
from .map_view import MapView
from .panel import LONG, SHORT, FittingPanel, Settings, watched_by

PULLS = {"estimated": None, "none (θ = 0)": 0, "weak (θ = 0.5)": 0.5, "strong (θ = 2)": 2}
LENGTHS: dict[str, dict[str, int]] = {
    SHORT: {"chains": 2, "warmup": 400, "draws": 200, "thin": 3},
    LONG: {},
}
YEARS = 4
ARGUMENTS = "expected", "area", "year"


def _show(view: MapView, base: Basemap, fit: PottsFit, covariates: Any, show: str | None, truth: Any) -> None:
    panels, times = effect_layers(fit, covariates, None, show, truth), [str(time) for time in fit.times]
    slider = (str(fit.times.name), times) if len(times) > 1 else None
    view.show(base, panels, slider=slider, caption=SIMULATED * fit.simulated, playable=True)


def explore_effects(
    fit: PottsFit,
    shapes: Any = None,
    id: str | None = None,
    *,
    covariates: str | Sequence[str] | None = None,
    show: str | None = None,
    truth: pd.DataFrame | None = None,
) -> MapView:
    """Show a fit with Potts selection as a map for each covariate, with a slider for time.

    The parameters are those of `al.plots.effect_maps`.
    """
    view = MapView()
    _show(view, fit_basemap(fit, shapes, id), fit, covariates, show, truth)
    return view


class ClassFinder(FittingPanel):
    """Fit the simulated study, and mark the classes. A table keeps every run, and `result` is the last `Fit`.

    Parameters
    ----------
    seed : int
        For the data and the fit.
    """

    def __init__(self, seed: int = 1) -> None:
        self._runs: dict[str, dict[str, str]] = {}
        self._base: Basemap | None = None
        controls = {
            "pull": menu("Pull", PULLS),
            "groups": menu("Groups", (1, 2, 3), 2),
            "sigma": menu("True σ", (0.1, 0.5, 1.0, 2.0), 0.5),
            "length": menu("Run", LENGTHS),
        }
        super().__init__(controls, MapView(), seed)

    @staticmethod
    def _options(settings: Settings) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return those of the simulation, and those of the fit."""
        world = {"years": YEARS, "sigma": settings["sigma"], "seed": settings["seed"]}
        model = {"groups": settings["groups"], "theta": PULLS[settings["pull"]], "seed": settings["seed"]}
        return world, model | LENGTHS[settings["length"]]

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        world, options = self._options(settings)
        data, graph, _, _ = al.simulate.potts_study(**world)
        return al.fit_potts("y ~ x1 + x2", data, graph, *ARGUMENTS, **options | watched_by(monitor))

    def _present(self, settings: Settings, result: Any) -> None:
        truth = al.simulate.potts_study(**self._options(settings)[0]).truth["classes"]
        self._base = self._base or fit_basemap(result)
        _show(self.view, self._base, result, None, None, truth)
        run = "pull {pull}, groups {groups}, σ {sigma:g}, {length}, seed {seed}".format(**settings)
        self._runs[run] = {
            "right class": f"{result.accuracy(truth)['all'].mean():.0%}",
            "effects found": f"{(result.classes() > 0).to_numpy()[truth > 0].mean():.0%}",
            "false alarms": f"{(result.classes() > 0).to_numpy()[truth == 0].mean():.0%}",
        }
        self._note_runs(self._runs, run, result)

    def _write_code(self, settings: Settings) -> str:
        world, model = self._options(settings)
        return (
            f"import arealab as al\n\ndata, graph, _, truth = al.simulate.potts_study({as_arguments(world)})\n"
            f"result = al.fit_potts('y ~ x1 + x2', data, graph, {', '.join(map(repr, ARGUMENTS))},\n"
            f"{' ' * 22}{self._as_run(model)})\n"
            "result.explore(truth=truth['classes'])"
        )
