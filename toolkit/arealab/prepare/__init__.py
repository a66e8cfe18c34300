"""Getting a table and a map ready to fit. Every function returns new objects and leaves its arguments alone."""

from ..inputs.ages import age_bands, age_bounds
from .grid import complete_grid
from .islands import link_islands
from .merging import Merged, merge_small, recode
from .reporting import Report, report

__all__ = [
    "Merged",
    "Report",
    "age_bands",
    "age_bounds",
    "complete_grid",
    "link_islands",
    "merge_small",
    "recode",
    "report",
]
