"""Cell centres on the sphere or in flat space, and flat charts of them around stations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.observations.interpolation.axes import Flags


@dataclass(frozen=True, eq=False)
class Nodes:
    coordinates: Array  # (n, d); latitude and longitude on the sphere
    sphere: bool

    @staticmethod
    def of(coordinates: Mapping[str, Array]) -> "Nodes":
        columns = [np.ravel(values) for values in coordinates.values()]
        sphere = list(coordinates) == ["lat", "lon"]
        return Nodes(np.column_stack(columns).astype(np.float64), sphere)

    def __getitem__(self, rows: Indices) -> "Nodes":
        return Nodes(self.coordinates[rows], self.sphere)

    @cached_property
    def points(self) -> Array:
        """Their Euclidean distances rank as the true ones do."""
        if not self.sphere:
            return self.coordinates
        lat, lon = np.radians(self.coordinates.T)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    @cached_property
    def known(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.coordinates).all(axis=1))

    @cached_property
    def tree(self) -> Any:
        """Of those that are `known`."""
        from scipy.spatial import KDTree

        return KDTree(self.points[self.known])

    def chart(self, corners: Indices, stations: Array, is_polar: Flags) -> tuple[Array, Array]:
        """Two flat coordinates of (p, k) corners, with each of the (p, 2) stations at its origin.

        They are the files' own, so that a field which is linear in those is met exactly. Near a
        pole they are gnomonic.
        """
        u, v = (self.coordinates[:, at][corners] - stations[:, at, None] for at in range(2))
        if not self.sphere:
            return u, v
        v -= 360 * np.rint(v / 360)
        # An element on the far side of the globe would seem to span the chart.
        v[np.abs(v) > 120] = np.nan
        if is_polar.any():
            own = np.radians(stations[is_polar, :1])
            lat = np.radians(self.coordinates[corners[is_polar], 0])
            east = np.radians(self.coordinates[corners[is_polar], 1] - stations[is_polar, 1:])
            ring = np.cos(lat) * np.cos(east)
            up = np.sin(own) * np.sin(lat) + np.cos(own) * ring
            up[up <= 0] = np.nan
            u[is_polar] = (np.cos(own) * np.sin(lat) - np.sin(own) * ring) / up
            v[is_polar] = np.cos(lat) * np.sin(east) / up
        return u, v
