"""Chapter 2: a Moran scatterplot and a cluster map, linked both ways."""

from typing import Any

import arealab as al

from ..engine.draws import Monitor
from ..errors import collected_warnings, require_choice
from ..jobs.script import as_arguments
from ..plots.basemap import Basemap, basemap
from ..plots.layers import cluster_layer
from .controls import menu, tick_box
from .map_view import MapView
from .panel import Panel, Recipe, Settings

_STATES = (
    "shapes = al.datasets.us_states()\n"
    "data = al.datasets.state_deaths({!r}).rename(columns={{'adjusted_rate': 'rate'}})"
)
_NOISE = (
    "shapes = al.datasets.us_counties({!r})\n"
    "data = pd.concat([shapes[['fips']].assign(year=year) for year in range(1, {})], ignore_index=True)\n"
    "data['rate'] = np.random.default_rng(1).normal(size=len(data))\ndata.attrs['simulated'] = True"
)
DATA = {
    "Stroke deaths by state": _STATES.format("stroke"),
    "Heart disease deaths by state": _STATES.format("heart disease"),
    "Simulated noise, Georgia": _NOISE.format("GA", 11),
    "Simulated noise, all US counties": _NOISE.format(None, 6),
}
WEIGHTS = {
    "Queen (a shared point)": "graph = al.neighbors(shapes, id='fips')",
    "Rook (a shared edge)": "graph = al.neighbors(shapes, id='fips', rule='rook')",
    "4 nearest": "graph = al.explore.nearest_neighbors(shapes, 4, id='fips')",
    "8 nearest": "graph = al.explore.nearest_neighbors(shapes, 8, id='fips')",
}


class _Years(list[Any]):
    """A result for each position of the slider, with the years and any warnings."""

    def __init__(self, by_year: Any, warnings: list[str]) -> None:
        super().__init__(by_year.values())
        self.years, self.warnings = list(by_year), list(dict.fromkeys(warnings))


class LisaExplorer(Panel):
    """Brush the scatterplot to find its points on the map, or the map to find its areas in the scatterplot.

    `result` is the `Lisa` of the slider's year, and `view.selected` has the brushed ids.

    Parameters
    ----------
    example : str
        The data to open with.
    seed : int
        For the permutations.
    """

    def __init__(self, example: str = "Stroke deaths by state", seed: int = 1) -> None:
        require_choice("example", example, DATA)
        self._recipes = {
            (data, weights): Recipe(f"{DATA[data]}\n{WEIGHTS[weights]}") for data in DATA for weights in WEIGHTS
        }
        self._bases: dict[str, Basemap] = {}
        controls = {
            "data": menu("Data", DATA, example),
            "weights": menu("Neighbors", WEIGHTS),
            "permutations": menu("Permutations", [("Enough", None), ("99", 99), ("999", 999), ("9,999", 9999)]),
            "fdr": tick_box("Adjust for many tests (FDR)"),
        }
        super().__init__(controls, MapView(), seed)

    @staticmethod
    def _options(settings: Settings) -> dict[str, Any]:
        adjust = "fdr" if settings["fdr"] else "none"
        return {
            "value": "rate",
            "area": "fips",
            "permutations": settings["permutations"],
            "adjust": adjust,
            "seed": settings["seed"],
        }

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        made = self._recipes[settings["data"], settings["weights"]].made
        with collected_warnings() as messages:
            by_year = al.lisa(made["data"], made["graph"], time="year", **self._options(settings))
        return _Years(by_year, messages)

    def _present(self, settings: Settings, result: Any) -> None:
        tables = [each.table for each in result]
        if settings["data"] not in self._bases:
            self._bases[settings["data"]] = basemap(tables[0].index, result[0].shapes)
        clusters = [
            cluster_layer(f"{table['cluster'].str.contains('-').sum()} areas flagged", table["cluster"])
            for table in tables
        ]
        scatters = [
            layer._replace(
                title="Moran scatterplot", points={"Own score": table["z"], "Neighbors' mean score": table["lag"]}
            )
            for layer, table in zip(clusters, tables, strict=True)
        ]
        simulated = tables[0].attrs.get("simulated", False)
        self.view.show(
            self._bases[settings["data"]],
            [scatters, clusters],
            slider=("Draw" if simulated else "Year", [str(year) for year in result.years]),
            caption="Simulated: pure noise, with no pattern to find" * simulated,
        )
        self._note(*result.warnings)

    def _write_code(self, settings: Settings) -> str:
        options = as_arguments(self._options(settings))
        return (
            f"import numpy as np\nimport pandas as pd\nimport arealab as al\n\n"
            f"{self._recipes[settings['data'], settings['weights']].code}\n"
            f"one_year = data[data['year'] == {self._shown[1].years[self.view.frame]}]\n"
            f"result = al.lisa(one_year, graph, {options})\nal.plots.cluster_map(result)"
        )
