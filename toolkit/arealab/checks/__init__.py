"""Comparing fits, and checking each against its data, its priors and its own chains."""

from .baseline import Baseline, glm
from .comparison import compare
from .geweke import geweke
from .potts import Rivals, potts_rivals
from .predictive import PredictiveCheck, held_out, predictive
from .residuals import residual_moran, residuals
from .sensitivity import Sensitivity, sensitivity

__all__ = [
    "Baseline",
    "PredictiveCheck",
    "Rivals",
    "Sensitivity",
    "compare",
    "geweke",
    "glm",
    "held_out",
    "potts_rivals",
    "predictive",
    "residual_moran",
    "residuals",
    "sensitivity",
]
