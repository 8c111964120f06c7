"""A state's variables as users' files have them: on named axes, with cells that may be masked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pardas.arrays import Array, Indices
from pardas.state.places import Grid, Space, Variable, variables


@dataclass(frozen=True, eq=False)
class Cells:
    """One variable. Coordinates that place it are named "lat", "lon", "z", "y" or "x".

    An estimated parameter has no axes.
    """

    name: str
    # The state entry of each cell, in the variable's shape; −1 where it is masked.
    entries: Indices
    # Each dimension's values, in order; those that place cells rise or fall strictly.
    axes: Mapping[str, Array]
    # Coordinates that belong to no one axis, in the variable's shape.
    positions: Mapping[str, Array] = field(default_factory=dict)
    # The coordinates that the ensemble's space uses, in its order.
    placed_by: tuple[str, ...] = ()
    # The length after which an axis wraps around, for those that do.
    periods: Mapping[str, float] = field(default_factory=dict)

    def lies_like(self, other: "Cells") -> bool:
        mine, theirs = ({**cells.axes, **cells.positions} for cells in (self, other))
        same = (np.array_equal(mine[name], theirs[name], equal_nan=True) for name in mine)
        return list(mine) == list(theirs) and all(same)

    @cached_property
    def _run(self) -> slice | None:
        flat = self.entries.reshape(-1)
        is_run = flat[0] >= 0 and bool((np.diff(flat) == 1).all())
        return slice(int(flat[0]), int(flat[-1]) + 1) if is_run else None

    def unpack(self, states: Array) -> Array:
        """This variable of (m, n) states, as (m, *shape) with NaN in masked cells."""
        if self._run is not None:
            return states[:, self._run].reshape(len(states), *self.entries.shape)
        values = np.take(states, self.entries, axis=1)
        values[:, self.entries < 0] = np.nan
        return values


Domain = Sequence[Cells]


def cell_numbers(domain: Domain) -> Indices:
    """For each state entry, its place among all cells: variable after variable, in C order."""
    entries = np.concatenate([cells.entries.reshape(-1) for cells in domain])
    numbers = np.empty(entries.max() + 1, np.intp)
    numbers[entries[entries >= 0]] = np.flatnonzero(entries >= 0)
    return numbers


def domain_of(space: Space | None, width: int) -> Domain:
    return [_cells(variable) for variable in variables(space, width)]


def _cells(variable: Variable) -> Cells:
    space = variable.space
    entries = np.arange(variable.entries.start, variable.entries.stop).reshape(space.shape)
    if isinstance(space, Grid):
        names = axis_names(len(space.shape))
        sides = list(zip(names, space.shape, space.spacing, space.periodic, strict=True))
        axes = {name: np.arange(length, dtype=np.float64) * step for name, length, step, _ in sides}
        periods = {name: length * step for name, length, step, wraps in sides if wraps}
        return Cells(variable.name, entries, axes, {}, names, periods)
    names = ("lat", "lon") if space.sphere else axis_names(space.coordinates.shape[1])
    positions = dict(zip(names, space.coordinates.T, strict=True))
    return Cells(
        variable.name, entries, {"point": np.arange(space.size, dtype=float)}, positions, names
    )


def axis_names(axes: int) -> tuple[str, ...]:
    """The last axis is x, as in netCDF files and images."""
    return ("z", "y", "x")[-axes:] if axes <= 3 else tuple(f"axis{axis}" for axis in range(axes))
