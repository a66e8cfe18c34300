"""A fit's settings, warnings and areas: everything but its draws and its table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from scipy import sparse

from ..engine.compiled import Array
from ..inputs.columns.covariates import FixedTerms
from .posterior import Levels

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

COX, MSTCAR, POTTS = "cox", "mstcar", "potts"
STOPPED_EARLY = "Sampling was stopped early"  # how that warning begins
# Phrases in the warning of a Laplace fit that fell back on importance sampling, or on MCMC.
REWEIGHTED, SAMPLED = "So importance weights corrected it", "So the results come from an exact run"
SAYS_LITTLE = "The data say little about"  # begins a warning about a hyperparameter, which no report quotes
ALL = "(all)"  # the one id on an axis that the table lacks


@dataclass(frozen=True)
class Record:
    """How a fit was asked for and how it went, in plain values that JSON can hold."""

    formula: str
    family: str
    method: str
    count: str
    size: str | None
    seed: int
    priors: Mapping[str, str]
    checks: tuple[tuple[str, float, float, bool], ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    simulated: bool
    version: str
    fixed: FixedTerms | None = None  # unknown in a fit that was saved in format 1
    # In a Cox model, `count` and `size` name the columns of events and of times.
    cause: Any = None
    causes: tuple[Any, ...] = ()
    edges: tuple[float, ...] = ()
    # `model` is MSTCAR, POTTS or empty. `options` holds the settings needed to interpret the draws.
    model: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    # The fitter's arguments (see `models/runs/calls.py`), and whether the draws were first made under other priors.
    call: str = ""
    reweighted: bool = False


class Areas(NamedTuple):
    """The areas to map by, their names (empty where unknown), and the graph's shapes and matrix."""

    levels: Levels
    names: Array
    shapes: "GeoDataFrame | None"
    adjacency: sparse.csr_array | None = None
