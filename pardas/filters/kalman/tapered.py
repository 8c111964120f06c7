"""Ensemble covariances with the observations, times a taper, a few columns at a time.

Columns are dealt out in compact pieces of about equal work. A rank fetches all members of just
the observations that its piece reaches, so none holds the whole observed ensemble.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.kalman.fading import Fading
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
        self._team, self._radius = prior.team, reach.radius
        self.geometry, self.own, self._updates, self._taper = geometry, own, reach.updates, taper
        self.positions = geometry.observations[own]
        self._vertical = None
        if reach.vertical_radius is not None:
            self._vertical = Vertical(geometry.heights[own], reach.vertical_radius, taper)
        self._tree = geometry.tree(self.positions)
        self._transposer = Transposer(prior.team, prior.partition)

    def updates(self, variable: str) -> bool:
        return self._updates is None or variable in self._updates

    def count(self, positions: Array) -> Array:
        """How many of the observations are near each position."""
        chord = self.geometry.chord(self._radius)
        return np.asarray(self._tree.query_ball_point(positions, chord, return_length=True))

    def piece(self, site: Site | None, points: Indices) -> Piece:
        """Of some of a site's columns; or without a site, of some of the observations."""
        positions = self.positions[points] if site is None else site.at(points)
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


def deal(
    prior: Ensemble, batches: Sequence[Neighbourhoods], positions: Array, layers: int = 1
) -> list[list[Indices]]:
    """Each rank's pieces, equally many. Joined, they have one order on any number of ranks."""
    team, order = prior.team, batches[0].geometry.tree(positions).indices
    sample = order[::_SAMPLE]
    shares = team.split(len(sample))
    counts = np.max([near.count(positions[sample[shares[team.rank]]]) for near in batches], axis=0)
    each = np.repeat(team.concatenate(counts, shares), _SAMPLE)[: len(order)]
    work = np.cumsum(each + layers * prior.size)
    rounds = int(np.ceil(work[-1] / (PIECE_VALUES * team.size)))
    edges = np.linspace(0, work[-1], rounds * team.size + 1)[1:-1]
    pieces = np.split(order, np.searchsorted(work, edges, side="right"))
    return [pieces[rank * rounds : (rank + 1) * rounds] for rank in range(team.size)]


class Coverage:
    """The pieces of the state that all batches move, and this rank's shares of the inflation."""

    def __init__(self, prior: Ensemble, batches: Sequence[Neighbourhoods], inflates: bool) -> None:
        self._team, self.inflates = prior.team, inflates
        self.pieces = {
            site: deal(prior, batches, site.positions, len(site.layers))
            for site in batches[0].geometry.sites
        }
        self.unplaced: set[int] = set()  # those that have moved
        self._shares: dict[tuple[Site, int], Array] = {}

    def note(self, site: Site, number: int, layers: Indices, tapers: Array) -> None:
        """A cell's share is its largest taper to an observation that updates it."""
        blank = np.zeros((len(site.layers), tapers.shape[1]))
        shares = self._shares.setdefault((site, number), blank)
        shares[layers] = np.maximum(shares[layers], tapers)

    def fading(self) -> Fading:
        rank = self._team.rank
        for (site, number), shares in self._shares.items():
            cells = [site.entries(own[number]) for own in self.pieces[site]]
            yield [own[own >= 0] for own in cells], shares[cells[rank] >= 0]
        if self.unplaced:
            entries = np.array(sorted(self.unplaced))
            dealt = [entries] + [entries[:0]] * (self._team.size - 1)
            yield dealt, np.ones(len(dealt[rank]))
