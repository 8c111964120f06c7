"""Ensemble covariances with the observations, times a taper, a few points at a time.

Points are dealt out in compact pieces of about equal work. A rank fetches all members of just
the observations that its piece reaches, so none holds the whole observed ensemble.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.observations.localization import Geometry
from pardas.observations.observations import Observations
from pardas.parallel.partition import Partition, spans
from pardas.parallel.transpose import Transposer

# About how many (point, observation) pairs, or values of members, one piece holds.
PIECE_VALUES = 2**19
# Neighbours are counted at one in this many points, to size the pieces.
_SAMPLE = 16


class Piece:
    """Some points: the observations `near` them, and the row and taper of each pair."""

    def __init__(self, count: int, pairs: tuple[Indices, Indices, Array], total: int) -> None:
        self.count = count
        self.rows, observations, self.taper = pairs
        reached = np.zeros(total, bool)
        reached[observations] = True
        self.near = np.flatnonzero(reached)
        self._columns = (np.cumsum(reached) - 1)[observations]

    def covariance(self, left: Array, right: Array) -> Any:
        """The tapered `left @ right.T`, for a row per point and a row per near observation."""
        from scipy.sparse import coo_array

        values = np.empty(len(self.taper))
        for part in spans(len(values), max(1, 2**15 // left.shape[1])):  # in the cache
            factors = left.take(self.rows[part], axis=0), right.take(self._columns[part], axis=0)
            np.einsum("ij,ij->i", *factors, out=values[part])
        values *= self.taper
        return coo_array((values, (self.rows, self._columns)), (self.count, len(self.near)))


class Neighbourhoods:
    def __init__(self, prior: Ensemble, data: Observations, radius: float, taper: str) -> None:
        self._prior, self._radius, self._taper = prior, radius, taper
        self.geometry = Geometry(prior, data)
        self._tree = self.geometry.tree(self.geometry.observations)
        self._transposer = Transposer(prior.team, prior.partition)

    def deal(self, positions: Array) -> list[list[Indices]]:
        """Each rank's pieces, equally many. Joined, they have one order on any number of ranks."""
        team, order = self._prior.team, self.geometry.tree(positions).indices
        sample = order[::_SAMPLE]
        shares = team.split(len(sample))
        counts = self._tree.query_ball_point(
            positions[sample[shares[team.rank]]],
            self.geometry.chord(self._radius),
            return_length=True,
        )
        each = np.repeat(team.concatenate(counts, shares), _SAMPLE)[: len(order)]
        work = np.cumsum(each + self._prior.size)
        rounds = int(np.ceil(work[-1] / (PIECE_VALUES * team.size)))
        edges = np.linspace(0, work[-1], rounds * team.size + 1)[1:-1]
        pieces = np.split(order, np.searchsorted(work, edges, side="right"))
        return [pieces[rank * rounds : (rank + 1) * rounds] for rank in range(team.size)]

    def visit(
        self, positions: Array, pieces: list[list[Indices]]
    ) -> Iterator[tuple[tuple[Indices, ...], Piece, list[Indices]]]:
        """By round: every rank's points, this rank's piece, and every rank's near observations."""
        team = self._prior.team
        for points in zip(*pieces, strict=True):
            with team.together():
                mine = positions[points[team.rank]]
                pairs = self.geometry.pairs(mine, self._tree, self._radius, self._taper)
                piece = Piece(len(mine), pairs, self._tree.n)
            counts = team.concatenate(np.array([len(piece.near)]), team.split(team.size))
            shares = Partition.of(int(count) for count in counts)
            near = team.concatenate(piece.near.astype(np.float64), shares).astype(np.intp)
            yield points, piece, [near[shares[rank]] for rank in range(team.size)]

    def fetch(self, block: Array, deal: tuple[Indices, ...] | list[Indices]) -> Array:
        """All members of this rank's columns in `deal`, with a row for each column."""
        return self._transposer.to_state(block, deal).T.copy()

    def store(self, rows: Array, deal: list[Indices], block: Array) -> None:
        """The reverse of `fetch`."""
        self._transposer.to_members(np.ascontiguousarray(rows.T), deal, block)
