"""Unstructured meshes, as UGRID, MPAS, FESOM and FVCOM describe them."""

from collections.abc import Mapping

import numpy as np

from pardas.arrays import Array, Indices
from pardas.errors import InputError
from pardas.io.cf.coordinates import named_in
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import Stored


def _topologies(arrays: Mapping[str, Stored]) -> list[Stored]:
    return [array for array in arrays.values() if array.text("cf_role") == "mesh_topology"]


def topology_of(variable: Stored, arrays: Mapping[str, Stored]) -> Stored | None:
    named = named_in(variable, variable.text("mesh"), arrays) if variable.text("mesh") else None
    return named or next(iter(only), None) if len(only := _topologies(arrays)) == 1 else named


def mesh_coordinates(variable: Stored, arrays: Mapping[str, Stored]) -> str:
    """The names of the coordinates that UGRID gives a variable through its mesh."""
    topology = topology_of(variable, arrays)
    return topology.text(f"{variable.text('location')}_coordinates") if topology else ""


def faces_around(nodes: Stored, arrays: Mapping[str, Stored]) -> Indices | None:
    """(faces, corners) places in the coordinate `nodes`, from 0; −1 pads the smaller faces."""
    for topology in _topologies(arrays):
        named = [named_in(topology, n, arrays) for n in topology.text("node_coordinates").split()]
        table = named_in(topology, topology.text("face_node_connectivity"), arrays)
        if table and any(one and one.dimensions == nodes.dimensions for one in named):
            first = np.ravel(table.attributes.get("start_index", 0))[0]
            return _corners(table, int(first), nodes.shape[-1], topology.text("face_dimension"))
    if nodes.short_name == "latCell" and (table := named_in(nodes, "cellsOnVertex", arrays)):
        corners = Encoding(table).decode(table.data[...]) - 1
        # A vertex on the boundary lacks a cell, which MPAS writes as 0 or as one too many.
        is_whole = ((corners >= 0) & (corners < nodes.shape[-1])).all(axis=1)
        return np.asarray(corners[is_whole], np.int64)
    if nodes.dimensions == ("node",) and (table := named_in(nodes, "nv", arrays)):
        return _corners(table, 1, nodes.shape[-1], "nele")
    return None


def _corners(table: Stored, first: int, count: int, face_dimension: str) -> Indices:
    corners = Encoding(table).decode(table.data[...]) - first
    if corners.ndim != 2:
        raise InputError(f"{table.name!r} must list each face's corners, in two dimensions")
    if face_dimension in table.dimensions:
        corners = corners.T if table.dimensions[1] == face_dimension else corners
    elif 3 <= len(corners) <= 4 and corners.shape[1] > 8:
        corners = corners.T
    if (corners >= count).any():
        raise InputError(
            f"{table.name!r} names node {np.nanmax(corners) + first:.0f}, but there are {count}, "
            f"counted from its start_index {first}"
        )
    return np.where(corners >= 0, corners, -1).astype(np.int64)


def triangles_of(faces: Indices) -> Indices | None:
    """Each face as a fan about its first corner."""
    fans = [faces[:, [0, at, at + 1]] for at in range(1, faces.shape[1] - 1)]
    found = np.concatenate(fans) if fans else np.empty((0, 3), np.int64)
    found = found[((found >= 0) & (found != np.roll(found, 1, axis=1))).all(axis=1)]
    return found if len(found) else None


def centres(faces: Indices, first: Array, second: Array, sphere: bool) -> tuple[Array, Array]:
    """The mean of each face's corners, as (lat, lon) or (y, x)."""

    def mean(values: Array) -> Array:
        return np.asarray((values[faces] * (faces >= 0)).sum(axis=1) / (faces >= 0).sum(axis=1))

    if not sphere:
        return mean(first), mean(second)
    lat, lon = np.radians(first), np.radians(second)
    x, y, z = map(mean, (np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)))
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
