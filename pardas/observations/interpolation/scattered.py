"""Stations among positions that belong to no one axis: in an element, or else on the nearest."""

from collections.abc import Mapping
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from pardas.arrays import Array, Indices
from pardas.observations.interpolation.axes import ROUNDING, Factor
from pardas.observations.interpolation.nodes import Nodes
from pardas.observations.interpolation.quadrilaterals import Quadrilaterals, diagonals
from pardas.observations.interpolation.triangles import Triangles, triangulate
from pardas.state.cells import Cells

_AT_ONCE = 50_000
_POLAR = 80.0


class _Layer:
    """One level of the cells."""

    def __init__(self, cells: Cells, names: list[str], spanned: list[int]) -> None:
        layer = tuple(slice(None) if at in spanned else 0 for at in range(len(cells.shape)))
        self.shape = tuple(cells.shape[at] for at in spanned)
        lines = [np.arange(n if at in spanned else 1) for at, n in enumerate(cells.shape)]
        self.offsets = np.ravel_multi_index(np.ix_(*lines), cells.shape).ravel()
        self.nodes = Nodes.of({name: cells.positions[name][layer] for name in names})
        self._triangles = cells.triangles

    @cached_property
    def elements(self) -> Quadrilaterals | Triangles | None:
        triangles = self._triangles
        if self.nodes.coordinates.shape[1] != 2 or (triangles is not None and not len(triangles)):
            return None
        if len(self.shape) == 2:
            return Quadrilaterals(self.nodes, self.shape)
        triangles = triangulate(self.nodes) if triangles is None else triangles
        return Triangles(self.nodes, triangles) if len(triangles) else None

    def reach(self, nearest: Indices) -> Array:
        nodes = self.nodes
        if len(self.shape) > 1:
            return 0.6 * diagonals(nodes.points.reshape(*self.shape, -1)).reshape(-1)[nearest]
        # A scattered cell reaches most of the way to the neighbours that would surround it.
        used, back = np.unique(nearest, return_inverse=True)
        neighbour = min(2 * nodes.coordinates.shape[1] + 1, len(nodes.known))
        return np.asarray(0.75 * nodes.tree.query(nodes.points[used], [neighbour])[0][back, 0])


# A run may read thousands of files onto the same cells.
_LAYERS: WeakKeyDictionary[Cells, dict[tuple[str, ...], _Layer]] = WeakKeyDictionary()


def among(cells: Cells, names: list[str], spanned: list[int], given: Mapping[str, Array]) -> Factor:
    layers = _LAYERS.setdefault(cells, {})
    if (layer := layers.get(tuple(names))) is None:
        layer = layers[tuple(names)] = _Layer(cells, names, spanned)
    nodes, stations = layer.nodes, Nodes.of({name: given[name] for name in names})
    distance, found = nodes.tree.query(stations.points)
    nearest, reach = nodes.known[found], layer.reach(nodes.known[found])
    rounding = ROUNDING * np.abs(nodes.tree.data).max()
    outside = distance > np.maximum(reach, rounding)
    between = distance > np.minimum(2 * rounding, 1e-2 * reach)
    if not between.any() or (elements := layer.elements) is None:
        return Factor(layer.offsets[nearest, None], np.ones((len(found), 1)), outside)

    corners = np.repeat(nearest[:, None], elements.corners, axis=1)
    weights = np.zeros(corners.shape)
    weights[:, 0] = 1
    size, lat = elements.sizes[nearest], np.abs(stations.coordinates[:, 0])
    is_polar = nodes.sphere & ((lat > _POLAR) | (np.radians(90 - lat) < size))
    sought = np.flatnonzero(between & (distance <= size))
    for start in range(0, len(sought), _AT_ONCE):
        rows = sought[start : start + _AT_ONCE]
        around, shares = elements.locate(stations[rows], nearest[rows], is_polar[rows])
        is_in = shares.any(axis=1)
        rows, shares = rows[is_in], np.where(shares > 1e-12, shares, 0)
        corners[rows], weights[rows], outside[rows] = around[is_in], shares[is_in], False
    return Factor(layer.offsets[corners], weights, outside)
