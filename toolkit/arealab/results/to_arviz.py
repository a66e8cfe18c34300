"""Handing draws to ArviZ, whose container differs between versions 0 and 1."""

from typing import Any

import arviz
import numpy as np
import pandas as pd
import xarray as xr

from ..engine.families import FAMILIES
from ..inputs.columns import Observations
from .criteria import pointwise
from .posterior import Posterior
from .record import Record


def convert(record: Record, posterior: Posterior, observations: Observations | None, index: pd.Index) -> Any:
    """Return an InferenceData for ArviZ 0, or a DataTree for ArviZ 1."""
    sample = ("chain", "draw")
    shape = posterior.parameters.shape[:2]
    coordinates: dict[str, Any] = {name: np.arange(size) for name, size in zip(sample, shape, strict=True)}
    draws = xr.Dataset(coords=coordinates)
    for number, name in enumerate(posterior.names):
        draws[_allowed(name)] = (sample, posterior.parameters[..., number].copy())
    for name, term in posterior.terms.items():
        ids = term.levels.ids
        dimension = _allowed(str(ids.name)) + ("_level" if ids.name in [*posterior.names, *sample] else "")
        draws.coords[dimension] = ids.to_numpy()
        draws[_allowed(name)] = ((*sample, dimension), posterior.effect(name, np.arange(len(ids))))
    groups: dict[str, Any] = {"posterior": draws}
    if observations is not None:
        rows, count = np.flatnonzero(observations.informative), _allowed(record.count)
        values = pointwise(FAMILIES[record.family], observations, rows, posterior.predictor(rows))
        labelled = {"row": index[rows].to_numpy() if index.nlevels == 1 and index.is_unique else rows}
        groups["log_likelihood"] = xr.Dataset({count: ((*sample, "row"), values)}, coordinates | labelled)
        groups["observed_data"] = xr.Dataset({count: ("row", observations.counts[rows])}, labelled)
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)


def _allowed(name: str) -> str:
    """Swap the slash, which xarray reads as a path, for the division sign that looks like it."""
    return name.replace("/", "∕")
