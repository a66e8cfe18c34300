"""Generators of data with a known truth. Their tables are marked as simulated, and so is every fit and map of them.

`study` repeats a simulation over many seeds. The package may import `engine`, `inputs`, `datasets` and `explore`.
"""

from .ages import age_and_sex
from .bym2_counts import bym2
from .cohorts import competing_risks
from .incidence import norway_incidence
from .maps import lattice
from .mstcar import stroke_belt
from .potts import potts_field, potts_study, potts_townships
from .registry import stroke_registry
from .simulation import Simulation
from .space_time import space_time
from .studies import study
from .surveys import Population, health_survey, population_tables
from .townships import township_panel
from .trends import county_trends, county_trends_by_age
from .wonder import wonder_export

__all__ = [
    "Population",
    "Simulation",
    "age_and_sex",
    "bym2",
    "competing_risks",
    "county_trends",
    "county_trends_by_age",
    "health_survey",
    "lattice",
    "norway_incidence",
    "population_tables",
    "potts_field",
    "potts_study",
    "potts_townships",
    "space_time",
    "stroke_belt",
    "stroke_registry",
    "study",
    "township_panel",
    "wonder_export",
]
