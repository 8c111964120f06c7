"""Perimeters in GeoJSON files, such as a fire's, as shapes and as observations of a grid."""

from pardas.io.perimeters.features import is_geojson
from pardas.io.perimeters.gridding import observe_perimeters, perimeter_parts
from pardas.io.perimeters.series import read_perimeters, read_series

__all__ = [
    "is_geojson",
    "observe_perimeters",
    "perimeter_parts",
    "read_perimeters",
    "read_series",
]
