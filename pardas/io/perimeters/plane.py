"""The plane that touches the WGS 84 ellipsoid at a centre, in km east and north of it."""

from typing import NamedTuple

import numpy as np

from pardas.arrays import Array

EQUATOR = 6378.137  # km
_ECCENTRICITY_SQUARED = 6.69437999014e-3
# This far from the centre, lengths on the plane are up to 0.3% short.
REACH = 500.0


class Centre(NamedTuple):
    lat: float
    lon: float

    @staticmethod
    def of(points: Array) -> "Centre":
        """The middle of the box round rows of longitude and latitude."""
        near = beside(points, points[0, 0])
        lon, lat = (near.min(axis=0) + near.max(axis=0)) / 2
        return Centre(round(float(lat), 5), round(float(lon + 180) % 360 - 180, 5))

    def __str__(self) -> str:
        return f"{{ lat = {self.lat:.8g}, lon = {self.lon:.8g} }}"

    def project(self, points: Array) -> Array:
        """Rows of longitude and latitude, as rows of x and y."""
        lat, lon = np.radians(self)
        east = [-np.sin(lon), np.cos(lon), 0]
        north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
        return self._offsets(points) @ np.transpose([east, north])

    def reaches(self, points: Array) -> bool:
        return bool(np.linalg.norm(self._offsets(points), axis=1).max() <= REACH)

    def _offsets(self, points: Array) -> Array:
        return _in_space(points) - _in_space(np.array([[self.lon, self.lat]]))


def beside(points: Array, lon: float) -> Array:
    """With longitudes within half a turn of `lon`, so that nothing is cut at 180°."""
    return points - np.outer(np.rint((points[:, 0] - lon) / 360), [360, 0])


def _in_space(points: Array) -> Array:
    lon, lat = np.radians(points).T
    radius = EQUATOR / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    across, up = radius * np.cos(lat), radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), up])
