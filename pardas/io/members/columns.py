"""Variables with more axes than their horizontal ones, as columns in one vertical measure."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.cf.units import Conversion, conversion, is_stated, kind_of
from pardas.io.members.surroundings import Coordinate
from pardas.state.cells import Cells, Measure
from pardas.state.description import Variable
from pardas.state.places import Columns, Grid, Points

# Dimensions that are no levels, such as the thickness categories of sea ice.
_KINDS = r"time|record|cat|tile|pft|type|bin|class|freq"
# A field on one level this near the surface, in metres, is a surface field.
_NEAR_SURFACE = 10.0


def with_lone_level(cells: Cells, z: Coordinate | None) -> tuple[Cells, float | None]:
    """The height of a field on a single level, such as 500 hPa, whose cells have no such axis."""
    if z is None or z.values.size > 1 or z.measure.counts_levels or "z" in cells.measures:
        return cells, None
    kind = kind_of(z.measure.units)
    metres = conversion(z.measure.units if kind == "length" else "", "m")(z.values)
    if not (_is_air_pressure(z.measure) or abs(metres.item()) > _NEAR_SURFACE):
        return cells, None
    return replace(cells, measures={**cells.measures, "z": z.measure}), z.values.item()


def columns_of(
    name: str, cells: Cells, is_asked: bool = False, lone: float | None = None
) -> tuple[Cells, Columns] | None:
    """None for a field without levels.

    Unless a vertical radius `is_asked`, cells that are placed by their heights too stay so: a
    section, a profile, or an array without coordinates.
    """
    if "z" in cells.placed_by and not is_asked:
        return None
    names = tuple(role for role in cells.placed_by if role != "z")
    long = [at for at, length in enumerate(cells.shape) if length > 1]
    across = [at for at in cells.spanned(names) if at in long]
    upright = [at for at in long if at not in across]
    heights = _heights(cells, upright, lone) if upright or is_asked else None
    if heights is None:
        return None
    is_in_order = long in (upright + across, across + upright)
    if not is_in_order or (not names and len(upright) > 1):
        if not is_asked:
            return None
        cause = (
            "nothing says where its columns are; ensemble.mesh names a file with coordinates"
            if is_in_order
            else "its levels must be the first or the last of its dimensions"
        )
        raise InputError(f"vertical_radius cannot serve {name!r}: {cause}")

    def by_level(values: NDArray[Any]) -> NDArray[Any]:
        order = [*upright, *(at for at in range(len(cells.shape)) if at not in upright)]
        count = int(np.prod([cells.shape[at] for at in upright]))
        return np.broadcast_to(values, cells.shape).transpose(order).reshape(count, -1)

    present = None if cells.masked is None else ~by_level(cells.masked)
    # Without the columns on land, these are the points of a surface field with that mask.
    wet = slice(None) if present is None or present.any(axis=0).all() else present.any(axis=0)
    if any(heights.shape[at] > 1 for at in across):
        levels = by_level(heights)[:, wet]
    else:
        shape = [length if at in upright else 1 for at, length in enumerate(cells.shape)]
        levels = np.broadcast_to(heights, shape).flatten()
    horizontal: Grid | Points | None = _grid(cells, names) if isinstance(wet, slice) else None
    if horizontal is None:
        points = [
            np.fmax.reduce(cells.coordinate(role), tuple(upright), keepdims=True) for role in names
        ]
        flat = [1 if at in upright else length for at, length in enumerate(cells.shape)]
        stacked = np.column_stack([np.broadcast_to(own, flat).ravel()[wet] for own in points])
        horizontal = points_of(name, stacked, names == ("lat", "lon"))
    is_pressure = _is_air_pressure(cells.measures.get("z", Measure()))
    present = None if present is None else present[:, wet]
    used = True if present is None else present if levels.ndim == 2 else present.any(axis=1)
    if is_pressure and ((levels <= 0) & used).any():
        if is_asked:
            raise InputError(f"vertical_radius cannot serve {name!r}: it has a pressure of 0")
        is_pressure = False
    columns = Columns(horizontal, levels, present=present, logarithmic=is_pressure)
    columns.by_column = long != upright + across
    return replace(cells, placed_by=names), columns


def points_of(name: str, points: Array, sphere: bool) -> Points:
    if not np.isfinite(points).all():
        raise InputError(f"{name!r} has values in cells whose coordinates are missing")
    if sphere and (farthest := np.abs(points[:, 0]).max()) > 90:
        if farthest > 90.0001:
            raise InputError(f"the latitudes of {name!r} reach {farthest:g} degrees")
        points[:, 0] = points[:, 0].clip(-90, 90)
    return Points(points, sphere)


def _heights(cells: Cells, upright: list[int], lone: float | None) -> Array | None:
    """They broadcast to the cells. Levels without a coordinate are counted from 0."""
    if "z" in cells.positions or "z" in cells.axes:
        return cells.coordinate("z")
    if lone is not None:
        return np.full((1,) * len(cells.shape), lone)
    axis = _counted_axis(cells, upright)
    return None if axis is None else cells.coordinate(axis)


def _counted_axis(cells: Cells, upright: Sequence[int]) -> str | None:
    names = [list(cells.axes)[at] for at in upright]
    return next((name for name in names[::-1] if not re.search(_KINDS, name, re.I)), None)


def _grid(cells: Cells, names: tuple[str, ...]) -> Grid | None:
    """Only one that has exactly the file's coordinates."""
    if not names:
        return Grid(1)
    if names == ("lat", "lon") or names != tuple(name for name in cells.axes if name in names):
        return None
    lines = [cells.axes[name] for name in names]
    steps = [float(line[1]) if len(line) > 1 else 1.0 for line in lines]
    for line, step in zip(lines, steps, strict=True):
        if step <= 0 or not np.allclose(line, step * np.arange(len(line)), rtol=1e-14, atol=0):
            return None
    return Grid([len(line) for line in lines], steps)


def _is_air_pressure(measure: Measure) -> bool:
    """Decibars are those of the sea, which stand for depth."""
    if measure.counts_levels or kind_of(measure.units) != "pressure":
        return False
    return conversion(measure.units, "dbar") != Conversion()


def vertical_measure(part: Variable) -> Measure:
    """That of the file's own numbers."""
    cells = part.cells
    if "z" in cells.measures:
        return cells.measures["z"]
    across = cells.spanned(cells.placed_by)
    upright = [at for at, length in enumerate(cells.shape) if length > 1 and at not in across]
    return Measure(_counted_axis(cells, upright) or "z", counts_levels=True)


def in_one_measure(variables: Sequence[Variable]) -> list[Variable]:
    """With all levels in the units and direction of the first variable that has several."""
    reference = reference_of(variables)
    if reference is None:
        raise InputError(
            "vertical_radius needs members with a vertical axis, but none of "
            f"{', '.join(repr(part.name) for part in variables)} has one"
        )
    found = []
    for part in variables:
        own = part.place
        if isinstance(own, Columns) and (change := _change(part, reference)) != Conversion():
            levels = change(own.levels)
            place = Columns(
                own.horizontal, levels, present=own.present, logarithmic=own.logarithmic
            )
            place.by_column = own.by_column
            cells = replace(part.cells, height_scale=change.scale)
            part = replace(part, place=place, layout=cells)
        found.append(part)
    return found


def reference_of(variables: Sequence[Variable]) -> Variable | None:
    """The variable in whose measure a vertical radius is."""
    tall = [part for part in variables if isinstance(part.place, Columns)]
    return next((part for part in tall if _count(part) > 1), tall[0] if tall else None)


def _count(part: Variable) -> int:
    assert isinstance(part.place, Columns)
    return len(part.place.levels)


def _change(part: Variable, reference: Variable) -> Conversion:
    own, wanted = vertical_measure(part), vertical_measure(reference)
    if own == wanted:
        return Conversion()
    if own.counts_levels and wanted.counts_levels:
        stated = ["z" in one.cells.measures for one in (part, reference)]
        more = _count(part) - _count(reference)
        if not any(stated) and abs(more) <= 1:
            return Conversion(1.0, -more / 2)  # staggered levels lie between the others
        if all(stated) and own.positive == wanted.positive and abs(more) <= 1:
            return Conversion()
    elif (
        not (own.counts_levels or wanted.counts_levels)
        and is_stated(own.units) == is_stated(wanted.units)
        and kind_of(own.units) == kind_of(wanted.units)
        and _is_air_pressure(own) == _is_air_pressure(wanted)
    ):
        scale = conversion(own.units, wanted.units).scale
        if kind_of(own.units) == "pressure":
            return Conversion(scale)
        if own.positive and wanted.positive:
            return Conversion(scale if own.positive == wanted.positive else -scale)
        if _is_above_zero(part) == _is_above_zero(reference):
            return Conversion(scale)
    raise InputError(
        f"one vertical_radius cannot serve {reference.name!r}, on {_in_words(wanted)}, and "
        f"{part.name!r}, on {_in_words(own)}; give their levels like units and the attribute "
        "'positive', or leave one out of ensemble.variables"
    )


def _is_above_zero(part: Variable) -> bool:
    assert isinstance(part.place, Columns)
    return bool(np.nansum(np.sign(part.place.levels)) > 0)


def _in_words(measure: Measure) -> str:
    units = measure.units if is_stated(measure.units) else "no units"
    facts = ["numbered levels" if measure.counts_levels else units, measure.positive]
    return f"{measure.name!r} ({', '.join(filter(None, facts))})"
