"""Chapter 7: add terms one at a time, and watch the fit and its criteria."""

from typing import Any

import numpy as np

import arealab as al

from ..engine.draws import Monitor
from ..errors import collected_warnings
from ..plots.basemap import basemap
from ..plots.layers import DIVERGING, Chart, Layer, Scale
from ..results.display import SIMULATED
from .controls import menu, slider, tick_box
from .map_view import MapView
from .panel import FittingPanel, Recipe, Settings, as_table, watched_by

AGES = {"none": "", "one curve": "rw2(age)", "a curve for each sex": "rw2(age, by=sex)"}
PLACES = ("none", "iid", "besag", "bym2", "leroux")
PER, MOST_SHOWN = 10_000, 8


class ModelLadder(FittingPanel):
    """Build the joint model of Shu (2023) term by term, on simulated strokes in Norway's 21 areas.

    The table keeps the models that you have tried on the same data. `result` is the current `Fit`.

    Parameters
    ----------
    seed : int
        For the data and the fit.
    """

    def __init__(self, seed: int = 1) -> None:
        self._data_recipe, self._tried = Recipe(""), dict[str, al.Fit]()
        areas = al.datasets.norway_areas()
        self._base = basemap(areas.set_index("area").index, areas, "area")
        controls = {
            "sex": tick_box("Sex"),
            "age": menu("Age", AGES, "one curve"),
            "place": menu("Place", PLACES),
            "sd": slider("True sd of place", (0, 0.03, 0.1, 0.2), 0.1),
        }
        super().__init__(controls, MapView(), seed)

    @staticmethod
    def _formula(settings: Settings) -> str:
        place = "" if settings["place"] == "none" else f"{settings['place']}(area)"
        terms = [term for term in ("sex" * settings["sex"], AGES[settings["age"]], place) if term]
        return f"cases ~ {' + '.join(terms) or 1}"

    @staticmethod
    def _simulation(settings: Settings) -> str:
        return f"data, graph, _, _ = al.simulate.norway_incidence(sd={settings['sd']}, seed={settings['seed']})"

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        if self._simulation(settings) != self._data_recipe.code:
            self._data_recipe, self._tried = Recipe(self._simulation(settings)), {}
        data, graph, formula = self._data_recipe.made["data"], self._data_recipe.made["graph"], self._formula(settings)
        options = {"exposure": "person_years", "area": "area", "seed": settings["seed"]} | watched_by(monitor)
        for each in ("cases ~ sex", formula):  # always fit the simplest model too, for comparison
            if each not in self._tried:
                self._tried[each] = al.fit(each, data, graph, **options)
        self._tried[formula] = self._tried.pop(formula)
        return self._tried[formula]

    def _present(self, settings: Settings, result: Any) -> None:
        residuals = al.checks.residuals(result, "area")["residual"].to_numpy()
        fitted = result.aggregate(["sex", "age"], per=PER)
        totals = result.data.groupby(["sex", "age"], observed=True)[["cases", "person_years"]].sum()
        series = [
            *(fitted[name] for name in ("median", "lower", "upper")),
            PER * totals["cases"] / totals["person_years"],
        ]
        median, lower, upper, raw = (np.reshape(values.to_numpy(), (2, -1)) for values in series)
        ages, sexes = (list(fitted.index.unique(name)) for name in ("age", "sex"))
        chart = Chart(f"Strokes per {PER:,}: model and data", ages, median, lower, upper, raw, sexes, logarithmic=True)
        residual_map = Layer(
            "Unexplained in each area (sds)", residuals, Scale(DIVERGING, -6, 6), texts=np.arange(1, 22).astype(str)
        )
        self.view.show(self._base, [[residual_map]], caption=SIMULATED, chart=chart, with_ids=False)

        with collected_warnings() as warnings:
            table = al.checks.compare(dict(list(self._tried.items())[-MOST_SHOWN:])).sort_values("dic")
        headings = {"dic": "DIC", "p_d": "effective parameters", "waic": "WAIC", "lmpl": "LMPL"}
        shown = table[list(headings)].rename(columns=headings).map("{:,.0f}".format)
        shown["DIC behind best"] = [
            f"{gap:,.0f} ± {error:,.0f}" if gap else "best" for gap, error in table[["gap", "gap_se"]].to_numpy()
        ]
        self._note(*result.warnings, *warnings, above=as_table(shown, result.formula))

    def _write_code(self, settings: Settings) -> str:
        return (
            f"import arealab as al\n\n{self._simulation(settings)}\n"
            f"result = al.fit({self._formula(settings)!r}, data, graph,\n"
            f"                exposure='person_years', area='area', seed={settings['seed']})\nresult.criteria()"
        )
