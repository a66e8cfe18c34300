"""Priors, given to a fitter by name: `priors={"bym2(area).sd": al.priors.PC(0.5, 0.01)}`."""

from .errors import unknown
from .models.priors import LKJ, PC, Beta, Flat, HalfNormal, InverseGamma, Normal, PCMixing, Wishart

__all__ = ["LKJ", "PC", "Beta", "Flat", "HalfNormal", "InverseGamma", "Normal", "PCMixing", "Wishart"]


def __getattr__(name: str) -> None:
    raise AttributeError(str(unknown("prior", name, __all__)))
