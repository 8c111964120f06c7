"""The arithmetic of a tapered gain, on the columns that one rank has in hand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.observations.tapers import TAPERS
from pardas.parallel.partition import spans

# From b columns and (b, k) near observations, the (b, layers, k) vertical taper.
Upright = Callable[[Indices, Indices], Array]
# Of one gathered array, so that a few stay in the cache.
CACHED_VALUES = 2**15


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
            table = self.at(heights[:, None] - cells[:, 0])
            return lambda _, slots: table.take(slots, axis=0).swapaxes(1, 2)
        return lambda columns, slots: self.at(cells.T[columns, :, None] - heights[slots][:, None])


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
        for part in spans(len(values), max(1, CACHED_VALUES // left.shape[1])):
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
        for columns, slots, taper in self._batches(max(layers, members), layers * members):
            cells, count = weighted[:, columns].swapaxes(0, 1), slots.shape[1]
            left, right = observed.take(slots, axis=0), solutions.take(slots, axis=0)
            if upright is None and members * (count + layers) < 2 * layers * count:
                left *= taper[:, :, None]
                moved = cells @ (left.swapaxes(1, 2) @ right)  # one N × N matrix serves the column
            else:
                covariances = cells @ left.swapaxes(1, 2)
                covariances *= taper[:, None]
                if upright:
                    covariances *= upright(columns, slots)
                moved = covariances @ right
            moves[:, columns] = moved.swapaxes(0, 1)
        return moves

    def strongest(self, layers: int, upright: Upright | None) -> Array:
        """The (layers, columns) largest taper of each cell."""
        largest = np.zeros((layers, self.count))
        if upright is None:
            np.maximum.at(largest[0], self.rows, self.taper)
            largest[1:] = largest[0]
            return largest
        for columns, slots, taper in self._batches(layers, layers):
            largest[:, columns] = (upright(columns, slots) * taper[:, None]).max(axis=2).T
        return largest

    def _batches(self, per_pair: int, per_column: int) -> Iterator[tuple[Indices, Indices, Array]]:
        """Columns with about equally many pairs; their slots in `near`; tapers, padded with 0."""
        by_row = np.argsort(self.rows.astype(np.min_scalar_type(self.count)), kind="stable")
        slots, taper = np.append(self._slots[by_row], 0), np.append(self.taper[by_row], 0)
        counts = np.bincount(self.rows, minlength=self.count)
        starts = np.cumsum(counts) - counts
        left = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        while len(left):
            steps = np.arange(counts[left[0]])
            size = 1 + 2 * CACHED_VALUES // (len(steps) * per_pair + per_column)
            columns, left = left[:size], left[size:]
            pairs = np.where(steps < counts[columns, None], starts[columns, None] + steps, -1)
            yield columns, slots[pairs], taper[pairs]
