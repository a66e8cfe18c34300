"""Chapter 9: play the years on a map, click an area for its trend, and hold years back to test a forecast."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import arealab as al

from ..engine.draws import Monitor
from ..errors import require_choice
from ..jobs.script import as_arguments
from ..plots.basemap import Basemap, fit_basemap
from ..plots.layers import Chart, Layer, Scale, scale_for, trend_layers
from ..results.display import SIMULATED
from .controls import menu
from .map_view import MapView
from .panel import FittingPanel, Recipe, Settings, as_table, watched_by


class _Example(NamedTuple):
    """Code that makes `data` and `graph`, the columns to fit, and how to show the rates."""

    code: str
    cases: str
    exposure: str
    per: int
    title: str


EXAMPLES = {
    "Simulated deaths, Georgia": _Example(
        "counties = al.datasets.us_counties('GA')\n"
        "data, graph, _, _ = al.simulate.county_trends(counties, 'fips', seed=1)",
        "deaths",
        "population",
        1000,
        "Deaths per 1,000",
    ),
    "Stroke deaths by state": _Example(
        "data = al.datasets.state_deaths('stroke').rename(columns={'fips': 'area'})\n"
        "data['adjusted_population'] = 100_000 * data['deaths'] / data['adjusted_rate']\n"
        "graph = al.neighbors(al.datasets.us_states(), id='fips')",
        "deaths",
        "adjusted_population",
        100_000,
        "Age-adjusted deaths per 100,000",
    ),
    "Murders, North Carolina": _Example(
        "data = al.datasets.county_murders('NC').rename(columns={'fips': 'area'})\n"
        "graph = al.neighbors(al.datasets.us_counties('NC'), id='fips')",
        "murders",
        "population",
        100_000,
        "Murders per 100,000",
    ),
}
MODELS = {
    "One straight line": "trend + car(area)",
    "A line for each area": "trend + car(area) + car(area, slope=trend)",
    "One wandering curve": "trend + car(area) + rw1(year)",
    "A curve for each area": "trend + car(area) + rw1(year) + interaction(area, year, type=2)",
}
_TREND = "data['trend'] = (data['year'] - data['year'].mean()) / data['year'].nunique()"


class TrendPlayer(FittingPanel):
    """Watch smoothed rates change over the years. Click an area, or several with Shift, to see their series.

    Years that are held back are forecast, and scored against what happened. `result` is the `Fit`.

    Parameters
    ----------
    example : str
        The data to open with.
    seed : int
        For the fit.
    """

    def __init__(self, example: str = "Simulated deaths, Georgia", seed: int = 1) -> None:
        require_choice("example", example, EXAMPLES)
        self._recipes = {name: Recipe(f"{each.code}\n{_TREND}") for name, each in EXAMPLES.items()}
        self._fixed: dict[str, tuple[Basemap, Scale]] = {}
        self._showing = ""
        controls = {
            "data": menu("Data", EXAMPLES, example),
            "model": menu("Model", MODELS, "A line for each area"),
            "held_back": menu("Years held back", (0, 1, 3, 5), 3),
        }
        super().__init__(controls, MapView(), seed)

    def _call(self, settings: Settings) -> tuple[str, int, dict[str, Any]]:
        """Return the formula, the last year to fit, and the options."""
        example, data = EXAMPLES[settings["data"]], self._recipes[settings["data"]].made["data"]
        options = {"exposure": example.exposure, "draws": 2000, "seed": settings["seed"]}
        return f"{example.cases} ~ {MODELS[settings['model']]}", data["year"].max() - settings["held_back"], options

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        made, (formula, last, options) = self._recipes[settings["data"]].made, self._call(settings)
        past = made["data"][made["data"]["year"] <= last]
        return al.fit(formula, past, made["graph"], **options | watched_by(monitor))

    def _present(self, settings: Settings, result: Any) -> None:
        example, data = EXAMPLES[settings["data"]], self._recipes[settings["data"]].made["data"]
        ids, years = result.effect("car(area)").index, np.unique(data["year"])
        rates = example.per * result.predict(data).assign(raw=data[example.cases] / data[example.exposure])
        cells = rates.set_axis(pd.MultiIndex.from_frame(data[["area", "year"]])).unstack().reindex(ids)
        median, lower, upper, raw = (cells[name].to_numpy() for name in ("median", "lower", "upper", "raw"))
        # The first fit of each data set fixes the scale, so that models can be compared.
        if settings["data"] not in self._fixed:
            self._fixed[settings["data"]] = fit_basemap(result), scale_for(median.ravel())
        base, scale = self._fixed[settings["data"]]
        fitted = len(years) - settings["held_back"]
        titles = [f"{'Forecast' if step >= fitted else 'Smoothed'} rate, {year}" for step, year in enumerate(years)]
        panels = [[Layer(title, median[:, at], scale, (lower[:, at], upper[:, at])) for at, title in enumerate(titles)]]
        if "slope=" in result.formula:
            panels.append([trend_layers(result)[0]._replace(title="Change in log rate over the period")])
        labels = [str(year) for year in years]
        forecast = fitted if settings["held_back"] else None
        chart = Chart(f"{example.title}: model and data", labels, median, lower, upper, raw, forecast=forecast)
        caption = SIMULATED * result.simulated
        self.view.show(base, panels, slider=("Year", labels), caption=caption, chart=chart, playable=True)
        if self._showing != settings["data"]:
            middling = data.groupby("area")[example.exposure].sum().sort_values()
            self._showing, self.view.selected = settings["data"], [middling.index[3 * len(middling) // 4]]
        self._note(*result.warnings, above=self._scores(result, data[data["year"] > years[fitted - 1]]))

    @staticmethod
    def _scores(fit: al.Fit, future: pd.DataFrame) -> str:
        if future.empty:
            return ""
        scores = al.checks.held_out(fit, future)
        row = {
            "inside 95% intervals": f"{scores['coverage_95']:.0%}",
            "log score (higher is better)": f"{scores['log_score']:.2f}",
            "total forecast": f"{scores['predicted']:,.0f}",
            "total seen": f"{scores['observed']:,.0f}",
        }
        return as_table(pd.DataFrame(row, ["Counts held back"]))

    def _write_code(self, settings: Settings) -> str:
        formula, last, options = self._call(settings)
        arguments = as_arguments(options)
        closing = f"al.checks.held_out(result, data[data['year'] > {last}])" if settings["held_back"] else "result"
        return (
            f"import arealab as al\n\n{self._recipes[settings['data']].code}\npast = data[data['year'] <= {last}]\n"
            f"result = al.fit({formula!r},\n                past, graph, {arguments})\n{closing}"
        )
