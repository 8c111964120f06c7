"""Entries that have no place, such as parameters, in a local analysis."""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.kalman.fading import Fading


class Unplaced:
    """Each is analysed at every cell, and gets the mean of its moves where observations reach."""

    def __init__(self, ensemble: Ensemble, entries: Indices) -> None:
        self._ensemble, self._entries = ensemble, entries
        self.names = [part.name for part in ensemble.state if part.start in entries]
        if self.names:
            self._members = ensemble.with_local(ensemble.local[:, entries]).to_array()[:, :, None]
            # The sums of the moves, then of the shares of the inflation, and of the cells reached.
            self._sums = np.zeros((ensemble.size + 2, len(entries)))

    def beside(self, tile: Array, points: int) -> Array:
        """The tile, with a copy of each entry for each point after its columns."""
        if not self.names:
            return tile
        return np.hstack([tile, np.repeat(self._members, points, axis=2).reshape(len(tile), -1)])

    def slots(self, width: int, placed: Indices) -> Indices:
        """Of the copies, at the points where any of the `placed` layers has a cell."""
        shape = len(self._entries), placed.shape[1]
        copies = width + np.arange(shape[0] * shape[1]).reshape(shape)
        return np.where(placed.max(axis=0) >= 0, copies, -1)

    def collect(self, copies: Array, shares: Array, counts: Indices) -> None:
        """Add up what became of the copies, each `counts` times, and set them back."""
        shape = len(self._entries), len(counts)
        moves = copies.reshape(len(copies), *shape) - self._members
        own = shares.reshape(shape)
        self._sums += np.concatenate([moves, [own, own > 0]]) @ counts
        copies[...] = np.repeat(self._members, len(counts), axis=2).reshape(len(copies), -1)
        shares[...] = 0

    def move(self) -> None:
        ensemble = self._ensemble
        if self.names:
            self._sums = ensemble.team.sum(self._sums)
            self._sums /= np.maximum(self._sums[-1], 1)
            ensemble.local[:, self._entries] += self._sums[:-2][ensemble.rows]

    def fading(self, is_learnt: bool) -> Fading:
        """One that is reached gets the whole of a given inflation, or the mean of a learnt one."""
        if self.names:
            team = self._ensemble.team
            deal = [self._entries[: len(self._entries) * (rank == 0)] for rank in range(team.size)]
            yield deal, self._sums[-2 if is_learnt else -1, : len(deal[team.rank])]
