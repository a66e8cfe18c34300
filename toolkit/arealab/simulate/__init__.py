"""Generators of data with a known truth. Their tables are marked, and every fit and map of them says so."""

from .ages import age_and_sex
from .areas import bym2
from .maps import lattice
from .simulation import Simulation

__all__ = ["Simulation", "age_and_sex", "bym2", "lattice"]
