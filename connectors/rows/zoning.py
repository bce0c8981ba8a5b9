"""The zone of a point: its H3 cell, or the polygon of a GeoJSON file that holds it."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import orjson

from connectors.input_settings import InputSettings
from connectors.rows.cells import CellError, clean_id
from connectors.tables.block import name_key
from connectors.tables.limits import MAX_JSON_ARRAY_BYTES, MIB
from connectors.tables.sources import Source
from state.errors import RidecastError

# From latitude and longitude to a zone id, or nothing.
Zoning = Callable[[float, float], str]

_NAMING_PROPERTIES = ("zoneid", "locationid", "id", "zone", "geoid", "code", "name")


def open_zoning(settings: InputSettings) -> Zoning:
    if settings.zones:
        return _polygons(settings.zones, settings.zone_property, Source(settings.zones).digest())
    from h3 import latlng_to_cell

    return lambda lat, lon: str(latlng_to_cell(lat, lon, settings.h3_resolution))


def _features(path: Path) -> list[Any]:
    data = bytearray()
    for chunk in Source(path).chunks():
        data += chunk
        if len(data) > MAX_JSON_ARRAY_BYTES:
            raise RidecastError(f"{path}: is past the limit of {MAX_JSON_ARRAY_BYTES // MIB} MiB for zones.")
    try:
        features = orjson.loads(data.removeprefix(b"\xef\xbb\xbf"))["features"]
        areas = [f for f in features if (f["geometry"] or {}).get("type") in ("Polygon", "MultiPolygon")]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise RidecastError(f"{path}: is not a GeoJSON FeatureCollection.") from None
    if not areas:
        raise RidecastError(f"{path}: has no polygons, so it gives no zones.")
    return areas


def _zone_ids(path: Path, features: list[Any], stated: str) -> list[str]:
    named = [
        {"id": f.get("id")} | {name_key(key): value for key, value in dict(f.get("properties") or {}).items()}
        for f in features
    ]
    for key in [name_key(stated)] if stated else _NAMING_PROPERTIES:
        try:
            if all(ids := [clean_id(properties.get(key)) for properties in named]):
                return ids
        except CellError:
            continue
    listed = ", ".join(features[0].get("properties") or ["none"])[:200]
    raise RidecastError(
        f"{path}: not every polygon has {repr(stated) if stated else 'an id or a name'}. "
        f"Set input.zone_property to one of their properties: {listed}."
    )


@lru_cache(maxsize=1)
def _polygons(path: Path, zone_property: str, _digest: str) -> Zoning:
    """Where polygons overlap or touch, a point belongs to the first in the file."""
    import shapely

    features = _features(path)
    try:
        ids = _zone_ids(path, features, zone_property)
        areas = [shapely.make_valid(shapely.geometry.shape(feature["geometry"])) for feature in features]
    except (shapely.errors.ShapelyError, ValueError, TypeError, KeyError, IndexError):
        raise RidecastError(
            f"{path}: has a polygon whose coordinates or properties cannot be read."
        ) from None
    west, south, east, north = shapely.total_bounds(areas)
    if not (-180 <= west <= east <= 180 and -90 <= south <= north <= 90):
        raise RidecastError(f"{path}: is not in degrees of longitude and latitude. Convert it to WGS 84.")
    shapely.prepare(areas)
    tree = shapely.STRtree(areas)

    def zone(lat: float, lon: float) -> str:
        near = sorted(tree.query(shapely.Point(lon, lat)).tolist())
        return next((ids[n] for n in near if shapely.intersects_xy(areas[n], lon, lat)), "")

    return zone
