"""Reading polygons from shapefiles, GeoJSON, TopoJSON, GeoPackage, FlatGeobuf, GeoParquet and KML."""

import io
import json
import re
import tempfile
import warnings
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

import geopandas as gpd

from ...errors import InputError, listed, require_choice
from ..files.archives import is_office_file, unpack
from ..files.encodings import to_utf8
from ..files.opening import ZIP_SIGNATURE, File, archive_names, as_input_error
from ..limits import require_within
from .kml import read_kml
from .parquet import is_geoparquet, read_parquet

_SHAPEFILE = b"\x00\x00\x27\x0a"
_SUFFIXES = {b"SQLite format 3": ".gpkg", b"fgb\x03": ".fgb"}
_ZIPPED = (".shp", ".gpkg", ".fgb", ".geojson", ".topojson", ".kml", ".parquet", ".geoparquet", ".json")
_DRIVERS = {b"FeatureCollection": "GeoJSON:", b"Topology": "TopoJSON:"}


def is_map(file: File) -> bool:
    """Return whether a file holds polygons, judged by how it begins."""
    if file.content.startswith(ZIP_SIGNATURE):
        members = archive_names(file)
        parts = (*_ZIPPED, ".shx", ".gdbtable")
        return not is_office_file(members) and any(member.lower().endswith(parts) for member in members)
    known_start = file.content.startswith((_SHAPEFILE, *_SUFFIXES)) or _start(file).startswith(b"{")
    return known_start or _is_kml(file) or is_geoparquet(file)


def _start(file: File) -> bytes:
    return file.content[:10_000].translate(None, b"\xef\xbb\xbf\xff\xfe\0").lstrip()


def _is_kml(file: File) -> bool:
    return _start(file).startswith(b"<") and bool(re.search(rb"<(\w+:)?(kml|Placemark)\b", _start(file)))


def read_map(file: File, layer: str | None = None) -> gpd.GeoDataFrame:
    """Read a map. GDAL picks its driver by file extension, so it is given a copy with the right extension."""
    if not is_map(file) and not is_map(file := unpack(file)):
        raise InputError(
            f"{file.name} is not a shapefile (.shp or .zip), GeoJSON, TopoJSON, GeoPackage, FlatGeobuf, GeoParquet, "
            "KML or KMZ. Open it in a GIS, and save it as one of those."
        )
    if _is_kml(file):
        return read_kml(file, layer)
    if is_geoparquet(file):
        return read_parquet(file)
    with tempfile.TemporaryDirectory() as scratch:
        if file.content.startswith(ZIP_SIGNATURE):
            return _read_zipped(file, layer, Path(scratch))
        if file.content.startswith(_SHAPEFILE):
            return _read(_whole_shapefile(file), file.name, layer)
        suffix = next((suffix for start, suffix in _SUFFIXES.items() if file.content.startswith(start)), ".json")
        driver, content = _checked_json(file) if suffix == ".json" else ("", file.content)
        (path := Path(scratch, "map" + suffix)).write_bytes(content)
        shapes = _read(f"{driver}{path}", file.name, layer)
    if driver == "GeoJSON:" and len(re.findall(rb'"geometry"\s*:', content)) > len(shapes):
        # GDAL silently skips a feature whose type it does not know.
        features = _parsed(content, file.name).get("features", [])
        if len(features) > len(shapes):
            raise InputError(
                f"{file.name} has {len(features):,} features, but only {len(shapes):,} can be read. Check that each "
                'has "type": "Feature", or save it again from your GIS.'
            )
    return shapes


def _checked_json(file: File) -> tuple[str, bytes]:
    """Return the GDAL driver to use, and the JSON without any link to a projection, which GDAL would fetch."""
    content = to_utf8(file)
    kinds = [kind for kind in _DRIVERS if re.search(rb'"type"\s*:\s*"%b"' % kind, content)]
    if not kinds:
        esri = " It is Esri's own kind: export it from ArcGIS as GeoJSON." * (b"esriGeometry" in content)
        raise InputError(f"{file.name} is JSON, but neither a GeoJSON FeatureCollection nor TopoJSON.{esri}")
    if re.search(rb'(?i)"(?:link|url)|\\u00[4-7]', content):  # a JSON escape could spell either word
        content = json.dumps(_parsed(content, file.name)).encode()
    return _DRIVERS[kinds[-1]], content


def _parsed(content: bytes, name: str) -> dict[str, Any]:
    def without_links(members: dict[str, Any]) -> dict[str, Any]:
        kinds = [str(value).lower() for key, value in members.items() if key.lower() == "type"]
        linked = any(kind.startswith(("link", "url")) for kind in kinds) and "properties" in map(str.lower, members)
        return {"type": "unknown"} if linked else members

    with as_input_error(f"{name} is damaged JSON", "Save it again from your GIS.", ValueError, RecursionError):
        return json.loads(content, object_hook=without_links, strict=False)


def _whole_shapefile(file: File) -> Path:
    parts = [other for other in file.path.parent.iterdir() if other.stem == file.path.stem] if file.path else []
    lacking = listed(sorted({".shp", ".shx", ".dbf"} - {part.suffix.lower() for part in parts}))
    if file.path is None or lacking:
        raise InputError(
            f"A shapefile is several files, and {file.name} lacks its {lacking}. Keep them together, or zip them."
        )
    return file.path.resolve()


def _read_zipped(file: File, layer: str | None, scratch: Path) -> gpd.GeoDataFrame:
    members = [PurePosixPath(name) for name in archive_names(file)]
    maps = {
        member.stem: member for suffix in reversed(_ZIPPED) for member in members if member.suffix.lower() == suffix
    }
    maps = {stem: member for stem, member in maps.items() if member.suffix.lower() != ".json"} or maps
    if not maps and any(member.suffix.lower() == ".gdbtable" for member in members):
        raise InputError(f"{file.name} is an Esri geodatabase. Open it with geopandas.read_file, and pass that.")
    if not maps:
        raise InputError(f"{file.name} holds no map, only {listed(map(str, members))}.")
    if len(maps) > 1 and layer is None:
        raise InputError(f"{file.name} holds the maps {listed(maps, 10)}. Choose one with layer=.")
    if len(maps) > 1:
        require_choice("layer", layer, maps)
    stem = layer if layer in maps else next(iter(maps))
    chosen = maps[str(stem)]
    # The errors of zipfile and of its decompressors share no base class.
    problem, fix = f"{file.name} cannot be unpacked", "Download it again, or unpack it first."
    with as_input_error(problem, fix, Exception), zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        for member in members:
            # Use fixed names, so that a name such as "../x" cannot write outside the scratch folder.
            if member.with_suffix("") == chosen.with_suffix("") and member.suffix[1:].isalnum():
                (scratch / f"map{member.suffix.lower()}").write_bytes(archive.read(str(member)))
    path = scratch / f"map{chosen.suffix.lower()}"
    inner = File(chosen.name, path.read_bytes(), path)
    if inner.content.startswith(ZIP_SIGNATURE):
        raise InputError(f"{file.name} holds another archive. Unpack it first.")
    return read_map(inner, None if layer == stem else layer)


def _read(path: Path | str, name: str, layer: str | None) -> gpd.GeoDataFrame:
    import pyogrio

    try:
        layers = [str(title) for title, kind in pyogrio.list_layers(path) if kind is not None]
        if layer is not None:
            require_choice("layer", layer, layers)
        elif len(layers) != 1:
            raise InputError(f"{name} has the layers {listed(layers, 10) or 'none'}. Choose one of shapes with layer=.")
        layer = layer or layers[0]
        require_within("areas", pyogrio.read_info(path, layer)["features"], name)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Non closed ring")  # on_invalid="fix" closes them
            return gpd.read_file(path, layer=layer, on_invalid="fix")
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:
        reason = str(error).replace(str(path), name)
        raise InputError(f"{name} cannot be read as a map ({reason}). Save it again from your GIS.") from error
