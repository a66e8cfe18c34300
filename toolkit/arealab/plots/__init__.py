"""Matplotlib figures. Each takes `ax=`."""

from .estimates import intervals, prior_and_posterior, shrinkage
from .exploring import funnel, moran_scatter, pair_grid, permutation_histogram
from .graphs import neighbor_graph
from .maps import choropleth, fit_maps
from .multiples import cluster_map, small_multiples
from .style import COLORS, use_style

__all__ = [
    "COLORS",
    "choropleth",
    "cluster_map",
    "fit_maps",
    "funnel",
    "intervals",
    "moran_scatter",
    "neighbor_graph",
    "pair_grid",
    "permutation_histogram",
    "prior_and_posterior",
    "shrinkage",
    "small_multiples",
    "use_style",
]
