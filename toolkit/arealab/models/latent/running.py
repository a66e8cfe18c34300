"""What every fitter does once its model is built: run Laplace or MCMC, check the draws, and make a `Fit`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ... import __version__
from ...engine.latent.model import LatentModel, NumericalError
from ...errors import FitWarning, InputError, warn
from ...inputs.columns.validation import Observations, column
from ...memory import within_memory
from ...results import stored_table
from ...results.fit import Fit
from ...results.posterior import Posterior
from ...results.record import Areas, Record
from ..runs.diagnostics import Diagnosis, filled_with_zeros
from ..runs.options import Options, one_blas_thread
from ..runs.progress import monitored
from . import diagnostics, methods
from .assembly import Assembly
from .component_intercepts import settle_levels
from .formula import TermCall
from .levels import Geography, area_names

SomeFit = TypeVar("SomeFit", bound=Fit)


def method_for(terms: Sequence[TermCall], method: str | None) -> str:
    """Return the method that was asked for, or else Laplace unless a term needs MCMC."""
    sampled = [call.name for call in terms if call.kind.needs_gibbs]
    if sampled and method == "laplace":
        raise InputError(f"{sampled[0]} has too many hyperparameters for Laplace. Leave out method=, to use MCMC.")
    return method or ("mcmc" if sampled else "laplace")


@within_memory()
def run(
    kind: type[SomeFit],
    assembly: Assembly,
    model: LatentModel,
    geography: Geography,
    data: pd.DataFrame,
    observations: Observations,
    options: Options,
    /,
    **described: Any,
) -> SomeFit:
    """Fit a model. `described` has the fields of the `Record` that only the fitter knows, and its own notes."""
    method = methods.by_laplace if options.method == "laplace" else methods.by_mcmc
    if assembly.split is not None and options.method == "laplace":  # the default, since no method was named
        method, options = methods.in_place_of_laplace, replace(options, method="mcmc")
    methods.require_room(model, options if method is not methods.in_place_of_laplace else replace(options, draws=None))
    seed = options.chosen_seed()
    rng = np.random.default_rng(seed)
    with one_blas_thread(), monitored(options.progress, options.stop) as monitor:
        try:
            mode = settle_levels(assembly, model, rng, monitor, options.workers)
            found, diagnosis = method(assembly, mode, options, rng, monitor)
        except NumericalError as error:
            raise InputError(
                f"The model cannot be fitted to these data ({error}). Center and rescale the covariates, "
                "check that the exposure is in the right column, or use a less extreme prior."
            ) from error

    posterior = assembly.posterior(found, observations)
    diagnosis.warnings.extend(described.pop("warnings", ()))
    diagnosis.warnings.extend(diagnostics.prior_warnings(assembly.term_priors, posterior.parameters))
    described |= {"notes": (*described["notes"], *assembly.notes()), "priors": assembly.priors, "seed": seed}
    if described["family"] == "log-binomial":
        diagnosis.warnings.extend(diagnostics.near_certainty(posterior, observations))
    return conclude(kind, posterior, diagnosis, geography, data, observations, options, **described)


def conclude(
    kind: type[SomeFit],
    posterior: Posterior,
    diagnosis: Diagnosis,
    geography: Geography,
    data: pd.DataFrame,
    observations: Observations,
    options: Options,
    /,
    **described: Any,
) -> SomeFit:
    """Make the `Fit`, and give its warnings."""
    diagnosis.warnings.extend(filled_with_zeros(observations))
    record = Record(
        method=options.method,
        priors={name: repr(prior) for name, prior in described.pop("priors").items()},
        checks=tuple((name, float(value), limit, bool(passed)) for name, value, limit, passed in diagnosis.checks),
        warnings=tuple(diagnosis.warnings),
        notes=(*described.pop("notes"), *geography.notes, *_units(data, described["size"])),
        simulated=bool(data.attrs.get("simulated", False)),
        version=__version__,
        **described,
    )
    areas = None
    if (levels := geography.areas) is not None:
        shapes, matrix = (None, None) if geography.graph is None else (geography.graph.shapes, geography.graph.matrix)
        areas = Areas(levels, area_names(data, levels, shapes).to_numpy(), shapes, matrix)
    for message in record.warnings if options.warn else ():
        warn(message, FitWarning)
    own = Observations(*(values.copy() for values in observations))
    return kind(record, posterior, own, stored_table.keep(data), areas)


def _units(data: pd.DataFrame, size: str | None) -> list[str]:
    timed = size is not None and column(data, size).dtype.kind == "m"
    return [f"{size!r} holds durations, so rates are per person-year of 365.25 days."] * timed
