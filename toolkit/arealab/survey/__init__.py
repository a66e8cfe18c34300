"""From a weighted survey to small areas: direct estimates, post-stratification and relative risks.

To fit a model with survey weights, use `al.fit`. The package may import `engine`, `inputs`, `explore` and `results`.
"""

from .direct import direct
from .poststratification import poststratify, ratios
from .risks import age_curves, relative_risks

__all__ = ["age_curves", "direct", "poststratify", "ratios", "relative_risks"]
