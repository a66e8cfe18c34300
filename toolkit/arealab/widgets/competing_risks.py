"""Chapter 4: one minus Kaplan-Meier against the true risk, as a competing cause grows."""

from typing import Any

import numpy as np

from ..engine.draws import Monitor
from ..jobs.script import as_arguments
from ..plots.layers import Chart
from ..results.display import SIMULATED
from .chart_view import ChartView
from .controls import menu, slider
from .panel import Panel, Recipe, Settings

OTHER_HAZARDS = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3)
NAMES = ("Aalen-Johansen", "1 − Kaplan-Meier", "true risk")


class CompetingRisks(Panel):
    """Estimate the risk of death from stroke in two ways, in a simulated cohort where the truth is known.

    `result` is a table by year: both estimates, the limits of the first, and the true risk.

    Parameters
    ----------
    seed : int
        For the cohort.
    """

    def __init__(self, seed: int = 1) -> None:
        controls = {
            "stroke": slider("Hazard of stroke death", (0.02, 0.05, 0.1, 0.2), 0.05),
            "censoring": slider("Hazard of dropping out", (0, 0.05, 0.1, 0.2), 0.05),
            "patients": menu("Patients", (100, 1000, 10_000), 1000),
        }
        super().__init__(controls, ChartView(frame=4), seed)

    @staticmethod
    def _recipe(settings: Settings, other: float) -> str:
        arguments = as_arguments(settings | {"other": other})
        return (
            f"data, truth = al.simulate.competing_risks({arguments})\n"
            "times = truth.index[truth.index <= data['years'].max()]\n"
            "risks = al.cumulative_incidence(data, 'years', 'outcome')\n"
            "naive = al.kaplan_meier(data, 'years', 'outcome', cause='stroke')\n"
            "result = pd.DataFrame({\n"
            f"    {NAMES[0]!r}: risks.at(times)['stroke'],\n"
            "    'lower': risks.at(times, 'lower')['stroke'],\n"
            "    'upper': risks.at(times, 'upper')['stroke'],\n"
            f"    {NAMES[1]!r}: 1 - naive.at(times)['survival'],\n"
            f"    {NAMES[2]!r}: truth,\n}})"
        )

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        return [Recipe(self._recipe(settings, other)).made["result"] for other in OTHER_HAZARDS]

    def _present(self, settings: Settings, result: Any) -> None:
        top = min(1.15 * max(table.max(axis=None) for table in result), 1)  # fixed, so that the slider's effect shows
        charts = []
        for table in result:
            last, blank = table.dropna().iloc[-1], np.full((3, len(table)), np.nan)
            excess = last[NAMES[1]] / last[NAMES[0]] - 1
            verdict = f"1 − Kaplan-Meier is {excess:.0%} too high" if excess > 0.005 else "the two estimates agree"
            lower, upper = (100 * np.vstack([table[name], blank[1:]]) for name in ("lower", "upper"))
            steps = [f"{year:g}" * (year % 1 == 0) for year in table.index]
            title = f"Risk of death from stroke (%). At {last.name:g} years, {verdict}"
            curves = 100 * table[list(NAMES)].to_numpy().T
            charts.append(
                Chart(
                    title, steps, curves, lower, upper, blank, NAMES, across="Years", limits=(0, 100 * top), dashed=[2]
                )
            )
        hazards = [f"{hazard:g} a year" for hazard in OTHER_HAZARDS]
        self.view.show(charts, ("Hazard of other death", hazards), SIMULATED)

    def _write_code(self, settings: Settings) -> str:
        recipe = self._recipe(settings, OTHER_HAZARDS[self.view.frame])
        return f"import pandas as pd\nimport arealab as al\n\n{recipe}\nresult.plot()"
