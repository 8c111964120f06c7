"""Which rank holds which rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from pardas.arrays import Indices

# Values in one piece of a large array: small enough to stay in cache, and far below MPI's limits.
CHUNK = 2**16


@dataclass(frozen=True)
class Partition:
    """Consecutive slices, one per rank. Any of them may be empty."""

    counts: tuple[int, ...]

    @classmethod
    def even(cls, total: int, ranks: int) -> "Partition":
        share, extra = divmod(total, ranks)
        return cls(tuple(share + (rank < extra) for rank in range(ranks)))

    @classmethod
    def of(cls, counts: Iterable[int]) -> "Partition":
        return cls(tuple(int(count) for count in counts))

    @cached_property
    def offsets(self) -> tuple[int, ...]:
        return (0, *accumulate(self.counts))

    @cached_property
    def total(self) -> int:
        return self.offsets[-1]

    def __getitem__(self, rank: int) -> slice:
        return slice(self.offsets[rank], self.offsets[rank + 1])

    def owners(self, rows: Indices) -> Indices:
        return np.searchsorted(self.offsets, rows, side="right") - 1


def spans(total: int, length: int) -> Iterator[slice]:
    """Slices of at most `length` that cover range(total)."""
    return (slice(start, min(start + length, total)) for start in range(0, total, length))


def chunk_length(across: int, least: int = 1) -> int:
    """How many rows or columns of `across` values make one chunk."""
    return max(least, CHUNK // max(1, across))
