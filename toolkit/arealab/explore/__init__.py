"""Exploratory analysis: rates, standardization, Moran's I and LISA, and rank tests.

Nothing here needs a fitted model. The package may import `inputs`.
"""

from .autocorrelation import ByTime, Lisa, Moran, lisa, moran
from .empirical_bayes import empirical_bayes
from .indirect import expected_counts, smr
from .rank_tests import Comparison, compare_regions
from .rates import crude_rates, funnel_limits
from .standardization import standardize
from .standards import standard_population
from .weights import nearest_neighbors

__all__ = [
    "ByTime",
    "Comparison",
    "Lisa",
    "Moran",
    "compare_regions",
    "crude_rates",
    "empirical_bayes",
    "expected_counts",
    "funnel_limits",
    "lisa",
    "moran",
    "nearest_neighbors",
    "smr",
    "standard_population",
    "standardize",
]
