"""Stations on a variable's cells: multilinear along axes, nearest among other positions."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.errors import InputError
from pardas.state.cells import Cells

Flags = NDArray[np.bool_]

_COORDINATES = ("lat", "lon", "z", "y", "x")
# Files often hold their axes in single precision, and a station at 0.1 is still on that cell.
_ROUNDING = 2 * float(np.finfo(np.float32).eps)


class Stencil(NamedTuple):
    entries: Indices  # (p, k) of the variable; they mean nothing where the weight is 0
    weights: Array  # (p, k); a row sums to 1, or to 0 if it is outside or masked
    outside: Flags
    masked: Flags
    coordinates: Array  # (p, d), in the order of `placed_by`


class _Factor(NamedTuple):
    """Where stations lie along some of a variable's dimensions."""

    offsets: Indices  # (p, k) into the flattened cells
    weights: Array
    outside: Flags


def needed_coordinates(variable: str, cells: Cells, given: Mapping[str, Array]) -> list[str]:
    """Which of the given coordinates place a station on `cells`."""
    positions, spanned = _positions(cells, given)
    axes = [name for at, name in enumerate(cells.axes) if at not in spanned]
    lacking = [name for name in axes if name not in given and len(cells.axes[name]) > 1]
    if lacking:
        wanted = [name for name in (*cells.positions, *lacking) if name in _COORDINATES]
        absent = [name for name in dict.fromkeys(wanted) if name not in given]
        advice = f"give {' and '.join(absent)}, or an index" if absent else "give an index"
        raise InputError(
            f"nothing says where along {' and '.join(lacking)} of {variable!r} "
            f"the observations are; {advice}"
        )
    return [*positions, *(name for name in axes if name in given)]


def interpolate(cells: Cells, given: Mapping[str, Array], count: int) -> Stencil:
    """The weights of `count` stations, whose needed coordinates are finite."""
    shape = cells.shape
    strides = [int(np.prod(shape[at + 1 :])) for at in range(len(shape))]
    positions, spanned = _positions(cells, given)
    factors = [_nearest(cells, positions, spanned, given)] if positions else []
    places = {}
    for at, (name, axis) in enumerate(cells.axes.items()):
        if at not in spanned and name in given:
            factor, places[name] = _along(name, axis, cells.periods.get(name), given[name])
            factors.append(factor._replace(offsets=factor.offsets * strides[at]))

    offsets, weights = np.zeros((count, 1), np.intp), np.ones((count, 1))
    outside = np.zeros(count, bool)
    for factor in factors:
        corners = (count, offsets.shape[1] * factor.offsets.shape[1])
        offsets = (offsets[:, :, None] + factor.offsets[:, None, :]).reshape(corners)
        weights = (weights[:, :, None] * factor.weights[:, None, :]).reshape(corners)
        outside |= factor.outside

    rows, nearest = np.arange(count), weights.argmax(axis=1)
    entries, heaviest = cells.entries.reshape(-1)[offsets], weights[rows, nearest]
    weights[entries < 0] = 0
    # Halfway between a masked cell and another, a station counts as on the other.
    masked = ~outside & (weights.max(axis=1) < heaviest * (1 - 1e-9))
    weights[outside | masked] = 0
    total = weights.sum(axis=1, keepdims=True)
    weights /= np.where(total > 0, total, 1)

    coordinates = np.empty((count, len(cells.placed_by)))
    for column, name in enumerate(cells.placed_by):
        known = name in places
        coordinates[:, column] = places[name] if known else _at(cells, name, offsets[rows, nearest])
    return Stencil(entries, weights, outside, masked, coordinates)


def _at(cells: Cells, name: str, offsets: Indices) -> Array:
    where = np.unravel_index(offsets, cells.shape)
    if name in cells.positions:
        return cells.positions[name][where]
    return cells.axes[name][where[list(cells.axes).index(name)]]


def _along(name: str, axis: Array, period: float | None, x: Array) -> tuple[_Factor, Array]:
    """The two cells around each x, and x itself in the axis's own turn."""
    axis = np.asarray(axis, np.float64)
    steps = np.diff(axis)
    if name == "lon" and not ((steps > 0).all() or (steps < 0).all()):
        axis = np.unwrap(axis, period=360)
    order = np.argsort(axis)
    knots = axis[order]
    steps = np.diff(knots)
    slack = min(_ROUNDING * np.abs(knots).max(), 1e-2 * steps.min(initial=np.inf))
    if turn := period or (360.0 if name == "lon" else None):
        x = x - turn * np.floor((x - knots[0] + slack) / turn)
        gap = knots[0] + turn - knots[-1]
        if gap > slack and (period or gap < 1.5 * steps.max(initial=0)):
            knots, order = np.append(knots, knots[0] + turn), np.append(order, order[0])
    outside = (x < knots[0] - slack) | (x > knots[-1] + slack)
    if len(knots) == 1:
        return _Factor(np.zeros((len(x), 1), np.intp), np.ones((len(x), 1)), outside), x
    left = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, len(knots) - 2)
    low, high = knots[left], knots[left + 1]
    share = (np.clip(x, low, high) - low) / (high - low)
    share[x - low <= slack] = 0
    share[high - x <= slack] = 1
    around = np.column_stack([order[left], order[left + 1]])
    return _Factor(around, np.column_stack([1 - share, share]), outside), x


def _positions(cells: Cells, given: Mapping[str, Array]) -> tuple[list[str], list[int]]:
    """The positions to search among, and the dimensions along which they vary."""
    for family in (("lat", "lon"), ("z", "y", "x")):
        names = [name for name in family if name in cells.positions]
        if names and all(name in given for name in names):
            spanned = [
                at
                for at in range(cells.entries.ndim)
                if any(_varies(cells.positions[name], at) for name in names)
            ]
            return names, spanned
    return [], []


def _varies(values: Array, axis: int) -> bool:
    return bool((np.fmax.reduce(values, axis) > np.fmin.reduce(values, axis)).any())


def _nearest(
    cells: Cells, names: list[str], spanned: list[int], given: Mapping[str, Array]
) -> _Factor:
    from scipy.spatial import KDTree

    shape = cells.shape
    layer = tuple(slice(None) if at in spanned else 0 for at in range(len(shape)))
    offsets = np.arange(cells.entries.size).reshape(shape)[layer].reshape(-1)
    mesh = _cartesian({name: cells.positions[name][layer] for name in names})
    points = mesh.reshape(-1, mesh.shape[-1])
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    tree = KDTree(points[known])
    distance, found = tree.query(_cartesian({name: given[name] for name in names}))
    if len(spanned) > 1:
        reach = 0.6 * _diagonals(mesh).reshape(-1)[known[found]]
    else:
        # A scattered cell reaches most of the way to the neighbours that would surround it.
        used, back = np.unique(found, return_inverse=True)
        neighbour = min(2 * len(names) + 1, len(known))
        reach = 0.75 * tree.query(tree.data[used], [neighbour])[0][back, 0]
    outside = distance > np.maximum(reach, _ROUNDING * np.abs(tree.data).max())
    return _Factor(offsets[known[found], None], np.ones((len(found), 1)), outside)


def _cartesian(coordinates: Mapping[str, Array]) -> Array:
    """Points, on a last axis, whose Euclidean distances rank as the true ones do."""
    if coordinates.keys() != {"lat", "lon"}:
        return np.stack(list(coordinates.values()), axis=-1)
    lat, lon = np.radians(coordinates["lat"]), np.radians(coordinates["lon"])
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _diagonals(mesh: Array) -> Array:
    """The size of each cell of a curvilinear grid, from its longer step in each direction."""
    squares = np.zeros(mesh.shape[:-1])
    for axis in range(mesh.ndim - 1):
        steps = np.moveaxis((np.diff(mesh, axis=axis) ** 2).sum(axis=-1), axis, 0)
        before, after = np.concatenate([steps[:1], steps]), np.concatenate([steps, steps[-1:]])
        squares += np.moveaxis(np.nan_to_num(np.fmax(before, after)), 0, axis)
    return np.sqrt(squares)
