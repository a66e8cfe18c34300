"""Matplotlib figures. All except `animate` take `ax=`.

Maps, forest plots, survival curves and diagnostic plots are here. The package may import `inputs`, `datasets`,
`explore`, `results`, `models`, `survival`, `survey` and `checks`.
"""

from .checking import predictive, sensitivity, trace
from .effects import by_stratum, curves, forest, trend_maps
from .estimates import intervals, prior_and_posterior, shrinkage
from .exploring import funnel, moran_scatter, pair_grid, permutation_histogram
from .graphs import neighbor_graph
from .maps import choropleth, fit_maps
from .mstcar import animate, group_maps
from .multiples import cluster_map, small_multiples
from .potts import effect_maps, predicted_maps
from .risks import residual_risk
from .style import COLORS, use_style
from .survival import baseline, incidence, survival

__all__ = [
    "COLORS",
    "animate",
    "baseline",
    "by_stratum",
    "choropleth",
    "cluster_map",
    "curves",
    "effect_maps",
    "fit_maps",
    "forest",
    "funnel",
    "group_maps",
    "incidence",
    "intervals",
    "moran_scatter",
    "neighbor_graph",
    "pair_grid",
    "permutation_histogram",
    "predicted_maps",
    "predictive",
    "prior_and_posterior",
    "residual_risk",
    "sensitivity",
    "shrinkage",
    "small_multiples",
    "survival",
    "trace",
    "trend_maps",
    "use_style",
]
