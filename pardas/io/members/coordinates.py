"""Which of a file's arrays say where a variable's cells are."""

import posixpath
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.angles import WEST_OR_SOUTH
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import Stored

_UNITS = {"lat": r"degrees?[_ ]?n(orth)?", "lon": r"degrees?[_ ]?e(ast)?"}
_STANDARD_NAMES = {
    "latitude": "lat",
    "longitude": "lon",
    "depth": "z",
    "projection_y_coordinate": "y",
    "projection_x_coordinate": "x",
    "grid_latitude": "y",
    "grid_longitude": "x",
}
_NAMES = {
    "lat": r"(nav_|x|grid_)?lat(itude)?s?(_(rho|psi|[tuv]))?",
    "lon": r"(nav_|x|grid_)?lon(g|gitude)?s?(_(rho|psi|[tuv]))?",
    "z": r"z|depth[tuvw]?|lev|level|height|altitude",
    "y": r"y",
    "x": r"x",
}


class Coordinate(NamedTuple):
    along: tuple[int, ...]  # the axes of one member on which it varies, in rising order
    values: Array


def role_of_name(name: str) -> str | None:
    return next((role for role, form in _NAMES.items() if re.fullmatch(form, name.lower())), None)


def _role(array: Stored) -> str | None:
    if role := _STANDARD_NAMES.get(array.text("standard_name")):
        return role
    for role, form in _UNITS.items():
        if re.fullmatch(form, array.text("units").lower()):
            return role
    by_axis = {"X": "x", "Y": "y", "Z": "z"}.get(array.text("axis").upper())
    return role_of_name(array.short_name) or by_axis or ("z" if array.text("positive") else None)


def _axes_in(variable: Stored, array: Stored, member_axis: int | None) -> list[int] | None:
    """The variable's axis for each of the array's: by name or, where there is none, by length."""
    own = variable.dimensions
    if all(own) or (all(array.dimensions) and {*array.dimensions} <= {*own}):
        if not {*array.dimensions} <= {*own}:
            return None
        axes = [own.index(name) for name in array.dimensions]
        return axes if array.shape == tuple(variable.shape[at] for at in axes) else None
    free, count = [at for at in range(len(own)) if at != member_axis], len(array.shape)
    runs = [free[at : at + count] for at in range(len(free) - count + 1)]
    runs = [run for run in runs if array.shape == tuple(variable.shape[at] for at in run)]
    return runs[0] if len(runs) == 1 else None


def coordinates_of(
    variable: Stored, arrays: Mapping[str, Stored], member_axis: int | None
) -> dict[str, Coordinate]:
    """By "lat", "lon", "z", "y" and "x", as far as the file gives them."""
    declared = {*map(posixpath.basename, variable.text("coordinates").split())}
    declared |= {*variable.dimensions}
    found: dict[str, list[tuple[Stored, list[int]]]] = {}
    for array in arrays.values():
        group, role = posixpath.dirname(array.name), _role(array)
        in_scope = not group or variable.name.startswith(f"{group}/")
        if role is None or array is variable or not in_scope:
            continue
        axes = _axes_in(variable, array, member_axis)
        if axes is None or not {*axes} - {member_axis}:
            continue
        # A sea floor's "depth", or an "x" for each member, is data.
        is_data = (role == "z" and len(axes) > 1) or member_axis in axes
        if array.short_name in declared or not is_data:
            found.setdefault(role, []).append((array, axes))
    coordinates = {}
    for role, choices in found.items():
        best = [item for item in choices if item[0].short_name in declared] or choices
        best = [item for item in best if role_of_name(item[0].short_name) == role] or best
        if len(best) == 1:
            coordinates[role] = _read(role, *best[0], member_axis)
        elif role in _UNITS:
            raise InputError(
                f"both {best[0][0].name!r} and {best[1][0].name!r} may be the {role} of "
                f"{variable.name!r}; name one in its attribute 'coordinates'"
            )
    return coordinates


def _read(role: str, array: Stored, axes: list[int], member_axis: int | None) -> Coordinate:
    index = tuple(0 if at == member_axis else slice(None) for at in axes)
    values = Encoding(array).decode(array.data[index])
    if role in _UNITS and array.text("units").lower().startswith("rad"):
        values = np.degrees(values)
    if role in _UNITS and re.fullmatch(WEST_OR_SOUTH, array.text("units").lower()):
        values = -values
    if member_axis is not None:
        axes = [at - (at > member_axis) for at in axes if at != member_axis]
    return Coordinate(tuple(sorted(axes)), values.transpose(np.argsort(axes)))
