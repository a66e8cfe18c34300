"""Small-area epidemiology: read a table and a map, fit a model, see the result.

Each name is imported when it is first used, so `import arealab` is instant. Each package may import those above it:

    engine      numerical kernels: sparse algebra, the Laplace approximation and the samplers
    inputs      reading and checking tables, maps and graphs of neighbors
    explore     rates, standardization, Moran's I, LISA and rank tests
    results     `Fit`, its summaries, and saving and loading
    models      the fitters and their priors
    simulate    simulated data with a known truth
    survival    Kaplan-Meier, cumulative incidence, and Cox and Fine-Gray regression
    survey      direct estimates and post-stratification
    checks      model comparison, residuals, predictive checks and prior sensitivity
    plots       matplotlib figures and maps
    prepare     tidying raw tables and joining them to populations
    exports     tables, graphs and the HTML report
    jobs        a whole analysis, from files to a report (`arealab fit`)
    widgets     interactive maps and teaching widgets
    lab         starting JupyterLab and the widget gallery
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import checks, datasets, explore, plots, prepare, priors, simulate, survey, survival, widgets
    from .errors import FitWarning, InputError, InputWarning
    from .explore import compare_regions, expected_counts, lisa, moran, standardize
    from .exports.graphs import write_graph
    from .exports.tables import export
    from .inputs.graphs.neighbors import neighbors
    from .inputs.tables.reading import read_table
    from .models.cox.fitting import fit_cox
    from .models.latent.fitting import fit
    from .models.mstcar.fitting import fit_mstcar
    from .models.potts.fitting import fit_potts
    from .models.runs.strata import fit_by
    from .results.fit import Fit
    from .results.loading import load
    from .survey import poststratify
    from .survival import cumulative_incidence, fine_gray, gray_test, kaplan_meier

__version__ = "0.2.0"
__all__ = [
    "Fit",
    "FitWarning",
    "InputError",
    "InputWarning",
    "checks",
    "compare_regions",
    "cumulative_incidence",
    "datasets",
    "expected_counts",
    "explore",
    "export",
    "fine_gray",
    "fit",
    "fit_by",
    "fit_cox",
    "fit_mstcar",
    "fit_potts",
    "gray_test",
    "kaplan_meier",
    "lisa",
    "load",
    "moran",
    "neighbors",
    "plots",
    "poststratify",
    "prepare",
    "priors",
    "read_table",
    "simulate",
    "standardize",
    "survey",
    "survival",
    "widgets",
    "write_graph",
]

_NAMES_BY_MODULE = {
    "errors": ["FitWarning", "InputError", "InputWarning"],
    "explore": ["compare_regions", "expected_counts", "lisa", "moran", "standardize"],
    "exports.graphs": ["write_graph"],
    "exports.tables": ["export"],
    "inputs.graphs.neighbors": ["neighbors"],
    "inputs.tables.reading": ["read_table"],
    "models.cox.fitting": ["fit_cox"],
    "models.latent.fitting": ["fit"],
    "models.mstcar.fitting": ["fit_mstcar"],
    "models.potts.fitting": ["fit_potts"],
    "models.runs.strata": ["fit_by"],
    "results.fit": ["Fit"],
    "results.loading": ["load"],
    "survey": ["poststratify"],
    "survival": ["cumulative_incidence", "fine_gray", "gray_test", "kaplan_meier"],
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'arealab' has no attribute {name!r}")
    module = import_module(f".{_MODULE_OF.get(name, name)}", __name__)
    globals()[name] = getattr(module, name) if name in _MODULE_OF else module
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
