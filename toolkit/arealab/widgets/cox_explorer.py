"""Chapter 8: the baseline, the forest plot and the map of frailties, for each cause of death."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import arealab as al

from ..engine.draws import Monitor
from ..jobs.script import as_arguments
from ..plots.basemap import basemap
from ..plots.layers import DIVERGING, Chart, Layer, Scale
from ..results.display import SIMULATED
from .controls import menu, slider
from .map_view import MapView
from .panel import FittingPanel, Recipe, Settings, watched_by

FORMULA = "age_group + type + education + income + bym2(area)"
CAUSES = ("stroke", "other")
BREAKS = {"short intervals at first": [0, 0.5, 1, 2, 3, 6, 12, 24, 48, 84], "15 equal intervals": 15}
MONTHS_SHOWN = 24


class CoxExplorer(FittingPanel):
    """Fit the hazard of each cause of death in a simulated stroke register. `result` is a dict of the two fits.

    Parameters
    ----------
    seed : int
        For the register and the fits.
    """

    def __init__(self, seed: int = 1) -> None:
        areas = al.datasets.norway_areas()
        self._base = basemap(areas.set_index("area").index, areas, "area")
        controls = {
            "sex": menu("Sex", ("both", "female", "male")),
            "patients": menu("Patients", (1000, 5000, 30_302), 5000),
            "sd": slider("True sd of place", (0, 0.1, 0.2, 0.3), 0.2),
            "breaks": menu("Baseline", BREAKS),
        }
        super().__init__(controls, MapView(), seed)

    @staticmethod
    def _simulation(settings: Settings) -> str:
        call = f"al.simulate.stroke_registry({settings['patients']}, sd={settings['sd']}, seed={settings['seed']})"
        one_sex = "" if settings["sex"] == "both" else f"\ndata = data[data['sex'] == {settings['sex']!r}]"
        return f"data, graph, _, _ = {call}{one_sex}"

    @staticmethod
    def _options(settings: Settings) -> dict[str, Any]:
        return {
            "time": "months",
            "event": "outcome",
            "breaks": BREAKS[settings["breaks"]],
            "draws": 2000,
            "seed": settings["seed"],
        }

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        made = Recipe(self._simulation(settings)).made
        options = self._options(settings) | watched_by(monitor)
        return {cause: al.fit_cox(FORMULA, made["data"], made["graph"], cause=cause, **options) for cause in CAUSES}

    def _present(self, settings: Settings, result: Any) -> None:
        maps, months = [], np.arange(4 * MONTHS_SHOWN + 1) / 4
        for cause, fit in result.items():
            median, lower, upper = np.exp(fit.effect("bym2(area)")[["median", "lower", "upper"]].to_numpy().T)
            maps.append([Layer(f"Hazard ratio of place: {cause}", median, Scale(DIVERGING, 0.6, 1.4), (lower, upper))])
        steps = [fit.baseline().loc[months + 0.1, ["median", "lower", "upper"]].to_numpy() for fit in result.values()]
        median, lower, upper = 1000 * np.transpose(steps, (2, 0, 1))
        labels = [f"{month:g}" * (month % 3 == 0) for month in months.tolist()]
        title = "Deaths a month per 1,000 typical patients"
        chart = Chart(title, labels, median, lower, upper, np.nan * median, CAUSES, logarithmic=True, across="Months")
        self.view.show(self._base, maps, caption=SIMULATED, chart=chart, with_ids=False)
        warnings = [f"{cause.capitalize()}: {text}" for cause, fit in result.items() for text in fit.warnings]
        self._note(*warnings, above=_forest(result))

    def _write_code(self, settings: Settings) -> str:
        options = as_arguments(self._options(settings))
        return (
            f"import arealab as al\n\n{self._simulation(settings)}\nresult = {{\n"
            f"    cause: al.fit_cox({FORMULA!r}, data, graph, cause=cause,\n                      {options})\n"
            f"    for cause in {CAUSES}\n}}\nal.plots.forest(result, ratio=True)"
        )


def _forest(fits: dict[str, al.Fit]) -> str:
    figure, picture = Figure((7, 2.9), layout="constrained"), io.BytesIO()  # not pyplot's, as this is on a thread
    al.plots.forest(fits, ratio=True, ax=figure.subplots())
    figure.savefig(picture, format="png", dpi=160)
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img src="{source}" alt="Forest plot of the hazard ratios" style="width:100%;max-width:760px">'
