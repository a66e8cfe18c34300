"""Model comparison and checking: information criteria, residuals, predictive checks and prior sensitivity.

Geweke's diagnostic and a non-spatial GLM are also here. The package may import `engine`, `inputs`, `explore`, `results`
and `models`.
"""

from .baseline import Baseline, glm
from .comparison import compare
from .geweke import geweke
from .potts import Rivals, potts_rivals
from .potts_power import Power, potts_power
from .predictive import PredictiveCheck, held_out, predictive
from .residuals import residual_moran, residuals
from .sensitivity import Sensitivity, sensitivity

__all__ = [
    "Baseline",
    "Power",
    "PredictiveCheck",
    "Rivals",
    "Sensitivity",
    "compare",
    "geweke",
    "glm",
    "held_out",
    "potts_power",
    "potts_rivals",
    "predictive",
    "residual_moran",
    "residuals",
    "sensitivity",
]
