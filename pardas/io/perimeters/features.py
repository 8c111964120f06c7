"""The features of a GeoJSON file (RFC 7946, and its forerunner with a `crs`)."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.perimeters.plane import EQUATOR
from pardas.io.text import read_text

# WGS 84, and the datums of America, Europe and Australasia that are within 2 m of it.
_DEGREES = {"CRS84", "CRS83", "84", "4326", "4979", "4269", "4617", "4258", "4283", "7844", "4167"}
_WEB_MERCATOR = {"3857", "900913", "102100"}
_WITHOUT_AREA = ("Point", "MultiPoint", "LineString", "MultiLineString")
_GAP = re.compile(r"\s*")


@dataclass(frozen=True)
class Feature:
    path: Path
    number: int  # from 1
    properties: dict[str, Any]
    geometry: Any
    crs: Any

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, feature {self.number}: {cause}")

    def polygons(self) -> list[list[Array]]:
        """Each is its outer ring and then its holes, as rows of longitude and latitude."""
        try:
            found = [[self._ring(ring) for ring in rings] for rings in self._rings(self.geometry)]
        except InputError:
            raise
        except (TypeError, ValueError, KeyError, IndexError, OverflowError):
            raise self.error("its coordinates are not rings of [longitude, latitude]") from None
        # Simplifying leaves rings that enclose nothing.
        found = [rings for rings in found if rings and len(rings[0]) > 2]
        return [[ring for ring in rings if len(ring) > 2] for rings in found]

    def _rings(self, geometry: Any) -> Iterator[Any]:
        match geometry["type"] if geometry else None:
            case "Polygon":
                yield geometry["coordinates"] or []
            case "MultiPolygon":
                yield from geometry["coordinates"] or []
            case "GeometryCollection":
                for part in geometry["geometries"]:
                    yield from self._rings(part)
            case kind if kind not in (None, *_WITHOUT_AREA):
                raise self.error(f"{str(kind)[:40]!r} is no geometry of GeoJSON")

    def _ring(self, positions: Any) -> Array:
        ring = np.array([(x, y) for x, y, *_ in positions], np.float64).reshape(-1, 2)
        if self._is_mercator():
            east, north = ring.T / (1000 * EQUATOR)
            ring = np.degrees(np.column_stack([east, 2 * np.arctan(np.tanh(north / 2))]))
        for x, y in ring[~(np.abs(ring) <= (360, 90)).all(axis=1)][:1]:
            raise self.error(
                f"[{x:.10g}, {y:.10g}] is not a longitude and then a latitude, in degrees"
            )
        return ring

    def _is_mercator(self) -> bool:
        if not self.crs:
            return False
        said = self.crs.get("properties") if isinstance(self.crs, dict) else self.crs
        name = str(said.get("name", said.get("code", said)) if isinstance(said, dict) else said)
        code = re.split("[:/#]", name.strip())[-1].upper()
        if code not in _DEGREES | _WEB_MERCATOR:
            raise InputError(
                f"{self.path}: its crs is {name[:60]!r}; save it in longitude and latitude, as "
                "`ogr2ogr -t_srs EPSG:4326` does"
            )
        return code in _WEB_MERCATOR


def is_geojson(path: Path) -> bool:
    if re.search(r"\.(geo)?json(\.gz)?$", path.name, re.IGNORECASE):
        return True
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        # In any of Unicode's encodings, after any byte-order mark.
        return re.match(rb'[\xef\xbb\xbf\xfe\xff\0\s]*\{[\0\s]*"', file.read(256)) is not None


def read_features(path: Path, encoding: str | None) -> tuple[list[Feature], list[str]]:
    """And doubts."""
    features: list[Feature] = []
    doubts = []
    for document in _documents(path, read_text(path, encoding)):
        kind = document.get("type") if isinstance(document, dict) else None
        entries = document.get("features") if kind == "FeatureCollection" else [document]
        if kind not in ("Feature", "FeatureCollection") or not isinstance(entries, list):
            is_esri = isinstance(document, dict) and "geometryType" in document
            advice = "; it is Esri's JSON, so ask the service for f=geojson" * is_esri
            raise InputError(f"{path} is no GeoJSON FeatureCollection or Feature{advice}")
        about = document.get("properties")
        if (document | (about if isinstance(about, dict) else {})).get("exceededTransferLimit"):
            doubts.append(f"{path} says that its server left features out (exceededTransferLimit)")
        for number, entry in enumerate(entries, len(features) + 1):
            if not (isinstance(entry, dict) and isinstance(entry.get("properties") or {}, dict)):
                raise InputError(f"{path}, feature {number}: it is no GeoJSON Feature")
            geometry = entry.get("geometry")
            owners = (part for part in (geometry, entry, document) if isinstance(part, dict))
            crs = next((part["crs"] for part in owners if part.get("crs")), None)
            features.append(Feature(path, number, entry.get("properties") or {}, geometry, crs))
    return features, doubts


def _documents(path: Path, text: str) -> Iterator[Any]:
    """Several follow one another where files were joined, or each line is a feature."""
    decoder, at = json.JSONDecoder(strict=False), 0
    while (gap := _GAP.match(text, at)) and gap.end() < len(text):
        try:
            document, at = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            place = f"{path}, line {error.lineno}, column {error.colno}"
            raise InputError(f"{place}: this is not JSON ({error.msg})") from None
        except (RecursionError, ValueError):
            raise InputError(f"{path} nests too deeply, or has too long a number") from None
        yield document
