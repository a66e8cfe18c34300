"""Polygons from KML.

GDAL's plain KML driver drops the attributes that hold the ids, and its other driver is not in every build. Reading
the XML here also means that no link or entity in it is ever followed.
"""

import html
import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from defusedxml import DefusedXmlException, ElementTree

from ...errors import InputError, listed, require_choice
from ..files.encodings import to_utf8
from ..files.opening import File
from ..limits import require_within

# ArcGIS writes each shape's attributes as a table of two columns in its description.
_TABLE_ROW = re.compile(r"(?i)<tr[^<>]*>\s*<t[dh][^<>]*>([^<>]+)</t[dh]>\s*<td[^<>]*>([^<>]*)</td>\s*</tr>")


def read_kml(file: File, layer: str | None) -> gpd.GeoDataFrame:
    """Return the placemarks that have polygons. Each folder is a layer, and layers that do not overlap are merged."""
    root = _parsed(file)
    placemarks = [(folder, mark) for folder in root.iter() for mark in folder.iterfind("{*}Placemark")]
    placemarks = [(folder, mark) for folder, mark in placemarks if mark.find(".//{*}Polygon") is not None]
    if not placemarks:
        if root.find(".//{*}NetworkLink") is not None:
            raise InputError(
                f"{file.name} only links to a map elsewhere, and links are not followed. Download that map itself."
            )
        raise InputError(f"{file.name} has no polygons, which neighbors and maps need. Export the areas' outlines.")
    require_within("areas", len(placemarks), file.name)
    attributes = pd.DataFrame([_attributes(mark) for _, mark in placemarks]).drop(columns="geometry", errors="ignore")
    shapes = gpd.GeoDataFrame(attributes, geometry=[_geometry(mark, file.name) for _, mark in placemarks], crs=4326)
    titles = {folder: (folder.findtext("{*}name") or "").strip() for folder in {folder for folder, _ in placemarks}}
    folders = np.array([titles[folder] for folder, _ in placemarks], object)
    if layer is not None:
        require_choice("layer", layer, list(dict.fromkeys(folders)))
        return shapes[folders == layer].dropna(axis=1, how="all").reset_index(drop=True)
    if len(set(folders)) > 1:
        geometry = shapely.make_valid(np.asarray(shapes.geometry.array))
        inner, outer = shapely.STRtree(geometry).query(shapely.point_on_surface(geometry), "within")
        if (folders[inner] != folders[outer]).any():
            raise InputError(
                f"{file.name} has the layers {listed(dict.fromkeys(folders), 10)}. Choose one with layer=."
            )
    return shapes


def _parsed(file: File) -> Element:
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']((?i:iso|windows)[\w-]+)", file.content)
    text = to_utf8(file, declared[1].decode() if declared else None).decode()
    try:
        return ElementTree.fromstring(text.lstrip())
    except DefusedXmlException as error:
        raise InputError(
            f"{file.name} defines XML entities, which are not read. Save it again from your GIS."
        ) from error
    except ParseError as error:
        raise InputError(f"{file.name} is damaged KML ({error}). Save or download it again.") from error


def _attributes(mark: Element) -> dict[str, Any]:
    pairs = [(item.get("name"), item.text) for item in mark.iterfind(".//{*}SimpleData")]
    pairs += [(item.get("name"), item.findtext("{*}value")) for item in mark.iterfind(".//{*}Data")]
    description = mark.findtext("{*}description", "")
    pairs = pairs or [(html.unescape(key), html.unescape(value)) for key, value in _TABLE_ROW.findall(description)]
    found = {name.strip(): (value or "").strip() or None for name, value in pairs if name}
    if "name" not in map(str.lower, found) and (name := mark.findtext("{*}name", "").strip()):
        found["Name"] = name
    return found


def _geometry(mark: Element, name: str) -> shapely.Geometry:
    parts = []
    for polygon in mark.iterfind(".//{*}Polygon"):
        outer, inner = (polygon.iterfind(f"{{*}}{side}BoundaryIs//{{*}}coordinates") for side in ("outer", "inner"))
        try:
            holes = [_ring(ring) for ring in inner]
            parts += [shapely.Polygon(_ring(ring), holes) for ring in outer]
        except (ValueError, shapely.errors.GEOSException) as error:
            raise InputError(
                f"In {name}, the outline of {mark.findtext('{*}name', 'a placemark')!r} is not a ring of longitudes "
                "and latitudes. Save it again from your GIS."
            ) from error
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)


def _ring(coordinates: Element) -> np.ndarray:
    words = ",".join(part.strip() for part in (coordinates.text or "").split(",")).split()
    points = np.array([word.split(",")[:2] for word in words], float)
    if points.shape[1:] != (2,) or not np.isfinite(points).all():
        raise ValueError("not pairs of numbers")
    return points
