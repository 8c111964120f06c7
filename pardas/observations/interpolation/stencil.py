"""The entries that stations observe, and their weights."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pardas.arrays import Array, Indices
from pardas.errors import InputError
from pardas.observations.interpolation.axes import Factor, Flags, along
from pardas.observations.interpolation.columns import in_columns
from pardas.observations.interpolation.scattered import among
from pardas.state.cells import Cells

_ACROSS = ("lat", "lon", "y", "x")


class Stencil(NamedTuple):
    entries: Indices  # (p, k) of the variable; they mean nothing where the weight is 0
    weights: Array  # (p, k); a row sums to 1, or to 0 if it is outside or masked
    outside: Flags
    masked: Flags
    coordinates: Array  # (p, d), in the order of `placed_by`


class _Plan(NamedTuple):
    """Which of the given coordinates settle which dimensions."""

    positions: list[str]  # to search among
    spanned: list[int]  # the dimensions along which those vary
    vertical: int | None  # the dimension of the columns, if heights vary by column
    axes: dict[str, int]  # the rest


def needed_coordinates(variable: str, cells: Cells, given: Mapping[str, Array]) -> list[str]:
    """Which of the given coordinates place a station on `cells`."""
    plan = _plan(cells, given)
    lacking = [name for name in plan.axes if name not in given and len(cells.axes[name]) > 1]
    if lacking:
        wanted = [name for name in (*cells.positions, *lacking) if name in ("z", *_ACROSS)]
        absent = [name for name in dict.fromkeys(wanted) if name not in given]
        advice = f"give {' and '.join(absent)}, or an index" if absent else "give an index"
        if {"lat", "lon"} <= given.keys() - {*cells.axes, *cells.positions}:
            raise InputError(
                f"the observations have lat and lon, but {variable!r} has none; {advice}, or give "
                "the state its own: by ensemble.mesh, or a space of Points with sphere=True"
            )
        raise InputError(
            f"nothing says where along {' and '.join(lacking)} of {variable!r} "
            f"the observations are; {advice}"
        )
    height = ["z"] * (plan.vertical is not None)
    return [*plan.positions, *height, *(name for name in plan.axes if name in given)]


def interpolate(cells: Cells, given: Mapping[str, Array], count: int) -> Stencil:
    """The weights of `count` stations, whose needed coordinates are finite."""
    plan, places = _plan(cells, given), dict(given)
    whole = Factor(np.zeros((count, 1), np.intp), np.ones((count, 1)), np.zeros(count, bool))
    if plan.positions:
        whole = among(cells, plan.positions, plan.spanned, given)
    for name, at in plan.axes.items():
        if name in given:
            factor, places[name] = along(cells, name, given[name])
            whole = _product(whole, factor, int(np.prod(cells.shape[at + 1 :])))
    if plan.vertical is not None:
        whole = in_columns(cells, plan.vertical, whole, given["z"])
    offsets, weights, outside = whole

    rows, nearest = np.arange(count), weights.argmax(axis=1)
    entries, heaviest = cells.entries_at(offsets), _heaviest(weights, plan)
    weights[entries < 0] = 0
    # Halfway between a masked cell and another, a station counts as on the other.
    masked = ~outside & (_heaviest(weights, plan) < heaviest * (1 - 1e-9))
    weights[outside | masked] = 0
    total = weights.sum(axis=1, keepdims=True)
    weights /= np.where(total > 0, total, 1)

    coordinates = np.empty((count, len(cells.placed_by)))
    for column, name in enumerate(cells.placed_by):
        known = name in places
        coordinates[:, column] = places[name] if known else _at(cells, name, offsets[rows, nearest])
    return Stencil(entries, weights, outside, masked, coordinates)


def _product(whole: Factor, factor: Factor, stride: int) -> Factor:
    corners = (len(whole.offsets), whole.offsets.shape[1] * factor.offsets.shape[1])
    return Factor(
        (whole.offsets[:, :, None] + stride * factor.offsets[:, None, :]).reshape(corners),
        (whole.weights[:, :, None] * factor.weights[:, None, :]).reshape(corners),
        whole.outside | factor.outside,
    )


def _heaviest(weights: Array, plan: _Plan) -> Array:
    """The weight of the nearest cell, or of the nearest column, whose two levels count as one."""
    if plan.vertical is not None:
        weights = np.add(*np.hsplit(weights, 2))
    return np.asarray(weights.max(axis=1))


def _at(cells: Cells, name: str, offsets: Indices) -> Array:
    where = np.unravel_index(offsets, cells.shape)
    if name in cells.positions:
        return cells.positions[name][where]
    return cells.axes[name][where[list(cells.axes).index(name)]]


def _plan(cells: Cells, given: Mapping[str, Array]) -> _Plan:
    vertical = _vertical(cells)
    positions: list[str] = []
    for family in (("lat", "lon"), ("z", "y", "x") if vertical is None else ("y", "x")):
        names = [name for name in family if name in cells.positions]
        if not positions and all(name in given for name in names):
            positions = names
    spanned = cells.spanned(positions)
    vertical = vertical if "z" in given else None
    axes = {name: at for at, name in enumerate(cells.axes) if at not in (*spanned, vertical)}
    return _Plan(positions, spanned, vertical, axes)


def _vertical(cells: Cells) -> int | None:
    """The dimension along which heights vary, and nothing else does."""
    if "z" not in cells.positions or (len(cells.shape) < 2 and "x" in cells.positions):
        return None
    across = cells.spanned([name for name in _ACROSS if name in cells.positions])
    names = list(cells.axes)
    free = (at for at in cells.spanned(["z"]) if at not in across and names[at] not in _ACROSS)
    return next(free, None)
