"""Chapter 3: which pairs of regions differ, as the level changes."""

from typing import Any

import numpy as np
import pandas as pd

import arealab as al

from ..engine.draws import Monitor
from ..plots.basemap import basemap
from ..plots.exploring import pair_codes
from ..plots.layers import PAIR_SCALE, Layer
from .controls import even_slider, slider
from .map_view import MapView
from .panel import Panel, Settings

LEVELS = (0.001, 0.005, 0.01, 0.05, 0.1, 0.2)
REGIONS = 12


class PairGrid(Panel):
    """Compare twelve simulated regions pair by pair, with and without allowing for the 66 tests.

    `result` is the `Comparison`.

    Parameters
    ----------
    seed : int
        Picks the true risks and the counts.
    """

    def __init__(self, seed: int = 1) -> None:
        cells = al.simulate.lattice(REGIONS, REGIONS)
        self._base = basemap(pd.Index(cells["area"]), cells, "area")
        controls = {
            "sd": even_slider("True variation (sd)", 0.1, 0, 0.3, 0.02),
            "population": slider("People in each", (10_000, 30_000, 100_000, 300_000), 100_000),
        }
        super().__init__(controls, MapView(frame=LEVELS.index(0.05)), seed)

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        options = {name: settings[name] for name in ("sd", "population", "seed")}
        data = al.simulate.age_and_sex(al.simulate.lattice(3, 4), aging=0, **options).data
        return al.compare_regions(data, value="cases", population="population", region="area", blocks=["age", "sex"])

    def _present(self, settings: Settings, result: Any) -> None:
        regions = result.ranks.index.tolist()
        cells = [(row, column) for row in regions for column in regions]
        texts = np.array([str(row) if row == column else "" for row, column in cells], dtype=object)

        def layer(level: float, adjusted: bool) -> Layer:
            codes = pair_codes(result.grid(level, adjusted)).ravel()
            title = f"{'Adjusted' if adjusted else 'Unadjusted'}: {np.sum(codes == 0)} of {len(result.pairs)} pairs"
            return Layer(title, codes, PAIR_SCALE, texts=texts)

        def detail(row: int, column: int) -> str:
            pair = None if row == column else result.pairs.loc[min(row, column), max(row, column)]
            return "" if pair is None else f"p = {pair['p_value']:.2g}, adjusted {pair['p_adjusted']:.2g}"

        self.view.show(
            self._base,
            [[layer(level, adjusted) for level in LEVELS] for adjusted in (False, True)],
            slider=("Level", [f"{level:g}" for level in LEVELS]),
            caption=f"Simulated regions, named on the diagonal. Friedman's p = {result.p_value:.2g}",
            names=[f"Region {row} against region {column}" for row, column in cells],
            details=[detail(*cell) for cell in cells],
            with_ids=False,
        )

    def _write_code(self, settings: Settings) -> str:
        return (
            "import arealab as al\n\ndata = al.simulate.age_and_sex(\n"
            f"    al.simulate.lattice(3, 4), aging=0, sd={settings['sd']:g}, population={settings['population']}, "
            f"seed={settings['seed']}\n).data\n"
            "result = al.compare_regions(data, value='cases', population='population', region='area', "
            "blocks=['age', 'sex'])\n"
            f"al.plots.pair_grid(result, alpha={LEVELS[self.view.frame]})"
        )
