"""The arithmetic of a tapered gain, on the columns that one rank has in hand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.observations.tapers import TAPERS
from pardas.parallel.partition import spans

# From some columns and k near observations, the (layers, columns, k) vertical taper.
Upright = Callable[[slice, Indices], Array]
# Of one gathered array, so that a few stay in the cache.
_CACHED_VALUES = 2**15
# Neighbouring columns reach much the same observations, so dense products serve a group of them.
GROUP_COLUMNS, _GROUP_CELLS = 64, 256


@dataclass(frozen=True)
class Vertical:
    heights: Array  # of the observations
    radius: float
    taper: str

    def at(self, gaps: Array) -> Array:
        """It is 0 for NaN, which a cell that is not there may have for its height."""
        fractions, values = np.abs(gaps) / self.radius, np.zeros(gaps.shape)
        within = fractions < 1 + 1e-9
        values[within] = TAPERS[self.taper](fractions[within])
        return values

    def between(self, cells: Array, near: Indices) -> Upright:
        """For the (layers, columns) heights of a piece, and the observations that it reaches."""
        heights = self.heights[near]
        if (cells == cells[:, :1]).all():
            table = self.at(cells[:, :1, None] - heights)
            return lambda _, slots: table.take(slots, axis=2)
        return lambda columns, slots: self.at(cells[:, columns, None] - heights[slots])


class Piece:
    """Some columns: the observations `near` them, and the row and taper of each pair."""

    def __init__(self, count: int, pairs: tuple[Indices, Indices, Array], total: int) -> None:
        self.count = count
        self.rows, observations, self.taper = pairs
        reached = np.zeros(total, bool)
        reached[observations] = True
        self.near = np.flatnonzero(reached)
        self._slots = (np.cumsum(reached) - 1)[observations]

    def covariance(self, left: Array, right: Array) -> Any:
        """The tapered `left @ right.T`, for a row per column and a row per near observation."""
        from scipy.sparse import coo_array

        values = np.empty(len(self.taper))
        for part in spans(len(values), max(1, _CACHED_VALUES // left.shape[1])):
            factors = left.take(self.rows[part], axis=0), right.take(self._slots[part], axis=0)
            np.einsum("ij,ij->i", *factors, out=values[part])
        values *= self.taper
        return coo_array((values, (self.rows, self._slots)), (self.count, len(self.near)))

    def moves(
        self, weighted: Array, observed: Array, solutions: Array, upright: Upright | None
    ) -> Array:
        """(ρ ∘ `weighted` `observed`ᵀ) `solutions`, for (layers, columns, N) anomalies."""
        layers, _, members = weighted.shape
        moves = np.zeros(weighted.shape)
        for columns, slots, taper in self._groups(layers):
            cells, left, right = weighted[:, columns], observed[slots], solutions[slots]
            if upright is None and members * (len(slots) + layers) < 2 * layers * len(slots):
                transforms = (left.T * taper[:, None]) @ right  # N × N, for each column
                moves[:, columns] = (cells.swapaxes(0, 1) @ transforms).swapaxes(0, 1)
                continue
            covariances = cells.reshape(-1, members) @ left.T
            by_cell = covariances.reshape(layers, *taper.shape)
            by_cell *= taper
            if upright:
                by_cell *= upright(columns, slots)
            moves[:, columns] = (covariances @ right).reshape(cells.shape)
        return moves

    def strongest(self, layers: int, upright: Upright | None) -> Array:
        """The (layers, columns) largest taper of each cell."""
        largest = np.zeros((layers, self.count))
        if upright is None:
            np.maximum.at(largest[0], self.rows, self.taper)
            largest[1:] = largest[0]
            return largest
        for columns, slots, taper in self._groups(layers):
            largest[:, columns] = (upright(columns, slots) * taper).max(axis=2)
        return largest

    def _groups(self, layers: int) -> Iterator[tuple[slice, Indices, Array]]:
        """Some columns, the slots in `near` of what they reach, and the dense taper between."""
        size = min(GROUP_COLUMNS, 1 + _GROUP_CELLS // layers)
        group = (self.rows // size).astype(np.min_scalar_type(self.count // size))
        order, ends = np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))
        place = np.empty(len(self.near), np.intp)
        for columns, pairs in zip(spans(self.count, size), np.split(order, ends), strict=False):
            if len(pairs):
                own, reached = self._slots[pairs], np.zeros(len(self.near), bool)
                reached[own] = True
                slots = np.flatnonzero(reached)
                place[slots] = np.arange(len(slots))
                taper = np.zeros((columns.stop - columns.start, len(slots)))
                taper[self.rows[pairs] - columns.start, place[own]] = self.taper[pairs]
                yield columns, slots, taper
