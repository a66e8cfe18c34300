"""A fit as one netCDF file: arrays as variables, and everything else as one JSON document.

Loading evaluates nothing that the file supplies. The formula is kept only to be shown.
"""

import dataclasses
import json
import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..atomic import replacing
from ..engine.families import FAMILIES
from ..errors import InputError
from ..inputs.columns import Observations
from ..inputs.files import existing_file
from . import labels
from .posterior import Levels, Posterior, Term
from .record import Areas, Record

FORMAT_VERSION = 1
Parts = tuple[Record, Posterior, Observations, pd.Index, Areas | None]


def write(path: str | os.PathLike[str], parts: Parts) -> None:
    """Save a fit's parts atomically."""
    record, posterior, observations, index, areas = parts
    variables = {
        "parameters": (("chain", "draw", "parameter"), posterior.parameters),
        "field": (("chain", "draw", "node"), posterior.field),
        "covariates": (("row", "fixed"), posterior.covariates),
        **{name: (("row",), values) for name, values in observations._asdict().items()},
    }
    about: dict[str, Any] = {
        "record": dataclasses.asdict(record),
        "names": posterior.names,
        "index": labels.encode(index),
        "terms": [],
        "areas": None,
    }
    for number, (name, term) in enumerate(posterior.terms.items()):
        about["terms"].append({"name": name, "ids": labels.encode(term.levels.ids), "starts": term.starts})
        variables[f"term_{number}"] = (("row",), term.levels.codes)
    if areas is not None:
        variables["area"] = (("row",), areas.levels.codes)
        about["areas"] = {"ids": labels.encode(areas.levels.ids), "names": list(areas.names), "shapes": None}
        if (shapes := areas.shapes) is not None:
            outlines = shapes.geometry.to_wkb()
            variables["outlines"] = (("outline_byte",), np.frombuffer(b"".join(outlines), np.uint8))
            about["areas"]["shapes"] = {
                "ids": labels.encode(shapes.index),
                "names": list(shapes["name"]),
                "lengths": [len(outline) for outline in outlines],
                "crs": shapes.crs and shapes.crs.to_wkt(),
            }
    variables["about"] = (("about_byte",), np.frombuffer(json.dumps(about).encode(), np.uint8))
    dataset = xr.Dataset(variables, attrs={"arealab_format": FORMAT_VERSION})
    with replacing(path) as temporary:
        dataset.to_netcdf(temporary, engine="h5netcdf")


def read(path: str | os.PathLike[str]) -> Parts:
    """Load a fit's parts."""
    file = existing_file(path)
    try:
        with xr.open_dataset(file, engine="h5netcdf", decode_cf=False, phony_dims="sort") as dataset:
            version = dataset.attrs["arealab_format"]
            if version > FORMAT_VERSION:
                raise InputError(f"{file.name} was saved in format {version}, by a newer arealab. Upgrade to open it.")
            return _unpack({str(name): values.to_numpy() for name, values in dataset.variables.items()})
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{file.name} is not a fit that arealab saved, or is damaged ({error!r}).") from error


def _unpack(arrays: dict[str, np.ndarray]) -> Parts:
    about = json.loads(arrays["about"].tobytes())
    plain = about["record"]
    checks = tuple(map(tuple, plain["checks"]))
    record = Record(**plain | {"checks": checks, "warnings": tuple(plain["warnings"]), "notes": tuple(plain["notes"])})
    if record.family not in FAMILIES:
        raise KeyError(record.family)
    terms = {
        term["name"]: Term(Levels(labels.decode(term["ids"]), arrays[f"term_{number}"]), term["starts"])
        for number, term in enumerate(about["terms"])
    }
    posterior = Posterior(about["names"], arrays["parameters"], arrays["field"], arrays["covariates"], terms)
    areas = None
    if (stored := about["areas"]) is not None:
        levels = Levels(labels.decode(stored["ids"]), arrays["area"])
        shapes = stored["shapes"] and _unpack_shapes(stored["shapes"], arrays["outlines"])
        areas = Areas(levels, np.array(stored["names"], dtype=object), shapes)
    observations = Observations(*(arrays[name] for name in Observations._fields))
    return record, posterior, observations, labels.decode(about["index"]), areas


def _unpack_shapes(stored: dict[str, Any], outlines: np.ndarray) -> Any:
    import geopandas as gpd

    pieces = [piece.tobytes() for piece in np.split(outlines, np.cumsum(stored["lengths"])[:-1])]
    geometry = gpd.GeoSeries.from_wkb(pieces, crs=stored["crs"]).array
    return gpd.GeoDataFrame({"name": stored["names"]}, geometry=geometry, index=labels.decode(stored["ids"]))
