"""Chapter 11: what the Potts prior believes that a map of classes looks like."""

from typing import Any

import numpy as np
import pandas as pd

import arealab as al

from ..engine.draws import Monitor
from ..errors import require_choice
from ..jobs.script import as_arguments
from ..plots.basemap import Basemap, basemap
from ..plots.layers import Layer, class_scale
from .controls import even_slider, menu
from .map_view import MapView
from .panel import Panel, Recipe, Settings

MAPS = {
    "A 40 × 40 grid": "shapes = al.simulate.lattice(40, 40)\ngraph = al.neighbors(shapes, 'area', rule='rook')",
    "Texas": "shapes = al.datasets.us_counties('TX')\ngraph = al.neighbors(shapes, 'fips')",
}
THETAS = [round(theta, 2) for theta in np.linspace(0, 1.5, 16).tolist()]


class PottsField(Panel):
    """Draw classes from the Potts prior, and slide θ through its phase change. `result` is the map at the slider's θ.

    Parameters
    ----------
    region : str
        The map to open with.
    seed : int
        Picks the draws.
    """

    def __init__(self, region: str = "A 40 × 40 grid", seed: int = 1) -> None:
        require_choice("region", region, MAPS)
        self._recipes = {name: Recipe(code) for name, code in MAPS.items()}
        self._bases: dict[str, Basemap] = {}
        controls = {
            "region": menu("Map", MAPS, region),
            "groups": even_slider("Classes with an effect", 2, 1, 5, 1),
            "kappa": even_slider("κ of no effect", 0, 0, 0.5, 0.05),
        }
        super().__init__(controls, MapView(frame=THETAS.index(0.9)), seed)

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        graph = self._recipes[settings["region"]].made["graph"]
        options = {name: settings[name] for name in ("groups", "kappa", "seed")}
        return [al.simulate.potts_field(graph, theta=theta, **options) for theta in THETAS]

    def _present(self, settings: Settings, result: Any) -> None:
        name = settings["region"]
        if name not in self._bases:
            shapes = self._recipes[name].made["shapes"]
            self._bases[name] = basemap(result[0].index, shapes, "fips" if "fips" in shapes else "area")

        def layer(classes: pd.Series) -> Layer:
            title = f"The largest class has {classes.value_counts(normalize=True).max():.0%} of the areas"
            return Layer(title, classes.to_numpy(float), class_scale(settings["groups"]))

        pull, caption = ("Pull θ", [f"{theta:g}" for theta in THETAS]), "Simulated: one draw from the prior"
        self.view.show(self._bases[name], [list(map(layer, result))], slider=pull, caption=caption, playable=True)

    def _write_code(self, settings: Settings) -> str:
        options = as_arguments({name: settings[name] for name in ("groups", "kappa", "seed")})
        return (
            f"import arealab as al\n\n{MAPS[settings['region']]}\n"
            f"result = al.simulate.potts_field(graph, theta={THETAS[self.view.frame]:g}, {options})"
        )
