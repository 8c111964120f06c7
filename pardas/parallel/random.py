"""Random numbers that depend on the seed and the member, never on the number of ranks.

Every stream is a Philox generator whose key is a hash of what the numbers are for, so no
state is ever saved or passed between ranks.
"""

from hashlib import blake2b

import numpy as np

from pardas.arrays import Array
from pardas.parallel.distributions import Distributions

# Narrow members share a stream, in groups of this many values; a rank discards the part of its
# first group that belongs to other ranks. Changing this changes every result.
_GROUP_VALUES = 2**14
# Philox's own default, which as an array saves it half of its time to start.
_FIRST_COUNT = np.zeros(4, np.uint64)


def derive(seed: int, *purpose: str | int) -> int:
    """A seed for one purpose, independent of the seeds for all others."""
    text = "/".join(map(str, (seed, *purpose)))
    return int.from_bytes(blake2b(text.encode(), digest_size=16).digest(), "little")


class _Key(np.random.bit_generator.ISeedSequence):
    """Hands Philox a hash as its key, which is several times quicker than a SeedSequence."""

    def __init__(self, key: int) -> None:
        self.key = key

    def generate_state(self, n_words: int, dtype: object = np.uint64) -> np.ndarray:
        return np.array(divmod(self.key, 2**64), dtype=np.uint64)


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    """A generator that gives the same numbers on every rank."""
    return np.random.Generator(np.random.Philox(_Key(derive(seed, *purpose)), _FIRST_COUNT))  # type: ignore[arg-type]


class MemberRandom(Distributions):
    """Random numbers for the members of one block."""

    def __init__(self, seed: int, members: slice) -> None:
        self._seed = seed
        self._draws = 0
        self.members = range(members.start, members.stop)

    def _rows(self, width: int) -> Array:
        self._draws += 1
        first, stop = self.members.start, self.members.stop
        group = max(1, _GROUP_VALUES // max(1, width))
        start = first - first % group
        values = np.empty((stop - start, width))
        for row in range(start, stop, group):
            stream = generator(self._seed, "normal", self._draws, row)
            stream.standard_normal(out=values[row - start : row - start + group])
        return values[first - start :]

    def only(self, row: int) -> "MemberRandom":
        """The same numbers, for a block of one row."""
        return MemberRandom(self._seed, slice(self.members[row], self.members[row] + 1))

    def generator(self, row: int) -> np.random.Generator:
        """A generator for the member in one row of the block, from its start at each call."""
        return generator(self._seed, "member", self.members[row])
