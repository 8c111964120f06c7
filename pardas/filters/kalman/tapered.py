"""Ensemble covariances with the observations, times a taper, a few columns at a time.

Columns are dealt out in compact pieces of about equal work. A rank fetches all members of just
the observations that its piece reaches, so none holds the whole observed ensemble.
"""

from collections.abc import Iterator

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.kalman.piece import Piece, Upright, Vertical
from pardas.observations.localization import Geometry
from pardas.observations.reach import Reach
from pardas.observations.sites import Site
from pardas.parallel.partition import Partition
from pardas.parallel.transpose import Transposer

# About how many (column, observation) pairs, or values of members, one piece holds.
PIECE_VALUES = 2**19
# Neighbours are counted at one in this many columns, to size the pieces.
_SAMPLE = 16


class Neighbourhoods:
    """Of the observations `own`, which have one reach. They are numbered among themselves."""

    def __init__(
        self, prior: Ensemble, geometry: Geometry, own: Indices, reach: Reach, taper: str
    ) -> None:
        assert reach.radius is not None
        self._team, self._members, self._radius = prior.team, prior.size, reach.radius
        self.geometry, self.own, self._updates, self._taper = geometry, own, reach.updates, taper
        self.positions = geometry.observations[own]
        self._vertical = None
        if reach.vertical_radius is not None:
            self._vertical = Vertical(geometry.heights[own], reach.vertical_radius, taper)
        self._tree = geometry.tree(self.positions)
        self._transposer = Transposer(prior.team, prior.partition)

    def updates(self, variable: str) -> bool:
        return self._updates is None or variable in self._updates

    def deal(self, positions: Array, layers: int = 1) -> list[list[Indices]]:
        """Each rank's pieces, equally many. Joined, they have one order on any number of ranks."""
        team, order = self._team, self.geometry.tree(positions).indices
        sample = order[::_SAMPLE]
        shares = team.split(len(sample))
        counts = self._tree.query_ball_point(
            positions[sample[shares[team.rank]]],
            self.geometry.chord(self._radius),
            return_length=True,
        )
        each = np.repeat(team.concatenate(counts, shares), _SAMPLE)[: len(order)]
        work = np.cumsum(each + layers * self._members)
        rounds = int(np.ceil(work[-1] / (PIECE_VALUES * team.size)))
        edges = np.linspace(0, work[-1], rounds * team.size + 1)[1:-1]
        pieces = np.split(order, np.searchsorted(work, edges, side="right"))
        return [pieces[rank * rounds : (rank + 1) * rounds] for rank in range(team.size)]

    def piece(self, site: Site | None, points: Indices) -> Piece:
        """Of some of a site's columns; or without a site, of some of the observations."""
        positions = (self.positions if site is None else site.positions)[points]
        rows, near, taper = self.geometry.pairs(positions, self._tree, self._radius, self._taper)
        if site is None and (vertical := self._vertical):
            taper *= vertical.at(vertical.heights[points][rows] - vertical.heights[near])
            kept = np.flatnonzero(taper)
            rows, near, taper = rows[kept], near[kept], taper[kept]
        return Piece(len(points), (rows, near, taper), self._tree.n)

    def visit(
        self, site: Site | None, pieces: list[list[Indices]]
    ) -> Iterator[tuple[tuple[Indices, ...], Piece, list[Indices]]]:
        """By round: every rank's points, this rank's piece, and every rank's near observations."""
        team = self._team
        for points in zip(*pieces, strict=True):
            with team.together():
                piece = self.piece(site, points[team.rank])
            counts = team.concatenate(np.array([len(piece.near)]), team.split(team.size))
            shares = Partition.of(int(count) for count in counts)
            near = team.concatenate(piece.near.astype(np.float64), shares).astype(np.intp)
            yield points, piece, [near[shares[rank]] for rank in range(team.size)]

    def upright(self, site: Site, points: Indices, layers: Indices, piece: Piece) -> Upright | None:
        """The vertical taper of these layers of a piece, if there is one."""
        if self._vertical is None or not len(piece.near):
            return None
        return self._vertical.between(self.geometry.heights_at(site, points)[layers], piece.near)

    def fetch(self, block: Array, deal: tuple[Indices, ...] | list[Indices]) -> Array:
        """All members of this rank's entries in `deal`, with a row for each entry."""
        return self._transposer.to_state(block, deal).T.copy()

    def store(self, rows: Array, deal: list[Indices], block: Array) -> None:
        """The reverse of `fetch`."""
        self._transposer.to_members(np.ascontiguousarray(rows.T), deal, block)
