"""A variable's cells and its space, from its dimensions, coordinates and mask."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.io.cf.coordinates import role_of_name
from pardas.io.members.columns import columns_of, points_of, with_lone_level
from pardas.io.members.surroundings import Coordinate
from pardas.state.cells import Cells, axis_names
from pardas.state.places import Grid, Place

_ORDER = ("z", "lat", "y", "lon", "x")


def cells_of(
    masked: NDArray[np.bool_], dimensions: Sequence[str], coordinates: Mapping[str, Coordinate]
) -> Cells:
    """Axes of length 1 are dropped, unless they are latitude or longitude."""
    shape = masked.shape
    on_globe = {at for role in ("lat", "lon") if role in coordinates for at in coordinates[role][0]}
    kept = [at for at, n in enumerate(shape) if n > 1 or at in on_globe]
    if not kept:
        return Cells({"point": np.zeros(1)})
    masked = masked.reshape([shape[at] for at in kept])
    axes: dict[int, tuple[str, Array]] = {}
    positions: dict[str, Array] = {}
    for family in (("lat", "lon"), ("y", "x"), ("z",)):
        given = {r: coordinates[r] for r in family if r in coordinates}
        given = {r: c for r, c in given.items() if {*c.along} & {*kept}}
        lines = {
            c.along[0]: (r, line) for r, c in given.items() if (line := _line(r, c)) is not None
        }
        if len(lines) == len(given) and not lines.keys() & axes.keys():
            axes |= lines
        elif (len(given["z"].along) > 1) if family == ("z",) else not positions:
            for role, coordinate in given.items():
                positions[role] = np.broadcast_to(coordinate.values, shape).reshape(masked.shape)
    # Heights by column belong to no horizontal distance.
    placed = {*positions.keys() - {"z"}, *(role for role, _ in axes.values())}
    used = {role: coordinates[role] for role in _ORDER if role in placed or role in positions}
    edges = {role: one.edges for role, one in used.items() if one.edges and role not in positions}
    counted = {} if placed else _counted_axes(dimensions, kept)
    counted = {at: role + "_index" * (role in positions) for at, role in counted.items()}
    placed |= {*counted.values()}
    for at in kept:
        if at not in axes:
            taken = {*_ORDER, *(label for label, _ in axes.values())}
            label = dimensions[at] or f"axis{at}"
            # Without values, a dimension called "lat" must not pass for that coordinate.
            label = counted.get(at, f"{label}_index" if label in taken else label)
            axes[at] = label, np.arange(shape[at], dtype=np.float64)
    if {"lat", "lon"} <= placed:
        placed_by: tuple[str, ...] = ("lat", "lon")
    elif {"y", "x"} <= placed and not counted:
        placed_by = ("y", "x")
    else:
        placed_by = tuple(role for role in _ORDER if role in placed) or tuple(counted.values())
    return Cells(
        dict(axes[at] for at in kept),
        positions,
        placed_by,
        masked=masked if masked.any() else None,
        measures={role: one.measure for role, one in used.items()},
        edges=edges,
    )


def _counted_axes(dimensions: Sequence[str], kept: Sequence[int]) -> dict[int, str]:
    """In a file without coordinates, positions count cells: along x, y and z, if so named."""
    roles = {role_of_name(dimensions[at]): at for at in kept}
    named = {at: role for role, at in roles.items() if role in ("z", "y", "x")}
    if {"y", "x"} & roles.keys():
        return {at: str(role) for at, role in named.items()}
    return dict(zip(kept, axis_names(len(kept)), strict=True))


def _line(role: str, coordinate: Coordinate) -> Array | None:
    """The values, if they can serve as an axis."""
    values = coordinate.values.ravel()
    if len(coordinate.along) != 1 or not np.isfinite(values).all():
        return None
    for line in (values, np.unwrap(values, period=360))[: 1 + (role == "lon")]:
        steps = np.diff(line)
        # Unwrapping also straightens shuffled longitudes, over more than one turn.
        if ((steps > 0).all() or (steps < 0).all()) and (line is values or np.ptp(line) <= 360):
            return line
    return None


def place_of(
    name: str, cells: Cells, z: Coordinate | None, prefer_grid: bool, vertical_radius: float | None
) -> tuple[Cells, Place]:
    """A Grid starts at 0 and is flat. So it serves other regular cells only if preferred."""
    if not cells.placed_by:  # a single number
        return cells, Grid(cells.shape)
    if vertical_radius is not None and not prefer_grid:
        cells, lone = with_lone_level(cells, z)
        if columns := columns_of(name, cells, True, lone):
            return columns
    if grid := _grid(cells):
        from_origin = all(line[0] == 0 and line[-1] >= 0 for line in cells.axes.values())
        if from_origin and tuple(cells.axes) == cells.placed_by != ("lat", "lon"):
            return cells, grid
        if prefer_grid:
            return replace(cells, placed_by=()), grid
    if columns := columns_of(name, cells):
        return columns
    meshes = np.meshgrid(*cells.axes.values(), indexing="ij", copy=False)
    everywhere = {**dict(zip(cells.axes, meshes, strict=True)), **cells.positions}
    kept = np.ones(cells.shape, bool) if cells.masked is None else ~cells.masked
    points = np.column_stack([everywhere[role][kept] for role in cells.placed_by])
    return cells, points_of(name, points, cells.placed_by == ("lat", "lon"))


def _grid(cells: Cells) -> Grid | None:
    if cells.positions.keys() - {"z"} or cells.masked is not None:
        return None
    spacing = []
    for line in cells.axes.values():
        step = (line[-1] - line[0]) / (len(line) - 1) if len(line) > 1 else 1.0
        if not np.allclose(np.diff(line), step, rtol=1e-3, atol=0):
            return None
        spacing.append(abs(float(step)))
    return Grid(cells.shape, spacing)
