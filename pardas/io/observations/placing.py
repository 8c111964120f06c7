"""Which arrays say when and where an observed variable's samples are.

CF's rules find the candidates. A file of observations also holds data that only look like
coordinates, so an array that the variable does not link to must bear scrutiny.
"""

import re
from collections.abc import Collection

import numpy as np

from pardas.errors import InputError
from pardas.io.cf.coordinates import coordinates_of, named_in, role_of_name, stated_role
from pardas.io.cf.files import Stored
from pardas.io.cf.units import is_stated, kind_of
from pardas.io.observations.layout import Layout, is_link
from pardas.io.tables.names import names_time, role_of
from pardas.io.tables.roles import COORDINATES

_PRESSURE = r"(air_|sea_water_)?pres(sure)?(_adjusted)?"
_NOT_THE_SAMPLE = re.compile(
    r"bottom|floor|bathy|snow|wave|mixed|cloud|surface height|water (level|depth)|stage|gauge|"
    r"orography|terrain|satellite|spacecraft",
    re.I,
)


def likely_role(array: Stored) -> str | None:
    """Of an array that states none: by the names of CF's files, and those of a long table."""
    name, units = array.short_name.lower(), array.text("units").lower()
    if names_time(name) or array.dimensions == (array.short_name,) == ("t",):
        return "time"
    # In the sea, pressure stands for depth; in the air it is data, but for IODA's metadata.
    if array.name.startswith("MetaData/"):
        if re.fullmatch(rf"{_PRESSURE}|depth\w*", name):
            return "z"
    elif re.fullmatch(_PRESSURE, name) or array.text("standard_name") == "sea_water_pressure":
        is_own_axis = array.dimensions == (array.short_name,)
        return "z" if is_own_axis or re.fullmatch("db|dbars?|decibars?", units) else None
    in_table = role_of(name)
    return role_of_name(name) or (in_table if in_table in COORDINATES else None)


def may_place(array: Stored) -> bool:
    """Whether it could be a coordinate of a variable that does not link to it."""
    stated = stated_role(array)
    role = stated or likely_role(array)
    if role != "z":
        return bool(stated or (role and (role == "time" or not array.text("standard_name"))))
    units, name = array.text("units"), array.short_name.lower()
    kind = kind_of(units)
    if array.text("axis"):
        return True
    if kind not in ("", "length", "pressure", "number"):  # a flux may be positive down too
        return False
    standard, words = array.text("standard_name"), array.text("long_name")
    if standard:
        return (
            re.fullmatch(rf"depth|height|altitude|{_PRESSURE}|.*_coordinate", standard) is not None
        )
    if _NOT_THE_SAMPLE.search(words):
        return False
    if stated or name not in ("lev", "level") or kind == "pressure":
        return True
    return not (is_stated(units) or words or array.is_text) and _are_whole(array)


def _are_whole(array: Stored) -> bool:
    first = np.asarray(array.data[tuple(slice(100) for _ in array.shape)])
    return not (first % 1 > 0).any()


def time_of(layout: Layout, observed: Collection[str]) -> Stored | None:
    # A forecast's reference time is no candidate beside the time that it is valid for.
    is_settled = any(array.text("standard_name") == "time" for array in layout.fitting.values())

    def fits(array: Stored, role: str, is_linked: bool) -> bool:
        is_other = is_settled and array.text("standard_name") not in ("", "time")
        return role == "time" and not is_other and _suits(layout, array, is_linked, observed)

    try:
        return coordinates_of(layout.variable, layout.arrays, fits, likely_role).get("time")
    except InputError as error:
        raise InputError(f"{error}, or in observations.time_column") from None


def places_of(
    layout: Layout, timed: set[str], observed: Collection[str], indexes_outputs: bool
) -> dict[str, Stored]:
    """By "lat", "lon", "z", "y", "x", or else "index". The time varies along `timed`."""
    variable, linked = layout.variable, set()

    def fits(array: Stored, role: str, is_linked: bool) -> bool:
        if is_linked:
            linked.add(array)
        elif _plain_twin(array, layout) or (role == "z" and _is_field(array, layout)):
            return False
        return role != "time" and not array.is_text and _suits(layout, array, is_linked, observed)

    found = coordinates_of(variable, layout.arrays, fits, likely_role)
    if variable.short_name.upper().endswith("_ADJUSTED"):
        suffix = variable.short_name[-len("_ADJUSTED") :]
        found = {
            role: array if array in linked else layout.fitting.get(array.name + suffix, array)
            for role, array in found.items()
        }
    globe = [found[role] for role in ("lat", "lon") if role in found]
    if linked.isdisjoint(globe) and _is_platform(layout, found, timed):
        found = {role: array for role, array in found.items() if array not in globe}
    index = column_of(layout, "index")
    if index and (indexes_outputs or not found):
        return {**found, "index": index}
    # A table that went through pandas and xarray has its row numbers as such a dimension.
    if index and index.short_name not in variable.dimensions:
        raise InputError("it has both an index and coordinates; keep one of the two")
    return found


def column_of(layout: Layout, role: str) -> Stored | None:
    """The array that a long table would have as its column "index" or "variable"."""
    found = [
        array
        for array in layout.fitting.values()
        if role_of(array.short_name) == role and not is_link(array)
    ]
    best = [array for array in found if array.short_name == role] or found
    if len(best) > 1:
        raise InputError(f"both {best[0].name!r} and {best[1].name!r} may be its {role}")
    return best[0] if best else None


def unplaced(layout: Layout, placed: Collection[Stored], timed: set[str]) -> set[str]:
    """The dimensions along which neither the time nor these vary."""
    return layout.along(layout.variable).difference(timed, *map(layout.along, placed))


def _suits(layout: Layout, array: Stored, is_linked: bool, observed: Collection[str]) -> bool:
    if array.name not in layout.fitting or is_link(array):
        return False
    # IODA's other groups repeat the names of the observed variables.
    group = array.name.rpartition("/")[0]
    if layout.variable.name.startswith("ObsValue/") and group not in ("", "MetaData"):
        return False
    return is_linked or (may_place(array) and (array.name not in observed or _is_axis(array)))


def _is_axis(array: Stored) -> bool:
    return bool(array.text("axis")) or array.text("units").lower().startswith(("db", "decibar"))


def _plain_twin(array: Stored, layout: Layout) -> bool:
    """Argo has PRES beside PRES_ADJUSTED, and the observed variable's name chooses."""
    return re.sub("_adjusted$", "", array.name, flags=re.I) in layout.fitting.keys() - {array.name}


def _is_field(array: Stored, layout: Layout) -> bool:
    """Like the terrain under a grid: it varies along two of the grid's horizontal axes."""
    axes = (named_in(array, name, layout.arrays) for name in array.dimensions)
    roles = {stated_role(axis) or likely_role(axis) for axis in axes if axis}
    return not array.text("axis") and (roles >= {"lat", "lon"} or roles >= {"x", "y"})


def _is_platform(layout: Layout, found: dict[str, Stored], timed: set[str]) -> bool:
    """Whether the latitude and longitude are one point for a whole image."""
    others = {role: array for role, array in found.items() if role not in ("x", "y")}
    left = unplaced(layout, others.values(), timed)
    has_axes = any(layout.along(found[role]) & left for role in ("x", "y") if role in found)
    is_named = all(likely_role(found[role]) for role in ("lat", "lon") if role in found)
    return bool(left) and (has_axes or len(left) > 1 or not is_named)
