"""What every generator returns."""

from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd
from libpysal.graph import Graph


class Simulation(NamedTuple):
    """Simulated data, the map that they are on, and the truth behind them.

    Attributes
    ----------
    data : DataFrame
        What an analyst would see.
    graph : libpysal.graph.Graph
        Keyed by the ids in `data["area"]`.
    shapes : GeoDataFrame or None
        Indexed by the same ids, if the map had polygons.
    truth : dict
        Parameters by their names in `Fit.summary`, and the rest as Series on the index of `data`.
    """

    data: pd.DataFrame
    graph: Graph
    shapes: gpd.GeoDataFrame | None
    truth: dict[str, Any]
