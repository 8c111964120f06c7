"""A variable with a vertical axis, as (levels, columns): which way is down, and level cuts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.io.cf.units import is_stated, kind_of
from pardas.io.results.reader import StoredVariable
from pardas.report.drawing import label


def places_on_map(stored: StoredVariable) -> tuple[str, str] | None:
    """The coordinates that run up and across, if the cells fill a plane."""
    varying = [name for name, at in {**stored.axes, **stored.positions}.items() if at.size > 1]
    for pair in (("lat", "lon"), ("y", "x")):
        if {*pair} <= {*varying}:
            return pair
    axes = [name for name in varying if name in stored.axes]
    return (axes[-2], axes[-1]) if len(axes) > 1 else None


def everywhere(stored: StoredVariable, name: str) -> Array:
    """A coordinate, in the variable's shape."""
    if name not in stored.positions:
        along = [-1 if axis == name else 1 for axis in stored.axes]
        return np.broadcast_to(stored.axes[name].reshape(along), stored.shape)
    at = stored.positions[name]
    # Of the two ways to count longitude, the one that does not tear the region apart.
    turns = [at, at % 360, (at + 180) % 360 - 180] if name == "lon" else [at]
    return min(turns, key=lambda turn: round(np.nanmax(turn) - np.nanmin(turn), 3))


def _steady_axes(stored: StoredVariable, names: Any) -> list[str]:
    """Those of several cells, along which none of these coordinates changes."""

    def changes(name: str, axis: int) -> bool:
        if name not in stored.positions:
            return name == list(stored.axes)[axis]
        at = stored.positions[name]
        return bool((np.fmax.reduce(at, axis) > np.fmin.reduce(at, axis)).any())

    return [
        name
        for axis, (name, at) in enumerate(stored.axes.items())
        if len(at) > 1 and not any(changes(one, axis) for one in names)
    ]


def _vertical_axis(stored: StoredVariable) -> str | None:
    horizontal = {"lat", "lon", "y", "x"} & {*stored.axes, *stored.positions}
    steady = _steady_axes(stored, horizontal)
    if "z" in stored.positions:
        level = _steady_axes(stored, ["z"])
        return next((name for name in steady if name not in level), None)
    named = [name for name in steady if name in ("z", "level")]
    return next(iter(named or steady[::-1] * bool(horizontal)), None)


@dataclass(frozen=True)
class Levels:
    stored: StoredVariable
    axis: str
    name: str  # "depth", "height" or "pressure", if that is known
    units: str
    z: Array  # (levels, 1) or (levels, columns), as they are drawn: depths are positive
    is_downward: bool
    is_guess: bool  # nothing says which way is up

    @staticmethod
    def of(stored: StoredVariable, field: Array, assumed: str = "") -> "Levels | None":
        """`field` is NaN in masked cells. `assumed` is "up" or "down", for levels that say none."""
        if (axis := _vertical_axis(stored)) is None:
            return None
        told = stored.vertical
        found = Levels(stored, axis, axis, "", stored.axes[axis][:, None], False, False)
        present = np.isfinite(found.by_level(field))
        if "z" in stored.positions:
            found = replace(
                found, z=np.where(present, found.by_level(stored.positions["z"]), np.nan)
            )
        positive = told.positive or _by_the_ground(found.z, present) or assumed
        found = replace(found, is_downward=positive == "down", is_guess=not positive)
        if told.counts_levels or not (axis == "z" or "z" in stored.positions):
            return replace(found, name=told.name or axis)
        found = replace(found, units=told.units * is_stated(told.units))
        if told.name == "pressure" or kind_of(told.units) == "pressure":
            return replace(found, name="pressure", is_downward=True, is_guess=False)
        if np.nanmedian(found.z) < 0:  # under the surface, whatever the file calls them
            return replace(found, name="depth", z=0 - found.z, is_downward=True, is_guess=False)
        return replace(found, name={"down": "depth", "up": "height"}.get(positive, "z"))

    @cached_property
    def _others(self) -> list[str]:
        """Further axes, such as kinds of plankton, of which the first item is drawn."""
        placing = {"lat", "lon", "y", "x"} & {*self.stored.axes, *self.stored.positions}
        return [at for at in _steady_axes(self.stored, placing) if placing and at != self.axis]

    @property
    def remark(self) -> str:
        return "".join(f", where {at} = {self.stored.axes[at][0]:g}" for at in self._others)

    @cached_property
    def plane(self) -> StoredVariable:
        """The columns, as a variable without levels."""
        axes = self.stored.axes
        axes = {key: at for key, at in axes.items() if key not in (self.axis, *self._others)}
        positions = {
            key: np.fmax.reduce(self.by_level(at)).reshape([len(line) for line in axes.values()])
            for key, at in self.stored.positions.items()
            if key != "z"
        }
        return replace(self.stored, axes=axes, positions=positions)

    def by_level(self, values: Array) -> Array:
        """Values in the variable's shape, as (levels, columns)."""
        index = tuple(0 if name in self._others else slice(None) for name in self.stored.axes)
        at = [name for name in self.stored.axes if name not in self._others].index(self.axis)
        return np.moveaxis(values[index], at, 0).reshape(len(self.stored.axes[self.axis]), -1)

    def locate(self, cells: Indices) -> tuple[Indices, Indices, Any]:
        """The levels and columns of those cells that are drawn, and which they are."""
        index = dict(zip(self.stored.axes, np.unravel_index(cells, self.stored.shape), strict=True))
        drawn = np.ones(len(cells), bool)
        for name in self._others:
            drawn &= index[name] == 0
        columns = np.zeros(len(cells), np.intp)
        for name, at in self.plane.axes.items():
            columns = columns * len(at) + index[name]
        return index[self.axis][drawn], columns[drawn], drawn

    @cached_property
    def standard(self) -> Array:
        """The levels of the tallest column, from the surface on."""
        extents = np.fmax.reduce(self.z) - np.fmin.reduce(self.z)
        tallest = self.z[:, np.argmax(np.nan_to_num(extents, nan=-1))]
        return np.unique(tallest[np.isfinite(tallest)])[:: -1 if self.is_air else 1]

    @property
    def is_air(self) -> bool:
        """Whether these are pressures that fall away from the surface."""
        return self.name == "pressure" and not self.units.lower().startswith(("db", "deci"))

    def band_of(self, z: Array) -> Indices:
        """The nearest of the standard levels."""
        rising = np.sort(self.standard)
        nearest = np.searchsorted((rising[1:] + rising[:-1]) / 2, z)
        return len(rising) - 1 - nearest if self.is_air else nearest

    def edges(self, z: Array) -> tuple[Array, Array]:
        """The lesser and the greater edge of cells, halfway to their neighbours in the column."""
        before, after = np.diff(z, axis=0, prepend=np.nan), np.diff(z, axis=0, append=np.nan)
        first = z - np.nan_to_num(np.where(np.isnan(before), after, before)) / 2
        second = z + np.nan_to_num(np.where(np.isnan(after), before, after)) / 2
        low, high = np.minimum(first, second), np.maximum(first, second)
        if self.name == "depth":  # the top cell reaches the surface, and no further
            is_top = (z == np.fmin.reduce(z)) & (z <= 2 * (high - low))
            low = np.where(is_top, np.minimum(z, 0), low)
        return np.maximum(low, z / 2) if self.is_air else low, high

    def reaches(self, z: float) -> bool:
        low, high = self.edges(self.z)
        return bool(((low <= z) & (z <= high)).any())

    def snapped(self, z: float) -> float:
        """Where a map is drawn: on a level, if those are flat."""
        return z if self.z.shape[1] > 1 else float(self.standard[self.band_of(np.array(z))])

    def cut(self, values: Array, z: float) -> Array:
        """In the plane's shape, interpolated in each column; NaN where a column ends before."""
        values = self.by_level(values)
        under, over = (np.where(self.z * side <= z * side, self.z, np.nan) for side in (1, -1))
        rows = [np.nan_to_num(abs(at - z), nan=np.inf).argmin(0)[None] for at in (under, over)]
        near, far = np.fmax.reduce(under), np.fmin.reduce(over)
        rows = [np.where(np.isnan(near), rows[1], rows[0]), np.where(np.isnan(far), *rows)]
        first, second = (np.take_along_axis(values, at, 0)[0] for at in rows)
        share = np.nan_to_num((z - near) / np.where(far > near, far - near, 1))
        low, high = self.edges(self.z)
        is_inside = (np.fmin.reduce(low) <= z) & (z <= np.fmax.reduce(high))
        found = first + share * self.stored.meaning.difference(second, first)
        return np.where(is_inside, found, np.nan).reshape(self.plane.shape)

    @property
    def title(self) -> str:
        return label(self.name + f" ({self.units})" * bool(self.units))

    def words(self, z: float) -> str:
        size = f"{z:,.0f}" if 1000 <= abs(z) < 1e9 else f"{z:.4g}"
        return f"{size} {self.units}" if self.units else f"{self.name} = {size}"


def _by_the_ground(z: Array, present: Any) -> str:
    """The sea floor or the terrain lies at the end where the columns differ."""
    z = np.where(present, z, np.nan)
    ends = (np.fmin.reduce(z), np.fmax.reduce(z))
    low, high = (np.fmax.reduce(end) - np.fmin.reduce(end) for end in ends)
    return "down" if high > 2 * low else "up" if low > 2 * high else ""
