"""Cell by cell: do the members have a value, and do all have the same one?"""

import numpy as np

from pardas.arrays import Array
from pardas.io.members.masks import Flags
from pardas.parallel.partition import chunk_length, spans
from pardas.parallel.team import Team


class Agreement:
    """Of this rank's members, and after `gather` of all. Rank 0 must have a member.

    It holds three bytes a cell, and one member's values if it was given any.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._flags = np.zeros((3, int(np.prod(shape))), bool)
        self._lacking, self._present, self._differing = self._flags
        self._first: Array | None = None

    def add(self, values: Array) -> None:
        """A member's values, with NaN where it has none. They must not be changed afterwards."""
        flat = values.reshape(-1)
        self._first = flat if self._first is None else self._first
        for span in spans(len(flat), chunk_length(1)):
            is_missing = np.isnan(flat[span])
            self._lacking[span] |= is_missing
            self._present[span] |= ~is_missing
            self._differing[span] |= flat[span] != self._first[span]  # as NaN does from anything

    def gather(self, team: Team) -> None:
        for span in spans(len(self._differing), chunk_length(1)) if team.size > 1 else ():
            own = None if self._first is None else self._first[span]
            roots = np.empty(span.stop - span.start) if own is None else own.copy()
            team.broadcast(roots, 0)
            if own is not None:
                self._differing[span] |= own != roots
        team.unite(self._flags)
        if team.rank or not self.has_steady_cells:
            self._first = None

    @property
    def kept(self) -> Flags:
        """Where every member has a value."""
        return (~self._lacking).reshape(self._shape)

    @property
    def partly_missing(self) -> int:
        return int(np.count_nonzero(self._lacking & self._present))

    @property
    def has_steady_cells(self) -> bool:
        return not self._differing.all()

    def steady(self) -> Array:
        """On rank 0, if there are such cells: the value on which all agree, and NaN elsewhere."""
        assert self._first is not None
        return np.where(self._differing, np.nan, self._first).reshape(self._shape)
