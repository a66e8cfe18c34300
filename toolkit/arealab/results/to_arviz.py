"""Handing draws to ArviZ, whose container differs between versions 0 and 1."""

from collections.abc import Callable
from typing import Any

import arviz
import numpy as np
import pandas as pd
import xarray as xr

from ..engine.compiled import Array
from ..inputs.columns.validation import Observations
from .posterior import Posterior
from .record import Record

SAMPLE = "chain", "draw"


def convert(
    record: Record,
    posterior: Posterior,
    observations: Observations | None,
    index: pd.Index,
    log_likelihood: Callable[[Array, Array], Array],
) -> Any:
    """Return an InferenceData for ArviZ 0, or a DataTree for ArviZ 1."""
    shape = posterior.parameters.shape[:2]
    draws = _parameter_draws(posterior, posterior.names)
    for name, term in posterior.terms.items():
        dimensions = [_dimension(axis.ids, draws, [*posterior.names, *SAMPLE]) for axis in term.axes]
        values = posterior.effect(name, np.arange(len(term.levels.ids)))
        draws[_allowed(name)] = ((*SAMPLE, *dimensions), values.reshape(*shape, *term.lengths))
    groups: dict[str, Any] = {"posterior": draws}
    if observations is not None:
        rows, count = np.flatnonzero(observations.informative), _allowed(record.count)
        values = log_likelihood(rows, posterior.predictor(rows))
        labelled = {"row": index[rows].to_numpy() if index.nlevels == 1 and index.is_unique else rows}
        coordinates = _sample_coordinates(posterior) | labelled
        groups["log_likelihood"] = xr.Dataset({count: ((*SAMPLE, "row"), values)}, coordinates)
        groups["observed_data"] = xr.Dataset({count: ("row", observations.counts[rows])}, labelled)
    return _container(groups)


def of_parameters(posterior: Posterior, names: list[str]) -> Any:
    """Return the same container with only these fixed effects and hyperparameters."""
    return _container({"posterior": _parameter_draws(posterior, names)})


def _sample_coordinates(posterior: Posterior) -> dict[str, Any]:
    return dict(zip(SAMPLE, map(np.arange, posterior.parameters.shape[:2]), strict=True))


def _parameter_draws(posterior: Posterior, names: list[str]) -> xr.Dataset:
    draws = {_allowed(name): (SAMPLE, posterior.parameters[..., posterior.names.index(name)].copy()) for name in names}
    return xr.Dataset(draws, _sample_coordinates(posterior))


def _container(groups: dict[str, Any]) -> Any:
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)


def _dimension(ids: pd.Index, draws: xr.Dataset, taken: list[str]) -> str:
    """Add an axis as a coordinate, under its column's name unless something else has that."""
    name = _allowed(str(ids.name)) + ("_level" if ids.name in taken else "")
    while name in draws.coords and not np.array_equal(draws.coords[name], ids.to_numpy()):
        name += "_level"  # one column can be both groups and steps, with the gaps filled in
    draws.coords[name] = ids.to_numpy()
    return name


def _allowed(name: str) -> str:
    """Swap the slash, which xarray reads as a path, for the division sign that looks like it."""
    return name.replace("/", "∕")
