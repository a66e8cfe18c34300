"""A fit as one netCDF file: arrays as variables, and everything else as one JSON document.

Loading evaluates nothing that the file supplies. Only `predict` goes back to the fixed
effects, and only if they are plain arithmetic.
"""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from ..atomic import replacing
from ..engine.latent.families import FAMILIES
from ..errors import InputError
from ..inputs.columns.validation import Observations
from ..inputs.files.opening import existing_file
from ..memory import within_memory
from . import labels, netcdf, stored_table
from .posterior import GROUPS, Levels, Posterior, Slope, Term
from .record import COX, MSTCAR, POTTS, Areas, Record

FORMAT_VERSION = 3
Parts = tuple[Record, Posterior, Observations, pd.DataFrame, Areas | None]


def write(path: str | os.PathLike[str], parts: Parts) -> None:
    """Save a fit's parts atomically."""
    record, posterior, observations, table, areas = parts
    variables = {
        "parameters": (("chain", "draw", "parameter"), posterior.parameters),
        "field": (("chain", "draw", "node"), posterior.field),
        "covariates": (("row", "fixed"), posterior.covariates),
        **{name: (("row",), values) for name, values in observations._asdict().items()},
    }
    if posterior.pointwise is not None:
        variables["pointwise"] = (("row", "pointwise_value"), posterior.pointwise)
    about: dict[str, Any] = {
        "format": FORMAT_VERSION,
        "record": dataclasses.asdict(record),
        "names": posterior.names,
        "index": labels.encode(table.index),
        "terms": [],
        "areas": None,
    }
    for number, (name, term) in enumerate(posterior.terms.items()):
        axes = [{"ids": labels.encode(axis.ids), "role": axis.role} for axis in term.axes]
        plain = {"name": name, "function": term.function, "type": term.type, "starts": term.starts}
        about["terms"].append(plain | {"scale": term.scale, "axes": axes, "slope": term.slope and term.slope.name})
        variables |= {f"term_{number}_{place}": (("row",), axis.codes) for place, axis in enumerate(term.axes)}
        if term.slope is not None:
            variables[f"slope_{number}"] = (("row",), term.slope.values)
    about["columns"], columns = stored_table.encode(table)
    variables |= {f"column_{number}": (("row",), values) for number, values in enumerate(columns)}
    if areas is not None:
        variables["area"] = (("row",), areas.levels.codes)
        about["areas"] = {"ids": labels.encode(areas.levels.ids), "names": list(areas.names), "shapes": None}
        about["areas"]["role"] = areas.levels.role
        if areas.adjacency is not None:
            variables["neighbors"] = (("end", "pair"), np.array(areas.adjacency.nonzero(), dtype=np.int64))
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
    with replacing(path) as temporary:
        netcdf.write(temporary, variables, {"arealab_format": FORMAT_VERSION})


def read(path: str | os.PathLike[str]) -> Parts:
    """Load a fit's parts."""
    file = existing_file(path)
    try:
        with within_memory(f"The fit in {file.name}", "Open it where there is more."):
            return _unpack(*_checked_contents(file))
    except InputError:
        raise
    except (PermissionError, BlockingIOError) as error:
        raise InputError(f"Cannot open {file.name}. Check that you may read it, and close it elsewhere.") from error
    except Exception as error:  # a damaged file can fail in any way
        raise InputError(f"{file.name} is not a fit that arealab saved, or is damaged ({error!r}).") from error


def _checked_contents(file: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with h5py.File(file, "r") as opened:
        version = np.asarray(opened.attrs["arealab_format"]).item()
        if version > FORMAT_VERSION:
            raise InputError(f"{file.name} was saved in format {version}, by a newer arealab. Upgrade to open it.")
        arrays = netcdf.read_arrays(opened)
    stored = arrays.pop(netcdf.CHECKSUM, None)
    intact = stored is None or stored.tobytes() == netcdf.checksum(arrays)
    about = json.loads(arrays["about"].tobytes()) if intact else {}
    # Formats 1 and 2 had no checksum. Any one sign of a later format is enough to demand it.
    if not intact or (stored is None and (version > 2 or "format" in about)):
        raise InputError(
            f"{file.name} is damaged: it does not match its checksum. Use another copy, or fit the model again."
        )
    if about.get("format", version) == 1:
        _upgrade_format_1(about, arrays)
    return about, arrays


def _upgrade_format_1(about: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Format 1 had terms of one axis, and neither the table nor the graph."""
    about["columns"] = []
    for number, term in enumerate(about["terms"]):
        axes = [{"ids": term["ids"], "role": GROUPS}]
        term |= {"function": term["name"].split("(")[0], "type": None, "axes": axes, "slope": None}
        arrays[f"term_{number}_0"] = arrays[f"term_{number}"]
    if about["areas"] is not None:
        about["areas"]["role"] = GROUPS


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _levels(stored: dict[str, Any], codes: np.ndarray) -> Levels:
    ids = labels.decode(stored["ids"])
    if ((codes < 0) | (codes >= len(ids))).any():  # an old format has no checksum, and a kernel would crash on these
        raise IndexError(f"A row has no level of {ids.name!r}.")
    return Levels(ids, codes, stored["role"])


def _unpack(about: dict[str, Any], arrays: dict[str, np.ndarray]) -> Parts:
    record = Record(**{name: _as_tuples(value) for name, value in about["record"].items()})
    if record.family not in (*FAMILIES, COX) or record.model not in ("", MSTCAR, POTTS):
        raise KeyError(record.model or record.family)
    terms = {}
    for number, term in enumerate(about["terms"]):
        axes = tuple(_levels(axis, arrays[f"term_{number}_{place}"]) for place, axis in enumerate(term["axes"]))
        slope = term["slope"] and Slope(term["slope"], arrays[f"slope_{number}"])
        terms[term["name"]] = Term(term["function"], term["type"], axes, slope, term["starts"], scale=term.get("scale"))
    draws = arrays["parameters"], arrays["field"]
    posterior = Posterior(about["names"], *draws, arrays["covariates"], terms, arrays.get("pointwise"))
    areas = None
    if (stored := about["areas"]) is not None:
        levels = _levels(stored, arrays["area"])
        shapes = stored["shapes"] and _unpack_shapes(stored["shapes"], arrays["outlines"])
        adjacency = None
        if (pairs := arrays.get("neighbors")) is not None:
            adjacency = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(levels.ids),) * 2)
        areas = Areas(levels, np.array(stored["names"], dtype=object), shapes, adjacency)
    observations = Observations(*(arrays[name] for name in Observations._fields))
    columns = [arrays[f"column_{number}"] for number in range(len(about["columns"]))]
    table = stored_table.decode(about["columns"], columns, labels.decode(about["index"]))
    return record, posterior, observations, table, areas


def _unpack_shapes(stored: dict[str, Any], outlines: np.ndarray) -> Any:
    import geopandas as gpd

    pieces = [piece.tobytes() for piece in np.split(outlines, np.cumsum(stored["lengths"])[:-1])]
    geometry = gpd.GeoSeries.from_wkb(pieces, crs=stored["crs"]).array
    return gpd.GeoDataFrame({"name": stored["names"]}, geometry=geometry, index=labels.decode(stored["ids"]))
