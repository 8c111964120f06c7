"""Bilinear interpolation among the four centres of a curvilinear grid that surround a station."""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.observations.interpolation.axes import Flags
from pardas.observations.interpolation.nodes import Nodes

_STARTS = 4
_STEPS = 8
_INSIDE = 0.5 + 1e-9


class Quadrilaterals:
    corners = 4

    def __init__(self, nodes: Nodes, shape: tuple[int, ...]) -> None:
        self._nodes, self._shape = nodes, shape
        mesh = nodes.points.reshape(*shape, -1)
        self._wraps = [_closes(np.moveaxis(mesh, axis, 0)) for axis in range(2)]
        self.sizes = diagonals(mesh).reshape(-1)

    def locate(self, stations: Nodes, nearest: Indices, is_polar: Flags) -> tuple[Indices, Array]:
        """Nodes and their weights, which are all 0 for a station in no element."""
        nodes = self._nodes
        corners, weights = self._walk(stations.coordinates, nearest, is_polar)
        # Where a grid overlaps or folds, the nearest node may be on its rim and a twin inside.
        for rank in range(2, min(_STARTS, len(nodes.known)) + 1):
            lost = np.flatnonzero(~weights.any(axis=1))
            starts = nodes.known[nodes.tree.query(stations[lost].points, [rank])[1][:, 0]]
            found = self._walk(stations.coordinates[lost], starts, is_polar[lost])
            corners[lost], weights[lost] = found
        return corners, weights

    def _walk(self, stations: Array, starts: Indices, is_polar: Flags) -> tuple[Indices, Array]:
        """From element to element, the way that each one's own coordinates point."""
        corners, weights = np.zeros((len(starts), 4), np.intp), np.zeros((len(starts), 4))
        height, width = self._shape
        rows = np.arange(len(starts))
        j, i = self._within(starts // width, starts % width)
        for _ in range(_STEPS):
            up, right = (j + 1) % height * width, (i + 1) % width
            around = np.column_stack([j * width + i, j * width + right, up + i, up + right])
            s, t = _inverse(*self._nodes.chart(around, stations[rows], is_polar[rows]))
            is_in = (np.abs(s - 0.5) <= _INSIDE) & (np.abs(t - 0.5) <= _INSIDE)
            a, b = s[is_in].clip(0, 1), t[is_in].clip(0, 1)
            corners[rows[is_in]] = around[is_in]
            weights[rows[is_in]] = np.column_stack(
                [(1 - a) * (1 - b), a * (1 - b), b - a * b, a * b]
            )
            next_j, next_i = self._within(j + _stride(t), i + _stride(s))
            moves = ~is_in & ((next_j != j) | (next_i != i))
            rows, j, i = rows[moves], next_j[moves], next_i[moves]
        return corners, weights

    def _within(self, *indices: Indices) -> list[Indices]:
        sides = zip(indices, self._shape, self._wraps, strict=True)
        return [at % length if wraps else at.clip(0, length - 2) for at, length, wraps in sides]


def diagonals(mesh: Array) -> Array:
    """The size of each cell of a curvilinear grid, from its longer step in each direction."""
    squares = np.zeros(mesh.shape[:-1])
    for axis in range(mesh.ndim - 1):
        steps = np.moveaxis((np.diff(mesh, axis=axis) ** 2).sum(axis=-1), axis, 0)
        before, after = np.concatenate([steps[:1], steps]), np.concatenate([steps, steps[-1:]])
        squares += np.moveaxis(np.nan_to_num(np.fmax(before, after)), 0, axis)
    return np.sqrt(squares)


def _closes(mesh: Array) -> bool:
    """Whether one more step leads from the last line of nodes to the first."""
    if len(mesh) < 4:
        return False
    gap, first, last = (
        np.linalg.norm(mesh[a] - mesh[b], axis=-1) for a, b in ((0, -1), (0, 1), (-1, -2))
    )
    return bool(np.nansum(gap) > 0 and not (gap > 1.5 * np.maximum(first, last) + 1e-12).any())


def _stride(share: Array) -> Indices:
    """A corner without a position gives NaN: then the element before may serve."""
    return np.floor(np.nan_to_num(share, nan=-1).clip(-4, 4)).astype(np.intp)


def _inverse(u: Array, v: Array) -> tuple[Array, Array]:
    """Where the bilinear map a + bs + ct + dst of four corners is 0. It is a quadratic in t."""
    a, b, c, d = (
        np.array([u @ mix, v @ mix])
        for mix in np.array([[1.0, 0, 0, 0], [-1, 1, 0, 0], [-1, 0, 1, 0], [1, -1, -1, 1]])
    )

    def cross(one: Array, other: Array) -> Array:
        return one[0] * other[1] - one[1] * other[0]

    square, linear, constant = cross(c, d), cross(a, d) + cross(c, b), cross(a, b)
    with np.errstate(all="ignore"):
        discriminant = linear**2 - 4 * square * constant
        half = -(linear + np.copysign(np.sqrt(np.maximum(discriminant, 0)), linear)) / 2
        # The root on the side of the map's fold where the element is.
        is_first = linear * cross(c + d / 2, b + d / 2) > 0
        t = np.where(is_first, constant / half, half / square)
        side = b + d * t
        s = -((a + c * t) * side).sum(axis=0) / (side**2).sum(axis=0)
    return np.where(discriminant < 0, np.nan, s), t
