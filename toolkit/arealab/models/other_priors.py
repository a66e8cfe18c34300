"""`Fit.with_priors`: reweighting a fit's draws where that is accurate, and otherwise calling its fitter again."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import FitWarning, InputError, as_in_formula, warn
from ..inputs.columns import covariates
from ..inputs.graphs.neighbors import Adjacency, to_graph
from ..results.fit import Fit
from ..results.posterior import GRAPH
from ..results.privacy import MINIMAL
from ..results.record import COX, MSTCAR, POTTS
from .latent.fitting import fit as fit_counts
from .latent.formula import parse, parse_predictors
from .latent.reweighting import reweighted
from .priors import Prior
from .runs import calls


def with_priors(fit: Fit, priors: Mapping[str, Prior], reuse: bool, **running: Any) -> Fit:
    """Return the fit under these priors. `running` is for the fitter."""
    if not isinstance(priors, Mapping):
        raise InputError("with_priors takes a dict, such as {'bym2(area).sd': al.priors.PC(1, 0.01)}.")
    if not fit._record.call:
        raise InputError(
            "This fit has no record of how it was made, as when it was saved by version 0.1 or had a prior of your "
            "own class. Call the fitter again with priors=."
        )
    arguments = calls.decode(fit._record.call)
    kept = {
        name: prior
        for name, prior in (arguments.get("priors") or {}).items()
        if not as_in_formula(name, [*map(str, priors)])
    }
    arguments["priors"] = kept | dict(priors)
    origin = fit._origin or fit  # weights on top of weights would lose more of the draws each time
    found = None
    if reuse and _may_reweight(origin, arguments):
        found = reweighted(origin, calls.decode(origin._record.call).get("priors") or {}, arguments["priors"])
    if found is None:
        return _afresh(fit, arguments | running)
    for message in found.warnings if running["warn"] else ():
        warn(message, FitWarning)
    return dataclasses.replace(
        found, _record=dataclasses.replace(found._record, call=calls.encode(arguments)), _origin=origin
    )


def _may_reweight(fit: Fit, arguments: Mapping[str, Any]) -> bool:
    """Whether the draws are plain ones of a latent Gaussian model. A survey's design changes them afterwards."""
    designed = any(arguments.get(name) for name in ("strata", "clusters", "design_effect"))
    return not (fit._record.model or fit._record.reweighted or designed)


def _fitter(kind: str) -> Callable[..., Fit]:
    from .cox.fitting import fit_cox  # these are slow to import, and seldom needed
    from .mstcar.fitting import fit_mstcar
    from .potts.fitting import fit_potts

    fitters: dict[str, Callable[..., Fit]] = {COX: fit_cox, MSTCAR: fit_mstcar, POTTS: fit_potts}
    return fitters[kind]


def _afresh(fit: Fit, arguments: dict[str, Any]) -> Fit:
    record, areas = fit._record, fit._areas
    if fit._from_file and "formula" in arguments:
        parsed = (parse_predictors if record.family == COX else parse)(arguments["formula"])
        covariates.require_harmless(parsed.fixed, fit._table.columns)
    graph = None
    if areas is not None and areas.adjacency is not None and (areas.levels.role == GRAPH or record.model):
        graph = to_graph(Adjacency(areas.levels.ids, areas.adjacency, areas.shapes))
    kind = record.model or record.family
    fitter = _fitter(kind) if kind in (COX, MSTCAR, POTTS) else fit_counts
    try:
        return fitter(data=fit.data, graph=graph, seed=fit.seed, **arguments)
    except InputError as error:
        if record.options.get(MINIMAL):
            raise InputError(f"{error} This fit was saved with minimal=True, so it may lack that column.") from error
        raise
