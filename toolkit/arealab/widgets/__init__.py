"""Widgets for JupyterLab. On a static page each shows a fallback that needs no kernel and no network.

Here are the interactive map, the chapters' teaching widgets and the `Workbench`. The package may import any other
except `lab`.
"""

from .bym2_fitter import BYM2Fitter
from .bym2_prior import BYM2Prior
from .chain_walk import ChainWalk
from .competing_risks import CompetingRisks
from .cox_explorer import CoxExplorer
from .lisa_explorer import LisaExplorer
from .map_view import MapView, explore
from .model_ladder import ModelLadder
from .mstcar_player import GroupPlayer, explore_groups
from .pair_grid import PairGrid
from .potts_field import PottsField
from .potts_finder import ClassFinder, explore_effects
from .shrinkage import Shrinkage
from .survey_explorer import SurveyExplorer
from .trend_player import TrendPlayer
from .workbench import Workbench

__all__ = [
    "BYM2Fitter",
    "BYM2Prior",
    "ChainWalk",
    "ClassFinder",
    "CompetingRisks",
    "CoxExplorer",
    "GroupPlayer",
    "LisaExplorer",
    "MapView",
    "ModelLadder",
    "PairGrid",
    "PottsField",
    "Shrinkage",
    "SurveyExplorer",
    "TrendPlayer",
    "Workbench",
    "explore",
    "explore_effects",
    "explore_groups",
]
