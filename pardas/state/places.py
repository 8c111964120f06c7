"""Where the entries of a state are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pardas.arrays import Array, Indices, as_floats, require_flag, require_integer, require_number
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

    def coordinates_of(self, entries: Indices) -> Array:
        return np.column_stack(np.unravel_index(entries, self.shape)) * np.array(self.spacing)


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

    def coordinates_of(self, entries: Indices) -> Array:
        return self.coordinates[entries]


def as_coordinates(coordinates: ArrayLike, sphere: bool = False, has_height: bool = False) -> Array:
    """With `has_height`, the first of several may be NaN, for the surface."""
    points = as_floats(coordinates, "coordinates")
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or (sphere and points.shape[1] != 2):
        form = "(points, 2), latitude then longitude" if sphere else "(points, axes)"
        raise InputError(f"coordinates must have the shape {form}, not {points.shape}")
    is_known = np.isfinite(points)
    if has_height and points.shape[1] > 1:
        is_known[:, 0] |= np.isnan(points[:, 0])
    if len(bad := np.flatnonzero(~is_known.all(axis=1))):
        raise InputError(f"the coordinates of point {bad[0]} are not finite: {points[bad[0]]}")
    if sphere and len(bad := np.flatnonzero(np.abs(points[:, 0]) > 90)):
        raise InputError(f"point {bad[0]} has latitude {points[bad[0], 0]:g}; latitude comes first")
    return points


class Columns:
    """Levels over a `Grid` or `Points`, with the entries ordered level by level.

    `levels` are (levels,) heights, or (levels, points) ones that vary by column. `present` is
    (levels, points), and false where there is no cell, as under the sea floor; such cells have no
    entry. With `logarithmic`, as for pressure, vertical distances are those of the logarithms.
    """

    # Whether the entries go column by column instead, as in some models' files.
    by_column = False

    def __init__(
        self,
        horizontal: Grid | Points,
        levels: ArrayLike,
        *,
        present: ArrayLike | None = None,
        logarithmic: bool = False,
    ) -> None:
        if not isinstance(horizontal, Grid | Points):
            raise InputError(f"columns stand on a Grid or Points, not {type(horizontal).__name__}")
        require_flag("logarithmic", logarithmic)
        self.horizontal, self.logarithmic = horizontal, logarithmic
        self.levels = as_floats(levels, "levels")
        if self.levels.ndim != 1 or not len(self.levels):
            self.levels = self._by_level("levels", self.levels, "(levels,) or ")
        self.present = None if present is None else self._cells(np.asarray(present))
        self._check_heights()
        whole = len(self.levels) * horizontal.size
        self.size = whole if self.present is None else int(np.count_nonzero(self.present))
        self.shape = (len(self.levels), *horizontal.shape) if self.size == whole else (self.size,)

    def _by_level(self, name: str, values: NDArray[Any], other: str = "") -> NDArray[Any]:
        if not values.size or values.shape[1:] not in (
            self.horizontal.shape,
            (self.horizontal.size,),
        ):
            raise InputError(
                f"{name} must have the shape {other}(levels, {self.horizontal.size}), "
                f"not {values.shape}"
            )
        return values.reshape(len(values), -1)

    def _cells(self, present: NDArray[Any]) -> NDArray[np.bool_] | None:
        present = self._by_level("present", present)
        if len(present) != len(self.levels):
            raise InputError(f"present has {len(present)} levels, but there are {len(self.levels)}")
        if present.dtype != bool and not np.isin(present, (0, 1)).all():
            raise InputError("present must be true or false in each cell")
        if not present.any():
            raise InputError("present is false everywhere, so the columns have no cell")
        return None if present.all() else present.astype(bool, copy=False)

    def _check_heights(self) -> None:
        bad = ~np.isfinite(self.levels) | (self.logarithmic & (self.levels <= 0))
        if self.present is not None:
            bad &= self.present if bad.ndim == 2 else self.present.any(axis=1)
        for at in np.argwhere(bad)[:1]:
            cause = "has no logarithm" if np.isfinite(self.levels[tuple(at)]) else "is not finite"
            where = f"level {at[0]}" + "".join(f" of column {point}" for point in at[1:])
            raise InputError(
                f"the height {self.levels[tuple(at)]:g} of {where} {cause}; "
                "`present` leaves out cells that are not there"
            )

    def __repr__(self) -> str:
        return f"Columns({len(self.levels)} levels over {self.horizontal})"

    def entries(self, points: Indices) -> Indices:
        """The (levels, len(points)) entries of these columns; −1 where there is no cell."""
        if self.present is not None:
            return self._numbers[:, points].astype(np.intp)
        count = len(self.levels)
        if self.by_column:
            return np.add.outer(np.arange(count), points * count)
        return np.add.outer(np.arange(count) * self.horizontal.size, points)

    @cached_property
    def _numbers(self) -> NDArray[np.signedinteger[Any]]:
        assert self.present is not None
        kept = self.present.T if self.by_column else self.present
        numbers = np.cumsum(kept, dtype=np.min_scalar_type(-self.size - 1)).reshape(kept.shape)
        numbers *= kept
        numbers -= 1
        return numbers.T if self.by_column else numbers

    def locate(self, entries: Indices) -> tuple[Indices, Indices]:
        """The level and the column of each entry."""
        if self.present is not None:
            entries = np.flatnonzero(self.present.T if self.by_column else self.present)[entries]
        if self.by_column:
            points, levels = np.divmod(entries, len(self.levels))
            return levels, points
        return np.divmod(entries, self.horizontal.size)

    def heights(self, levels: Indices, points: Indices) -> Array:
        """Of the cells at these levels and columns, which broadcast together."""
        if self.levels.ndim == 2:
            return self.levels[levels, points]
        return np.broadcast_to(self.levels[levels], np.broadcast_shapes(levels.shape, points.shape))

    def coordinates_of(self, entries: Indices) -> Array:
        levels, points = self.locate(entries)
        across = self.horizontal.coordinates_of(points)
        return np.column_stack([self.heights(levels, points), across])

    @property
    def coordinates(self) -> Array:
        """(size, 1 + axes) positions, with the height first."""
        return self.coordinates_of(np.arange(self.size))


Place = Grid | Points | Columns


def are_alike(one: Place, other: Place) -> bool:
    if one is other:
        return True
    if isinstance(one, Points) and isinstance(other, Points):
        return one.sphere == other.sphere and np.array_equal(one.coordinates, other.coordinates)
    if isinstance(one, Columns) and isinstance(other, Columns):
        return (
            (one.logarithmic, one.by_column) == (other.logarithmic, other.by_column)
            and are_alike(one.horizontal, other.horizontal)
            and np.array_equal(one.levels, other.levels, equal_nan=True)
            and np.array_equal(np.asarray(one.present), np.asarray(other.present))
        )
    return one == other
