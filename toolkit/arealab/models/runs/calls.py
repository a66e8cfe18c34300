"""Keeping a fitter's arguments with its fit, as JSON, so that even a saved fit can be repeated under other priors."""

import dataclasses
import functools
import inspect
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from libpysal.graph import Graph

from ...results import labels
from ...results.fit import Fit
from .. import priors

Fitter = TypeVar("Fitter", bound=Callable[..., Fit])
# The fit itself has the first three. The others say how to run, and not what to fit.
LEFT_OUT = ("data", "graph", "seed", "folder", "workers", "progress", "stop", "warn")
_PRIORS = {
    kind.__name__: kind
    for kind in (
        priors.Beta,
        priors.Flat,
        priors.HalfNormal,
        priors.InverseGamma,
        priors.LKJ,
        priors.Normal,
        priors.PC,
        priors.PCMixing,
        priors.Wishart,
    )
}


def remembered(fitter: Fitter) -> Fitter:
    """Make a fitter record its arguments in the fit that it returns."""

    @functools.wraps(fitter)
    def remembering(*arguments: Any, **options: Any) -> Fit:
        fit = fitter(*arguments, **options)
        given = inspect.signature(fitter).bind(*arguments, **options).arguments
        return dataclasses.replace(fit, _record=dataclasses.replace(fit._record, call=encode(given)))

    return remembering  # type: ignore[return-value]


def encode(arguments: Mapping[str, Any]) -> str:
    """Write arguments as JSON, or as nothing if one of them cannot be written."""
    with suppress(TypeError, ValueError):
        return json.dumps({name: _plain(value) for name, value in arguments.items() if name not in LEFT_OUT})
    return ""


def decode(call: str) -> dict[str, Any]:
    """Read what `encode` wrote. Nothing in it is run."""
    return {name: _restored(value) for name, value in json.loads(call).items() if name not in LEFT_OUT}


def _plain(value: Any) -> Any:
    if isinstance(value, priors.MixingOnMap):
        value = value.nominal
    if type(value) in _PRIORS.values():
        return {"prior": [type(value).__name__, *map(_plain, vars(value).values())]}
    if isinstance(value, Mapping):
        return {
            "mapping": [labels.encode(pd.Index(list(value), object, tupleize_cols=False)), *map(_plain, value.values())]
        }
    if isinstance(value, Graph):
        value = value.adjacency.reset_index()
    if isinstance(value, pd.DataFrame):
        return {"table": [labels.encode(pd.Index(values, name=name)) for name, values in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_plain(each) for each in value]}
    if isinstance(value, list | range | np.ndarray | pd.Index | pd.Series):
        return [_plain(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return [_restored(each) for each in value]
    if not isinstance(value, dict):
        return value
    ((kind, parts),) = value.items()
    if kind == "tuple":
        return tuple(_restored(parts))
    if kind == "prior":
        return _PRIORS[parts[0]](*_restored(parts[1:]))
    if kind == "mapping":
        return dict(zip(labels.decode(parts[0]), _restored(parts[1:]), strict=True))
    return pd.DataFrame({values.name: values for values in map(labels.decode, parts)})
