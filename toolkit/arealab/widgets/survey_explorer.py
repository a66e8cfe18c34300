"""Chapter 12: direct against modelled prevalence, as the model and the use of the weights change."""

from typing import Any

import numpy as np
import pandas as pd

import arealab as al

from ..engine.draws import Monitor
from ..errors import collected_warnings
from ..plots.basemap import Basemap, basemap
from ..plots.layers import Layer, scale_for
from ..results.display import SIMULATED
from .controls import menu
from .map_view import MapView
from .panel import LONG, SHORT, FittingPanel, Recipe, Settings, watched_by

DATA_CODE = """states = ['AL', 'GA', 'KY', 'MS', 'NC', 'SC', 'TN']
data, graph, _, truth = al.simulate.health_survey(20_000, states, areas=800, seed={seed})
data, cells = data.query("sex == 'female'"), truth['cells'].query("sex == 'female'")
counties = al.datasets.us_counties(states)"""
PEOPLE = "cvd ~ ethnicity + education + rw1(age, by=ethnicity, correlated=True)"
MODELS = {
    "1: people": PEOPLE,
    "2: and places": f"{PEOPLE} + poverty + urbanity + adaptive(state)",
    "3: states by ethnicity": f"{PEOPLE} + poverty + urbanity + adaptive(state, by=ethnicity, correlated=True)",
}
DESIGN = {"weights": "weight", "strata": "state", "clusters": "cluster"}
WEIGHTS: dict[str, dict[str, str]] = {"ignored": {}, "used": {"weights": "weight"}, "used, with the design": DESIGN}
LENGTHS: dict[str, dict[str, int]] = {SHORT: {"chains": 2, "warmup": 50, "draws": 100}, LONG: {}}


class SurveyExplorer(FittingPanel):
    """Map women's prevalence by county from a simulated survey. A table keeps every run, and `result` is the `Fit`.

    Parameters
    ----------
    seed : int
        For the data and the fit.
    """

    def __init__(self, seed: int = 1) -> None:
        self._data_recipe = Recipe("")
        self._runs: dict[str, dict[str, str]] = {}
        self._base: Basemap | None = None
        controls = {
            "model": menu("Model", MODELS, "2: and places"),
            "weights": menu("Weights", WEIGHTS, "used, with the design"),
            "length": menu("Run", LENGTHS),
        }
        super().__init__(controls, MapView(), seed)

    @staticmethod
    def _options(settings: Settings) -> dict[str, Any]:
        return WEIGHTS[settings["weights"]] | LENGTHS[settings["length"]] | {"seed": settings["seed"]}

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        if self._data_recipe.code != (code := DATA_CODE.format(**settings)):
            self._data_recipe = Recipe(code)
        made, options = self._data_recipe.made, self._options(settings) | watched_by(monitor)
        return al.fit(MODELS[settings["model"]], made["data"], made["graph"], "log-binomial", **options)

    def _present(self, settings: Settings, result: Any) -> None:
        made = self._data_recipe.made
        cells, truth = made["cells"], made["truth"]
        totals = (
            cells.assign(cases=cells["n"] * truth["prevalence"]).groupby("county", observed=True)[["cases", "n"]].sum()
        )
        true = 100 * totals["cases"] / totals["n"]
        modelled = 100 * al.poststratify(result, cells, by="county", margins=truth["margins"])
        with collected_warnings():  # the map already shows that most counties are too small for a direct estimate
            direct = al.survey.direct(
                made["data"], "cvd", by="county", weights="weight", strata="state", clusters="cluster"
            )
        direct = 100 * direct[["estimate", "lower", "upper"]].reindex(true.index)
        scale = scale_for(true, (0, 14))

        def layer(title: str, table: pd.DataFrame, name: str) -> list[Layer]:
            return [Layer(title, table[name].to_numpy(), scale, (table["lower"].to_numpy(), table["upper"].to_numpy()))]

        self._base = self._base or basemap(pd.Index(true.index.astype(str)), made["counties"], "fips")
        panels = [
            [Layer("True, %", true.to_numpy(), scale)],
            layer("Direct, %", direct, "estimate"),
            layer("Modelled, %", modelled, "median"),
        ]
        self.view.show(self._base, panels, caption=SIMULATED)
        run = "model {model}; weights {weights}; {length}; seed {seed}".format(**settings)
        for name, values in {f"direct; seed {settings['seed']}": direct["estimate"], run: modelled["median"]}.items():
            self._runs[name] = {
                "bias, points": f"{(values - true).mean():+.1f}",
                "typical error, points": f"{np.sqrt(((values - true) ** 2).mean()):.1f}",
                "truth in its interval": f"{true.between(modelled['lower'], modelled['upper']).mean():.0%}"
                * (name == run),
            }
        self._note_runs(self._runs, run, result)

    def _write_code(self, settings: Settings) -> str:
        options = self._as_run(self._options(settings))
        return (
            f"import arealab as al\n\n{DATA_CODE.format(**settings)}\nformula = {MODELS[settings['model']]!r}\n"
            f"result = al.fit(formula, data, graph, 'log-binomial',\n{' ' * 16}{options})\n"
            "table = al.poststratify(result, cells, by='county', margins=truth['margins'])\n"
            "al.plots.choropleth(100 * table['median'], counties, 'fips', title='Simulated prevalence, %')"
        )
