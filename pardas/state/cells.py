"""A variable's values as files have them: on named axes, with cells that may be masked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.state.places import Columns, Grid, Place, Points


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
    # The coordinates that the variable's place uses, in its order.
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

    @staticmethod
    def of(place: Place) -> "Cells":
        if isinstance(place, Grid):
            names = axis_names(len(place.shape))
            sides = list(zip(names, place.shape, place.spacing, place.periodic, strict=True))
            axes = {name: np.arange(length, dtype=float) * step for name, length, step, _ in sides}
            periods = {name: length * step for name, length, step, wraps in sides if wraps}
            return Cells(axes, {}, names, periods)
        if isinstance(place, Columns):
            return Cells.of(Points(place.coordinates))
        names = ("lat", "lon") if place.sphere else axis_names(place.coordinates.shape[1])
        positions = dict(zip(names, place.coordinates.T, strict=True))
        return Cells({"point": np.arange(place.size, dtype=float)}, positions, names)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes.values())

    @cached_property
    def entries(self) -> Indices:
        """Each cell's entry, counted from the variable's first; −1 where it is masked."""
        kept = np.ones(self.shape, bool) if self.masked is None else ~self.masked
        return np.where(kept, np.cumsum(kept).reshape(self.shape) - 1, -1)

    def lies_like(self, other: "Cells") -> bool:
        mine, theirs = ({**cells.axes, **cells.positions} for cells in (self, other))
        same = (np.array_equal(mine[name], theirs[name], equal_nan=True) for name in mine)
        return list(mine) == list(theirs) and all(same)

    def unpack(self, values: Array) -> Array:
        """(m, entries) values as (m, *shape), with NaN in masked cells."""
        if self.masked is None:
            return values.reshape(len(values), *self.shape)
        cells = np.full((len(values), *self.shape), np.nan)
        cells[:, ~self.masked] = values
        return cells


def axis_names(axes: int) -> tuple[str, ...]:
    """The last axis is x, as in netCDF files and images."""
    return ("z", "y", "x")[-axes:] if axes <= 3 else tuple(f"axis{axis}" for axis in range(axes))
