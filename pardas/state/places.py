"""Where the entries of a state are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, as_floats, require_integer, require_number
from pardas.errors import InputError


@dataclass(frozen=True, init=False)
class Grid:
    """A regular grid from the origin, flattened in C order.

    `spacing` and `periodic` are one value for all axes, or one per axis.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    periodic: tuple[bool, ...]

    def __init__(
        self,
        shape: int | Sequence[int],
        spacing: float | Sequence[float] = 1.0,
        periodic: bool | Sequence[bool] = False,
    ) -> None:
        axes = max(1, np.size(shape))
        lengths, steps = _per_axis("shape", shape, axes), _per_axis("spacing", spacing, axes)
        for length, step in zip(lengths, steps, strict=True):
            require_integer("each length in a grid's shape", length, least=1)
            require_number("a grid's spacing", step, above=0)
        object.__setattr__(self, "shape", tuple(map(int, lengths)))
        object.__setattr__(self, "spacing", tuple(map(float, steps)))
        object.__setattr__(
            self, "periodic", tuple(map(bool, _per_axis("periodic", periodic, axes)))
        )

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def coordinates(self) -> Array:
        """(size, axes) positions, in the order of the axes."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T * np.array(self.spacing)


def _per_axis(name: str, value: Any, axes: int) -> tuple[Any, ...]:
    values = tuple(value) if np.ndim(value) else (value,) * axes
    if len(values) != axes:
        raise InputError(f"{name} has {len(values)} values for a grid with {axes} axes")
    return values


class Points:
    """Scattered points: (n,) or (n, axes) coordinates, or (latitude, longitude) in degrees."""

    def __init__(self, coordinates: ArrayLike, sphere: bool = False) -> None:
        self.coordinates = as_coordinates(coordinates, sphere)
        self.sphere = sphere
        self.size = len(self.coordinates)
        self.shape = (self.size,)

    def __repr__(self) -> str:
        where = "on the sphere" if self.sphere else f"in {self.coordinates.shape[1]} dimension(s)"
        return f"Points({self.size} {where})"


def as_coordinates(coordinates: ArrayLike, sphere: bool = False) -> Array:
    points = as_floats(coordinates, "coordinates")
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or (sphere and points.shape[1] != 2):
        form = "(points, 2), latitude then longitude" if sphere else "(points, axes)"
        raise InputError(f"coordinates must have the shape {form}, not {points.shape}")
    bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if len(bad):
        raise InputError(f"the coordinates of point {bad[0]} are not finite: {points[bad[0]]}")
    if sphere and len(bad := np.flatnonzero(np.abs(points[:, 0]) > 90)):
        raise InputError(f"point {bad[0]} has latitude {points[bad[0], 0]:g}; latitude comes first")
    return points


Place = Grid | Points
