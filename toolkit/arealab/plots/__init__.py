"""Matplotlib figures. Each takes `ax=`."""

from .estimates import intervals, prior_and_posterior, shrinkage
from .graphs import neighbor_graph
from .maps import choropleth, fit_maps
from .style import COLORS, use_style

__all__ = [
    "COLORS",
    "choropleth",
    "fit_maps",
    "intervals",
    "neighbor_graph",
    "prior_and_posterior",
    "shrinkage",
    "use_style",
]
