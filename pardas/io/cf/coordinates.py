"""Which of a file's arrays say where and when a variable's values are, and in what units."""

import posixpath
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.angles import WEST_OR_SOUTH
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import Stored
from pardas.io.cf.times import counts_from_date
from pardas.io.cf.units import conversion, kind_of
from pardas.state.cells import Measure

# Plain "degrees" are not degrees south.
_DEGREES = {
    "lat": r"degrees?([_ ]?(n|north|south)|[_ ]s)",
    "lon": r"degrees?[_ ]?[ew](ast|est)?",
}
_DOWNWARD = r"depth\w*|(sea_water_|air_)?pres(sure)?(_adjusted)?|plev"
_UPWARD = r"height\w*|altitude|geopotential_height"
_STANDARD_NAMES = {
    "time": "time",
    "latitude": "lat",
    "longitude": "lon",
    "depth|height|altitude|model_level_number|(atmosphere|ocean)_\\w+_coordinate\\w*": "z",
    "projection_y(_angular)?_coordinate|grid_latitude": "y",
    "projection_x(_angular)?_coordinate|grid_longitude": "x",
}
_AXES = {"T": "time", "X": "x", "Y": "y", "Z": "z"}
_NAMES = {
    "time": r"time",
    "lat": r"(nav_|x|grid_)?lat(itude)?s?(_(rho|psi|[tuvm])|cell|edge|vertex)?",
    "lon": r"(nav_|x|grid_)?lon(g|gitude)?s?(_(rho|psi|[tuvm])|cell|edge|vertex)?",
    "z": r"z|depth[tuvw]?|p?lev|level|height|altitude",
    "y": r"y",
    "x": r"x",
}


def role_of_name(name: str) -> str | None:
    return _matching(name.lower(), {form: role for role, form in _NAMES.items()})


def _matching(text: str, roles: Mapping[str, str]) -> str | None:
    return next((role for form, role in roles.items() if re.fullmatch(form, text)), None)


def stated_role(array: Stored) -> str | None:
    """ "time", "lat", "lon", "z", "y" or "x", by the array's attributes alone."""
    units = array.text("units").lower()
    return (
        _matching(array.text("standard_name"), _STANDARD_NAMES)
        or _matching(units, {form: role for role, form in _DEGREES.items()})
        or ("time" if counts_from_date(units) else None)
        or (role_of_name(array.short_name) if array.text("axis") else None)
        or _AXES.get(array.text("axis").upper())
        or ("z" if array.text("positive") else None)
    )


def named_in(variable: Stored, name: str, arrays: Mapping[str, Stored]) -> Stored | None:
    """What an attribute refers to: by a path, or in the variable's group or the nearest above."""
    group = posixpath.dirname(variable.name)
    while (path := posixpath.normpath(posixpath.join("/", group, name))[1:]) not in arrays:
        if not group:
            return None
        group = posixpath.dirname(group)
    return arrays[path]


def coordinates_of(
    variable: Stored,
    arrays: Mapping[str, Stored],
    fits: Callable[[Stored, str, bool], bool],
    likely_role: Callable[[Stored], str | None] = lambda array: role_of_name(array.short_name),
) -> dict[str, Stored]:
    """By role. `fits(array, role, is_linked)` says whether an array's dimensions suit.

    An array is linked if it is a dimension's own, or the attribute `coordinates` names it.
    """
    names = [*variable.text("coordinates").split(), *filter(None, variable.dimensions)]
    linked = {array for name in names if (array := named_in(variable, name, arrays))}
    found: dict[str, list[Stored]] = {}
    for array in arrays.values():
        role = stated_role(array) or likely_role(array)
        if role and array is not variable and fits(array, role, array in linked):
            found.setdefault(role, []).append(array)
    return {role: _best(variable, role, choices, linked) for role, choices in found.items()}


def _best(variable: Stored, role: str, choices: list[Stored], linked: set[Stored]) -> Stored:
    def merit(array: Stored) -> tuple[bool, ...]:
        is_near = variable.name.startswith(posixpath.dirname(array.name))
        is_standard = _matching(array.text("standard_name"), _STANDARD_NAMES) == role
        is_named = role_of_name(array.short_name) == role
        return array in linked, is_near, stated_role(array) == role, is_named, is_standard

    first, *others = sorted(choices, key=merit, reverse=True)
    if others and merit(others[0]) == merit(first):
        raise InputError(
            f"both {first.name!r} and {others[0].name!r} may be the {role} of "
            f"{variable.name!r}; name one in its attribute 'coordinates'"
        )
    return first


def measure_of(role: str, array: Stored) -> Measure:
    """Of the values that `read_coordinate` gives."""
    if role in _DEGREES:
        return Measure(array.name, "degree")
    units, standard = array.text("units"), array.text("standard_name")
    if role != "z":
        return Measure(array.name, units)
    positive = (
        array.text("positive").lower() or direction_of(standard) or direction_of(array.short_name)
    )
    counts = re.fullmatch(r"1|levels?|layers?|(sigma|model)_level", units.lower()) is not None
    is_parametric = standard.endswith("level_number") or "_coordinate" in standard
    return Measure(array.name, units, positive, counts or is_parametric)


def direction_of(name: str) -> str:
    """The way in which a quantity of this name grows, if the name says."""
    return _matching(name.lower(), {_DOWNWARD: "down", _UPWARD: "up"}) or ""


def read_coordinate(role: str, array: Stored, index: Any = ...) -> Array:
    """Unpacked, with NaN where it is missing, and angles in degrees north and east."""
    values, units = Encoding(array).decode(array.data[index]), array.text("units").lower()
    if role not in _DEGREES:
        return values
    # MPAS's meshes often leave their radians unstated.
    is_mpas = not units and re.fullmatch(r"l(at|on)(Cell|Edge|Vertex)", array.short_name)
    if is_mpas and not (abs(values) > (1.6 if role == "lat" else 6.3)).any():
        units = "rad"
    if units in ("rad", "radian", "radians"):
        return np.degrees(values)
    if re.fullmatch(WEST_OR_SOUTH, units):
        return -values
    if units.startswith("deg") or not (kind := kind_of(units)):
        return values
    if kind != "angle":
        raise InputError(f"{array.name!r} must be an angle, but its units are {units!r}")
    return conversion(units, "degree")(values)
