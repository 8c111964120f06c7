"""The observations that count at each of some points, and by how much."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.parallel.partition import chunk_length, spans

_LAST = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Neighbours:
    """Point i has the observations wanted[rows[starts[i] : starts[i + 1]]]."""

    wanted: Indices
    starts: Indices
    rows: NDArray[np.int32]
    roots: Array  # of the taper, beside `rows`
    fractions: Array | None  # distances over radii, where a cap needs them

    @cached_property
    def counts(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    @cached_property
    def reach(self) -> Array:
        """Each point's sum of tapers, up to 1."""
        return np.minimum(self.total(), 1.0)

    @property
    def strongest(self) -> Array:
        """Each point's largest taper."""
        return self._by_point(np.maximum, self.roots) ** 2

    def total(self, values: Array | None = None) -> Array:
        """Each point's sum of tapers, or of tapers times the wanted observations' values."""
        tapers = self.roots**2
        return self._by_point(np.add, tapers if values is None else tapers * values[self.rows])

    def _by_point(self, reduction: np.ufunc, terms: Array) -> Array:
        results, reached = np.zeros(len(self.counts)), self.counts > 0
        results[reached] = reduction.reduceat(terms, self.starts[:-1][reached])
        return results

    def times(self, factors: Array) -> "Neighbours":
        """With each point's tapers times its factor, as if R were divided by it."""
        return replace(self, roots=self.roots * np.repeat(np.sqrt(factors), self.counts))

    def only(self, kept: NDArray[np.bool_]) -> "Neighbours":
        """With the pairs of a point and an observation that are marked."""
        if kept.all():
            return self
        pairs = np.flatnonzero(kept)
        fractions = None if self.fractions is None else self.fractions[pairs]
        starts = np.searchsorted(pairs, self.starts)
        return Neighbours(self.wanted, starts, self.rows[pairs], self.roots[pairs], fractions)

    def nearest(self, most: int) -> "Neighbours":
        """With up to `most` at each point. Among those equally near, the first win."""
        crowded = np.flatnonzero(self.counts > most)
        if not len(crowded):
            return self
        assert self.fractions is not None
        keys = np.rint(self.fractions * 1e9).astype(np.int64) << 32 | self.rows
        limits, places = np.full(len(self.counts), _LAST), np.arange(self.counts.max())
        for batch in spans(len(crowded), chunk_length(len(places))):
            points = crowded[batch, None]
            own = keys.take(self.starts[points] + places, mode="clip")
            own[places >= self.counts[points]] = _LAST
            limits[crowded[batch]] = np.partition(own, most - 1)[:, most - 1]
        return self.only(keys <= np.repeat(limits, self.counts))
