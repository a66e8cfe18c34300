"""Chapter 6: maps drawn from the BYM2 prior."""

from typing import Any

import numpy as np

import arealab as al

from ..engine.draws import Monitor
from ..errors import require_choice
from ..plots.basemap import Basemap, basemap
from ..plots.layers import DIVERGING, Layer, Scale
from .controls import even_slider, menu
from .map_view import MapView
from .panel import Panel, Settings

MAPS = {"Georgia": "GA", "Texas": "TX", "Hawaii (mostly islands)": "HI", "All US counties": None}
PHIS = [round(phi, 1) for phi in np.linspace(0, 1, 11).tolist()]
PARTS = {"structured": "Spatial part", "unstructured": "+ Independent part", "effect": "= Area effect"}
SCALE = Scale(DIVERGING, -1, 1)


class BYM2Prior(Panel):
    """Draw area effects from the BYM2 prior, and slide φ to trade one part for the other.

    `result` is the `Simulation` at the slider's φ.

    Parameters
    ----------
    region : str
        The map to open with.
    seed : int
        Picks the draw.
    """

    def __init__(self, region: str = "Georgia", seed: int = 1) -> None:
        require_choice("region", region, MAPS)
        self._maps: dict[str, tuple[Any, Basemap]] = {}
        controls = {
            "region": menu("Map", MAPS, region),
            "sd": even_slider("sd", 0.4, 0.05, 1, 0.05),
        }
        super().__init__(controls, MapView(frame=PHIS.index(0.8)), seed)

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        if settings["region"] not in self._maps:
            counties = al.datasets.us_counties(MAPS[settings["region"]])
            graph = al.simulate.bym2(counties, "fips").graph
            self._maps[settings["region"]] = graph, basemap(graph.unique_ids.sort_values(), counties, "fips")
        graph = self._maps[settings["region"]][0]
        return [al.simulate.bym2(graph, sd=settings["sd"], phi=phi, seed=settings["seed"]) for phi in PHIS]

    def _present(self, settings: Settings, result: Any) -> None:
        base = self._maps[settings["region"]][1]
        panels = [
            [Layer(title, draw.truth[part].to_numpy(), SCALE) for draw in result] for part, title in PARTS.items()
        ]
        caption = f"Simulated: one draw from the prior with sd = {settings['sd']:g}, on the log scale"
        self.view.show(base, panels, slider=("Spatial share φ", [f"{phi:g}" for phi in PHIS]), caption=caption)

    def _write_code(self, settings: Settings) -> str:
        return (
            f"import arealab as al\n\ncounties = al.datasets.us_counties({MAPS[settings['region']]!r})\n"
            f"result = al.simulate.bym2(counties, 'fips', sd={settings['sd']:g}, "
            f"phi={PHIS[self.view.frame]:g}, seed={settings['seed']})\n"
            "effect = result.truth['effect'].set_axis(result.data['area'])\n"
            "al.plots.choropleth(effect, counties, center=0, title='Simulated area effect')"
        )
