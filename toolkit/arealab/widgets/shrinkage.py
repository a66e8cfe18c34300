"""Chapter 1: how the size of a population decides how far its rate is shrunk."""

from typing import Any

import arealab as al

from ..engine.draws import Monitor
from ..plots.basemap import basemap
from ..plots.layers import SEQUENTIAL, Layer, Scale
from .controls import even_slider, menu
from .map_view import MapView
from .panel import Panel, Settings

SIZES = (0.1, 0.3, 1, 3, 10, 30, 100)
RATE = 45e-5
SCALE = Scale(SEQUENTIAL, 10, 90)


class Shrinkage(Panel):
    """See true, raw and empirical Bayes rates in a simulated Georgia, as its population grows.

    `result` is the table of empirical Bayes rates at the slider's population.

    Parameters
    ----------
    seed : int
        Picks the true rates and the counts.
    """

    def __init__(self, seed: int = 1) -> None:
        counties = al.datasets.us_counties("GA")
        self._graph, self._people = al.neighbors(counties, id="fips"), counties.set_index("fips")["population"]
        self._base = basemap(self._people.index, counties, "fips")
        controls = {
            "sd": even_slider("True variation (sd)", 0.25, 0, 0.5, 0.05),
            "towards": menu("Shrink towards", ("the state", "the neighbors")),
        }
        super().__init__(controls, MapView(frame=SIZES.index(1)), seed)

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        tables, graph = [], self._graph if settings["towards"] == "the neighbors" else None
        for size in SIZES:
            simulation = al.simulate.bym2(
                self._graph, population=size * self._people, rate=RATE, sd=settings["sd"], seed=settings["seed"]
            )
            table = al.explore.empirical_bayes(
                simulation.data, graph, count="cases", population="population", area="area"
            )
            tables.append(table.assign(truth=100_000 * simulation.truth["rate"]))
        return tables

    def _present(self, settings: Settings, result: Any) -> None:
        def layer(table: Any, name: str, title: str) -> Layer:
            error = (table[name] - table["truth"]).abs().mean()
            return Layer(title if name == "truth" else f"{title} (error {error:.1f})", table[name].to_numpy(), SCALE)

        titles = {"truth": "Truth", "raw": "Raw", "rate": "Shrunk"}
        self.view.show(
            self._base,
            [[layer(table, name, title) for table in result] for name, title in titles.items()],
            slider=("Population", [f"{size:g} × the real one" for size in SIZES]),
            caption="Simulated stroke deaths per 100,000, with each map's average error",
        )

    def _write_code(self, settings: Settings) -> str:
        graph = "graph" if settings["towards"] == "the neighbors" else "None"
        return (
            "import arealab as al\n\ncounties = al.datasets.us_counties('GA')\n"
            f"people = {SIZES[self.view.frame]:g} * counties.set_index('fips')['population']\n"
            "data, graph, shapes, truth = al.simulate.bym2(\n"
            f"    counties, 'fips', population=people, rate={RATE}, sd={settings['sd']:g}, seed={settings['seed']}\n)\n"
            f"result = al.explore.empirical_bayes(data, {graph}, count='cases', population='population', area='area')\n"
            "result['truth'] = 100_000 * truth['rate']"
        )
