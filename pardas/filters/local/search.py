"""Finding the observations within their radius of some columns."""

from itertools import chain

import numpy as np

from pardas.arrays import Array, Indices
from pardas.filters.local.neighbours import Neighbours
from pardas.observations.localization import EARTH_RADIUS, Geometry
from pardas.observations.tapers import TAPERS

# So many adjoining points share one question to a tree.
_BLOCK = 24

# Starts, observations, roots of tapers, and distances over radii.
Found = tuple[Indices, Indices, Array, Array]


class Search:
    """A k-d tree for each radius, so that a dense source is not searched as far as a sparse one."""

    def __init__(self, geometry: Geometry, radii: Array, taper: str) -> None:
        self._geometry, self._radii, self._taper = geometry, radii, taper
        groups = {radius: np.flatnonzero(radii == radius) for radius in np.unique(radii)}
        self._trees = [
            (radius, own, geometry.tree(geometry.observations[own]))
            for radius, own in groups.items()
        ]

    def count(self, positions: Array) -> Array:
        counts = np.zeros(len(positions))
        for radius, _, tree in self._trees:
            chord = self._geometry.chord(radius)
            counts += tree.query_ball_point(positions, chord, return_length=True)
        return counts

    def near(self, positions: Array, compiled: bool, with_fractions: bool) -> Neighbours:
        find = self._by_blocks if compiled and len(positions) else self._by_points
        starts, found, roots, fractions = find(positions)
        is_wanted = np.zeros(len(self._radii), bool)
        is_wanted[found] = True
        wanted = np.flatnonzero(is_wanted)
        rows = np.empty(len(is_wanted), np.int32)
        rows[wanted] = np.arange(len(wanted))
        return Neighbours(wanted, starts, rows[found], roots, fractions if with_fractions else None)

    def _by_points(self, positions: Array) -> Found:
        geometry, parts = self._geometry, []
        for radius, own, tree in self._trees:
            pairs = geometry.tree(positions).sparse_distance_matrix(
                tree, geometry.chord(radius), output_type="ndarray"
            )
            parts.append((pairs["i"], own[pairs["j"]], geometry.distance(pairs["v"]) / radius))
        points, found, fractions = map(np.concatenate, zip(*parts, strict=True))
        tapers = TAPERS[self._taper](fractions)
        order = np.argsort(points, kind="stable")
        order = order[tapers[order] > 0]
        starts = np.searchsorted(points[order], np.arange(len(positions) + 1))
        return starts, found[order], np.sqrt(tapers[order]), fractions[order]

    def _by_blocks(self, positions: Array) -> Found:
        """The trees give candidates for a block of points, and a compiled loop tries each."""
        from pardas.filters.local.search_loops import try_candidates

        geometry, firsts = self._geometry, np.arange(0, len(positions), _BLOCK)
        order = geometry.tree(positions).indices
        low = np.minimum.reduceat(positions[order], firsts)
        high = np.maximum.reduceat(positions[order], firsts)
        centres = (low + high) / 2
        margins = np.linalg.norm(high - low, axis=1) / 2 + 1e-12 * np.abs(centres).max()
        blocks, candidates = [], []
        for radius, own, tree in self._trees:
            lists = tree.query_ball_point(
                centres, geometry.chord(radius) + margins, return_sorted=False
            )
            blocks.append(np.repeat(np.arange(len(firsts)), list(map(len, lists))))
            candidates.append(own[np.fromiter(chain.from_iterable(lists), np.intp)])
        by_block = np.argsort(owners := np.concatenate(blocks), kind="stable")
        tried = np.concatenate(candidates)[by_block]
        block_of_point = np.empty(len(positions), np.intp)
        block_of_point[order] = np.arange(len(positions)) // _BLOCK
        return try_candidates(
            (np.ascontiguousarray(positions), block_of_point),
            (np.searchsorted(owners[by_block], np.arange(len(firsts) + 1)), tried),
            (np.ascontiguousarray(geometry.observations[tried].T), self._radii[tried]),
            np.zeros(3) if geometry.sphere else geometry.periods,
            2 * EARTH_RADIUS * geometry.sphere,
            self._taper == "boxcar",
        )
