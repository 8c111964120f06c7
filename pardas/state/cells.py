"""A variable's values as files have them: on named axes, with cells that may be masked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.state.places import Columns, Grid, Place


@dataclass(frozen=True)
class Measure:
    """What a coordinate's numbers mean, as far as its file says."""

    name: str = ""  # in the file
    units: str = ""
    positive: str = ""  # "up" or "down", for a vertical one
    counts_levels: bool = False  # it numbers a model's levels, or is a share of the depth


@dataclass(frozen=True, eq=False)
class Cells:
    """Coordinates that place the cells are named "lat", "lon", "z", "y" or "x".

    An estimated parameter has no axes.
    """

    # Each dimension's values, in order; those that place cells rise or fall strictly.
    axes: Mapping[str, Array]
    # Coordinates that belong to no one axis, in the cells' shape.
    positions: Mapping[str, Array] = field(default_factory=dict)
    # The coordinates that the variable's place uses, in its order; of columns, the horizontal ones.
    placed_by: tuple[str, ...] = ()
    # The length after which an axis wraps around, for those that do.
    periods: Mapping[str, float] = field(default_factory=dict)
    # True where a cell has no entry in the state; None if all have one.
    masked: NDArray[np.bool_] | None = None
    # Of the axes and positions, by their names.
    measures: Mapping[str, Measure] = field(default_factory=dict)
    # The outer edges of an axis's first and last cells, where a file gives them.
    edges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # A mesh's (t, 3) corners along the axis on which its positions vary, if they are known.
    # With t = 0 nothing is interpolated among positions: stations go to the nearest cell.
    triangles: Indices | None = None
    # What turns "z" into the heights of the variable's columns, which share one measure.
    height_scale: float = 1.0

    @staticmethod
    def of(place: Place) -> "Cells":
        if isinstance(place, Grid):
            names = axis_names(len(place.shape))
            sides = list(zip(names, place.shape, place.spacing, place.periodic, strict=True))
            axes = {name: np.arange(length, dtype=float) * step for name, length, step, _ in sides}
            periods = {name: length * step for name, length, step, wraps in sides if wraps}
            return Cells(axes, {}, names, periods)
        if isinstance(place, Columns):
            return _in_columns(place)
        names = ("lat", "lon") if place.sphere else axis_names(place.coordinates.shape[1])
        positions = dict(zip(names, place.coordinates.T, strict=True))
        return Cells({"point": np.arange(place.size, dtype=float)}, positions, names)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes.values())

    @property
    def entries(self) -> Indices:
        """Each cell's entry, counted from the variable's first; −1 where it is masked."""
        if self.masked is None:
            return np.arange(math.prod(self.shape)).reshape(self.shape)
        return _numbered(self.masked).astype(np.intp).reshape(self.shape)

    def entries_at(self, offsets: Indices) -> Indices:
        """Of some cells, which are counted in C order."""
        return offsets if self.masked is None else self._numbers[offsets].astype(np.intp)

    @cached_property
    def _numbers(self) -> NDArray[np.signedinteger[Any]]:
        assert self.masked is not None
        return _numbered(self.masked)

    def coordinate(self, name: str) -> Array:
        """An axis or a position, with a length of 1 along each dimension that repeats it."""
        if name not in self.positions:
            return self.axes[name].reshape([-1 if axis == name else 1 for axis in self.axes])
        values = self.positions[name]
        return values[tuple(slice(None if step else 1) for step in values.strides)]

    def spanned(self, names: Sequence[str]) -> list[int]:
        """The dimensions along which any of these coordinates varies."""
        each = [self.coordinate(name) for name in names]
        return [at for at in range(len(self.shape)) if any(_varies(one, at) for one in each)]

    def lies_like(self, other: "Cells") -> bool:
        names = [*self.axes, *self.positions]
        if names != [*other.axes, *other.positions] or self.shape != other.shape:
            return False
        pairs = (np.broadcast_arrays(self.coordinate(at), other.coordinate(at)) for at in names)
        return self is other or all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    def unpack(self, values: Array) -> Array:
        """(m, entries) values as (m, *shape), with NaN in masked cells."""
        if self.masked is None:
            return values.reshape(len(values), *self.shape)
        cells = np.full((len(values), *self.shape), np.nan)
        cells[:, ~self.masked] = values
        return cells


def _numbered(masked: NDArray[np.bool_]) -> NDArray[np.signedinteger[Any]]:
    kept = ~masked.ravel()
    numbers = np.cumsum(kept, dtype=np.min_scalar_type(-kept.size - 1))
    numbers *= kept
    numbers -= 1
    return numbers


def _varies(values: Array, axis: int) -> bool:
    if values.shape[axis] == 1:
        return False
    return bool((np.fmax.reduce(values, axis) > np.fmin.reduce(values, axis)).any())


def _in_columns(columns: Columns) -> Cells:
    """Levels that neither rise nor fall are only numbered, as nothing lies between them."""
    flat, levels = Cells.of(columns.horizontal), columns.levels
    shape = (len(levels), *flat.shape)
    # The name "z" is the levels'.
    name = {own: "axis0" if own == "z" else own for own in (*flat.axes, *flat.positions)}
    positions = {name[own]: np.broadcast_to(at, shape) for own, at in flat.positions.items()}
    known = levels
    if levels.ndim == 2 and columns.present is not None:
        known = np.where(columns.present, levels, np.nan)
    steps = np.diff(known, axis=0)
    is_ordered = not ((steps <= 0).any(axis=0) & (steps >= 0).any(axis=0)).any()
    axes = {"level": np.arange(len(levels), dtype=float)}
    if is_ordered and levels.ndim == 1 and np.isfinite(levels).all():
        axes = {"z": levels}
    elif is_ordered:
        positions["z"] = np.broadcast_to(
            levels.reshape(shape if levels.ndim == 2 else (-1, *[1] * len(flat.shape))), shape
        )
    # Levels under 0 are heights, so a table's depths change their sign.
    measure = Measure("z", positive="up" * bool(np.nanmax(known) <= 0 > np.nanmin(known)))
    return Cells(
        axes | {name[own]: at for own, at in flat.axes.items()},
        positions,
        tuple(name[own] for own in flat.placed_by),
        {name[own]: period for own, period in flat.periods.items()},
        None if columns.present is None else ~columns.present.reshape(shape),
        {"z": Measure("pressure", positive="down") if columns.logarithmic else measure},
    )


def axis_names(axes: int) -> tuple[str, ...]:
    """The last axis is x, as in netCDF files and images."""
    return ("z", "y", "x")[-axes:] if axes <= 3 else tuple(f"axis{axis}" for axis in range(axes))
