"""Where a variable's cells are, as the first member's file and the mesh say."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardas.arrays import Array, Indices
from pardas.io.cf.coordinates import (
    measure_of,
    named_in,
    read_coordinate,
    role_of_name,
    stated_role,
)
from pardas.io.cf.meshes import centres, faces_around, topology_of, triangles_of
from pardas.io.members.heights import Heights, heights_of, level_axis
from pardas.io.members.surroundings import Coordinate, Found, Surroundings

_FAMILIES = (("lat", "lon"), ("y", "x"))
# What NEMO's mesh and MPAS on a plane call them. Neither gives attributes.
_MODELS_NAMES = {
    "lat": ("gphit",),
    "lon": ("glamt",),
    "y": ("yCell", "yEdge", "yVertex"),
    "x": ("xCell", "xEdge", "xVertex"),
}


class Placing(NamedTuple):
    coordinates: dict[str, Coordinate]  # by "lat", "lon", "z", "y" and "x"
    heights: Heights | None  # in place of "z", where members may differ in it
    triangles: Indices | None
    lacks_mesh: bool  # its file points to coordinates that are not there, or all 0


def placing_of(around: Surroundings) -> Placing:
    found: dict[str, Found] = {}
    is_blank = False
    for family in _FAMILIES:
        own = {role: one for role in family if (one := _horizontal(around, role, bool(found)))}
        values = [around.read(one, role) for role, one in own.items()]
        # Models on a plane leave their latitudes and longitudes at 0.
        if len(own) < 2 or any(one.any() or one.size == 1 for one in values):
            found |= own
        else:
            is_blank = True
    coordinates = {role: _coordinate(around, role, one) for role, one in found.items()}
    coordinates = coordinates or _face_centres(around)
    horizontal = {at for one in coordinates.values() for at in one.along}
    levels = level_axis(around, horizontal)
    if levels:
        coordinates["z"] = _counting(_coordinate(around, "z", levels))
    heights = heights_of(around, horizontal, levels, coordinates.get("z"))
    nodes, faces = found.get("lat") or found.get("y"), None
    # The triangles of MPAS on a plane may wrap around it.
    if nodes and len(horizontal) == 1 and nodes.array.short_name != "yCell":
        faces = faces_around(nodes.array, around.arrays)
    variable = around.cut.variable
    expects = variable.text("mesh") or {"nCells", "nEdges", "nod2"} & {*variable.dimensions}
    lacks_mesh = bool(expects or is_blank) and not horizontal
    return Placing(coordinates, heights, None if faces is None else triangles_of(faces), lacks_mesh)


def _horizontal(around: Surroundings, role: str, is_placed: bool) -> Found | None:
    """On a curvilinear grid, the axes' own values are only nominal."""
    own = around.pick(role, lambda one, is_linked: is_linked and len(around.along(one)) > 1)
    own = own or around.pick(role, lambda *_: True)
    if own and len(around.along(own)) > 1:
        return own
    wider = around.pick(role, lambda one, _: len(around.along(one)) > 1, in_mesh=True)
    if wider and (not own or role in ("lat", "lon")):
        return wider
    if best := own or (None if is_placed else around.pick(role, lambda *_: True, in_mesh=True)):
        return best
    named = (around.fit(around.lookup(name)) for name in _MODELS_NAMES[role] if not is_placed)
    return next(filter(None, named), None)


def _coordinate(around: Surroundings, role: str, found: Found) -> Coordinate:
    values, along = around.read(found, role), around.along(found)
    edges = _edges(around, role, found, values.ravel()) if len(along) == 1 else None
    return Coordinate(along, values, measure_of(role, found.array), found.link, edges)


def _counting(levels: Coordinate) -> Coordinate:
    """Levels 1, 2, 3 without units are numbers, unless their name says that they are lengths."""
    values, measure = np.sort(levels.values.ravel()), levels.measure
    is_run = values[0] in (0, 1) and (np.diff(values) == 1).all()
    if is_run and not measure.units and "lev" in measure.name.lower():
        return levels._replace(measure=replace(measure, counts_levels=True))
    return levels


def _edges(
    around: Surroundings, role: str, found: Found, line: Array
) -> tuple[float, float] | None:
    array = found.array
    bounds = named_in(array, array.text("bounds"), around.mesh if found.in_mesh else around.own)
    if bounds is None or bounds.shape != (len(line), 2):
        return None
    # Bounds have their coordinate's units.
    sides = read_coordinate(
        role, replace(bounds, attributes={**bounds.attributes, "units": array.text("units")})
    )
    sides = sides[[0, -1]] - line[[0, -1], None]
    if role == "lon" and len(line) > 1:
        sides, line = (sides + 180) % 360 - 180, np.unwrap(line, period=360)
    if not np.isfinite(sides).all():
        return None
    first, last = np.sort(sides)[:, :: 1 if line[-1] >= line[0] else -1]
    return float(line[0] + first[0]), float(line[-1] + last[1])


def _face_centres(around: Surroundings) -> dict[str, Coordinate]:
    """For values on faces, in a mesh that places only its nodes."""
    variable, arrays = around.cut.variable, around.arrays
    topology = topology_of(variable, arrays)
    if topology is None or variable.text("location") not in ("face", ""):
        return {}
    names = topology.text("node_coordinates").split()
    nodes = [array for name in names if (array := named_in(topology, name, arrays))]
    roles = {stated_role(array) or role_of_name(array.short_name): array for array in nodes}
    faces = faces_around(nodes[0], arrays) if nodes else None
    shape = [variable.shape[at] for at in around.cut.free]
    if faces is None or shape.count(len(faces)) != 1:
        return {}
    for family in _FAMILIES:
        if {*family} <= roles.keys():
            first, second = (read_coordinate(role, roles[role]) for role in family)
            along, form = (shape.index(len(faces)),), [n if n == len(faces) else 1 for n in shape]
            pair = zip(family, centres(faces, first, second, "lat" in family), strict=True)
            return {
                role: Coordinate(along, values.reshape(form), measure_of(role, roles[role]))
                for role, values in pair
            }
    return {}
