"""Barycentric interpolation on a mesh, and the triangles of one that came without them."""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.observations.interpolation.axes import Flags
from pardas.observations.interpolation.nodes import Nodes

# A station is sought in the triangles with the nearest centres: in these ranks, in turn.
_RANKS = (range(1, 3), range(3, 9), range(9, 41))
_FEWEST_NODES = 9
# A square's diagonal is 1.41 sides, and the gap that a missing hexagon leaves is 1.73.
_LONGEST = 1.6


class Triangles:
    corners = 3

    def __init__(self, nodes: Nodes, triangles: Indices) -> None:
        from scipy.spatial import KDTree

        self._nodes = nodes
        self._triangles = triangles[np.isfinite(nodes.points[triangles]).all(axis=(1, 2))]
        centres = nodes.points[self._triangles].mean(axis=1)
        if nodes.sphere:
            centres /= np.linalg.norm(centres, axis=1, keepdims=True)
        self._tree = KDTree(centres)
        self.sizes = np.zeros(len(nodes.points))
        longest = _sides(nodes.points, self._triangles).max(axis=1, keepdims=True)
        np.maximum.at(self.sizes, self._triangles, longest)

    def locate(self, stations: Nodes, nearest: Indices, is_polar: Flags) -> tuple[Indices, Array]:
        """Nodes and their weights, which are all 0 for a station in no element."""
        corners, weights = np.zeros((len(nearest), 3), np.intp), np.zeros((len(nearest), 3))
        rows = np.arange(len(nearest))
        for ranks in _RANKS:
            if not (wanted := [rank for rank in ranks if rank <= len(self._triangles)]):
                break
            candidates = self._tree.query(stations.points[rows], wanted)[1]
            for column in range(len(wanted)):
                around = self._triangles[candidates[:, column]]
                u, v = self._nodes.chart(around, stations.coordinates[rows], is_polar[rows])
                areas = u[:, [1, 2, 0]] * v[:, [2, 0, 1]] - u[:, [2, 0, 1]] * v[:, [1, 2, 0]]
                with np.errstate(all="ignore"):
                    shares = areas / areas.sum(axis=1, keepdims=True)
                is_in = (shares >= -1e-9).all(axis=1)
                corners[rows[is_in]], weights[rows[is_in]] = around[is_in], shares[is_in].clip(0)
                rows, candidates = rows[~is_in], candidates[~is_in]
        return corners, weights


def triangulate(nodes: Nodes) -> Indices:
    """Delaunay's triangles, but for those that bridge a gap. None of them for what is no mesh."""
    from scipy.spatial import QhullError

    none, points = np.empty((0, 3), np.intp), nodes.points[nodes.known]
    if len(points) < _FEWEST_NODES:
        return none
    try:
        triangles = _delaunay(points, nodes.sphere).astype(np.intp)
    except QhullError:  # they lie on a line
        return none
    sides = _sides(points, triangles)
    longest = sides.max(axis=1)
    stretch = longest / np.median(_usual_side(triangles, sides, len(points))[triangles], axis=1)
    # The more irregular the mesh, the longer a side must be to stand out.
    lower, upper = np.percentile(stretch, [25, 75])
    crowd = np.median(nodes.tree.query(points, [7])[0][triangles, 0], axis=1)
    is_kept = (stretch <= max(_LONGEST, upper + 3 * (upper - lower))) & (longest <= 3 * crowd)
    # Along a river or a track, hardly any node has triangles all around it.
    if _surrounded(triangles[is_kept], len(points)) < len(points) / 10:
        return none
    return nodes.known[triangles[is_kept]]


def _delaunay(points: Array, sphere: bool) -> Indices:
    from scipy.spatial import ConvexHull, Delaunay

    centre = points.mean(axis=0)
    if not sphere:
        return np.asarray(Delaunay(points - centre).simplices)
    if (points @ centre).min() <= 1e-6:
        return np.asarray(ConvexHull(points).simplices)
    # A fine mesh is too flat for a hull. The stereographic projection keeps circles.
    centre /= np.linalg.norm(centre)
    plane = np.linalg.svd(centre[None])[2][1:]
    return np.asarray(Delaunay(points @ plane.T / (1 + points @ centre)[:, None]).simplices)


def _sides(points: Array, triangles: Indices) -> Array:
    """From each corner to the next."""
    return np.linalg.norm(points[triangles] - points[np.roll(triangles, -1, axis=1)], axis=-1)


def _usual_side(triangles: Indices, sides: Array, count: int) -> Array:
    """The median of those that meet at each node."""
    ends = np.r_[triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()]
    lengths = np.tile(sides.ravel(), 2)
    counts = np.bincount(ends, minlength=count)
    middle = np.minimum(np.cumsum(counts) - (counts + 1) // 2, len(ends) - 1)
    return lengths[np.lexsort((lengths, ends))][middle]


def _surrounded(triangles: Indices, count: int) -> int:
    following = np.roll(triangles, -1, axis=1)
    pairs = np.minimum(triangles, following) * count + np.maximum(triangles, following)
    sides, uses = np.unique(pairs, return_counts=True)
    rim = np.concatenate(np.divmod(sides[uses == 1], count))
    return len(np.setdiff1d(triangles, rim))
