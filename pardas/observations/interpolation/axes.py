"""Linear interpolation along one axis, whose first and last cells reach to their edges."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.state.cells import Cells

Flags = NDArray[np.bool_]

# Files often hold their axes in single precision, and a station at 0.1 is still on that cell.
ROUNDING = 2 * float(np.finfo(np.float32).eps)


class Factor(NamedTuple):
    """Where stations lie along some of a variable's dimensions."""

    offsets: Indices  # (p, k) into the flattened cells
    weights: Array
    outside: Flags


def along(cells: Cells, name: str, x: Array) -> tuple[Factor, Array]:
    """The two cells around each x, and x itself in the axis's own turn."""
    knots, order = _knots(cells, name)
    slack = min(ROUNDING * np.abs(knots).max(), 1e-2 * np.diff(knots).min(initial=np.inf))
    turn = cells.periods.get(name) or (360.0 if name == "lon" else None)
    if turn and _wraps(cells, name):
        if knots[0] + turn - knots[-1] > slack:
            knots, order = np.append(knots, knots[0] + turn), np.append(order, order[0])
        first, last = knots[0], knots[-1]
    else:
        first, last = _edges(cells, name, knots)
    if turn:
        x = x - turn * np.floor((x - first + slack) / turn)
    outside = (x < first - slack) | (x > last + slack)
    if len(knots) == 1:
        return Factor(np.zeros((len(x), 1), np.intp), np.ones((len(x), 1)), outside), x
    left = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, len(knots) - 2)
    share = share_between(knots[left], knots[left + 1], x, slack)
    around = np.column_stack([order[left], order[left + 1]])
    return Factor(around, np.column_stack([1 - share, share]), outside), x


def share_between(low: Array, high: Array, x: Array, slack: Array | float) -> Array:
    """The weight of `high`. Nothing is extrapolated."""
    share = (x - low) / np.where(high > low, high - low, 1)
    return np.where(x - low <= slack, 0, np.where(high - x <= slack, 1, share))


def half_layer(step: Array, inner_step: Array) -> Array:
    """How far a last level reaches: half a step, or less where layers thin towards it."""
    return step * np.minimum(0.5, step / np.maximum(step + inner_step, np.finfo(float).tiny))


def _knots(cells: Cells, name: str) -> tuple[Array, Indices]:
    axis = np.asarray(cells.axes[name], np.float64)
    steps = np.diff(axis)
    if name == "lon" and not ((steps > 0).all() or (steps < 0).all()):
        axis = np.unwrap(axis, period=360)
    order = np.argsort(axis)
    return axis[order], order


def _wraps(cells: Cells, name: str) -> bool:
    knots, _ = _knots(cells, name)
    gap = knots[0] + 360 - knots[-1]
    return name in cells.periods or bool(gap < 1.5 * np.diff(knots).max(initial=0))


def _edges(cells: Cells, name: str, knots: Array) -> tuple[float, float]:
    first, last = knots[0], knots[-1]
    if name in cells.edges:
        ends = cells.edges[name]
        if name == "lon":  # they may be written in another turn than the axis
            below, above = (
                min(((at - end) * way + 1e-3) % 360 - 1e-3 for end in ends)
                for at, way in ((first, 1), (last, -1))
            )
            return first - max(below, 0), last + max(above, 0)
        return min(first, *ends), max(last, *ends)
    # A Grid's entries, and those of a file without coordinates, are nodes: it ends at them.
    if name not in cells.measures or len(knots) == 1:
        return first, last
    steps = np.diff(knots)
    if name == "z" and not cells.measures[name].counts_levels:
        return _top_and_bottom(knots)
    low, high = first - steps[0] / 2, last + steps[-1] / 2
    if name == "lat" and ("lon" not in cells.axes or _wraps(cells, "lon")):
        low = -90 if first - 1.001 * steps[0] <= -90 else low
        high = 90 if last + 1.001 * steps[-1] >= 90 else high
    return low, high


def _top_and_bottom(levels: Array) -> tuple[float, float]:
    """Of rising levels. The surface is at 0."""
    if levels[-1] <= 0:
        low, high = _top_and_bottom(-levels[::-1])
        return -high, -low
    # A level on the surface shows that levels bound the layers, so the last may be the floor.
    if levels[0] == 0:
        return 0, levels[-1]
    steps = np.diff(levels)
    low = levels[0] - half_layer(steps[0], steps[:2][-1])
    high = levels[-1] + half_layer(steps[-1], steps[-2:][0])
    return 0 if 0 < levels[0] <= steps[0] else float(low), float(high)
