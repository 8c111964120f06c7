"""Which rank owns which entries of a statistic, so that no rank holds a large one whole."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from pardas.arrays import Array
from pardas.parallel.partition import Partition, chunk_length
from pardas.parallel.team import Team

# Up to this many entries, a sum that every rank gets is quicker than an all-to-all.
MOST_UNSHARED = 2**14


class Shares:
    """A range of the n entries for each rank. Unless `is_split`, each has them all."""

    def __init__(self, width: int, team: Team, whole: bool = False) -> None:
        self.width, self.team = width, team
        self.is_split = team.size > 1 and width > MOST_UNSHARED and not whole
        self.entries = self._ranges[team.rank] if self.is_split else slice(0, width)
        self.count: int = self.entries.stop - self.entries.start

    @property
    def _ranges(self) -> Partition:
        return _even(self.width, self.team.size)

    def among(self, entries: slice) -> slice:
        """Where those of `entries` that this rank owns lie in its share."""
        first = self.entries.start
        return slice(max(0, entries.start - first), max(0, entries.stop - first))

    def sum(self, values: Array) -> Array:
        """Collective. The total over the state, from totals over shares."""
        return self.team.sum(values) if self.is_split else values

    def rounds(self, rows: int) -> Iterator[list[slice]]:
        """Each rank's next few entries, of which `rows` values each make a chunk or two."""
        ranges, length = self._ranges, chunk_length(rows, least=1024)
        ends = list(zip(ranges.offsets, ranges.offsets[1:], strict=False))
        for done in range(0, ranges.counts[0], length):
            yield [slice(min(at + done, end), min(at + done + length, end)) for at, end in ends]

    def from_root(self, state: Array) -> Array:
        """Collective. This rank's share of a state that, if split, rank 0 alone need hold."""
        if not self.is_split:
            return state
        team, own = self.team, np.empty(self.count)
        for deal in self.rounds(team.size):
            pieces = [state[part] if team.rank == 0 else state[:0] for part in deal]
            mine = own[self.among(deal[team.rank])]
            received = [len(mine)] + [0] * (team.size - 1)
            team.exchange(np.concatenate(pieces), [*map(len, pieces)], mine, received)
        return state[self.entries].copy() if team.rank == 0 else own

    def to_holders(self, own: Array, members: Partition) -> Iterator[tuple[slice, Array]]:
        """Collective. From (k, share) values, those of all entries, a few columns at a time.

        A rank that holds no member gets none.
        """
        if not self.is_split:
            yield self.entries, own
            return
        team, holds = self.team, [count > 0 for count in members.counts]
        for deal in self.rounds(len(own) * team.size):
            mine = own[:, self.among(deal[team.rank])]
            sizes = Partition.of(len(own) * (at.stop - at.start) * holds[team.rank] for at in deal)
            outgoing, incoming = np.tile(mine.ravel(), sum(holds)), np.empty(sizes.total)
            team.exchange(outgoing, [mine.size * each for each in holds], incoming, sizes.counts)
            for rank, columns in enumerate(deal if holds[team.rank] else ()):
                arrived = incoming[sizes[rank]].reshape(len(own), columns.stop - columns.start)
                yield columns, mine if rank == team.rank else arrived


_even = lru_cache(maxsize=8)(Partition.even)
