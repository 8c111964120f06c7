"""From entries of the state to cells of the results file, with no table of them all."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pardas.arrays import Array, Indices
from pardas.io import hdf5
from pardas.parallel.partition import spans
from pardas.state.description import Variable

# A mask's entries are counted for each stretch of this many cells.
_STRETCH = 2**12


class VariableCells:
    """One variable's cells in C order, and its entries counted from its first."""

    def __init__(self, variable: Variable) -> None:
        self.variable, self.shape = variable, variable.cells.shape
        self.size, masked = math.prod(self.shape), variable.cells.masked
        self._masked = None if masked is None else masked.reshape(-1)
        if self._masked is not None:
            stretches = (self._masked[part] for part in spans(self.size, _STRETCH))
            self._before = np.cumsum([0, *(len(at) - np.count_nonzero(at) for at in stretches)])

    def of(self, entries: Indices) -> Indices:
        if self._masked is None:
            return entries
        cells, stretches = np.empty_like(entries), self._before.searchsorted(entries, "right") - 1
        for at in np.unique(stretches):
            kept = np.flatnonzero(~self._masked[at * _STRETCH : (at + 1) * _STRETCH])
            cells[stretches == at] = (
                at * _STRETCH + kept[entries[stretches == at] - self._before[at]]
            )
        return cells

    def pieces(self, states: Sequence[Array] | Array, owned: slice) -> Iterator[hdf5.Box]:
        """(rows, ..., owned) values of the state's entries as boxes of (rows, ..., *shape).

        Masked cells are NaN. They go with the entry before them, or else with the first.
        """
        own = self.variable.entries
        first, stop = max(owned.start, own.start), min(owned.stop, own.stop)
        if first >= stop or not len(states):
            return
        low, high = self._edge(first - own.start), self._edge(stop - own.start)
        inner = states[0].shape[:-1]
        length = max(1, hdf5.WRITE_VALUES // math.prod(inner))
        for rows in spans(len(states), max(1, length // (high - low))):
            entry = first - owned.start
            for cells, box in _boxes(self.shape, low, high, length):
                count = cells.stop - cells.start
                kept = None if self._masked is None else ~self._masked[cells]
                taken = slice(entry, entry := entry + (count if kept is None else int(kept.sum())))
                values = _columns(states[rows], taken)
                if kept is not None:
                    packed, values = values, np.full((*values.shape[:-1], count), np.nan)
                    values[..., kept] = packed
                sides = [side.stop - side.start for side in box]
                place = (rows, *(slice(0, each) for each in inner), *box)
                yield place, values.reshape(*values.shape[:-1], *sides)

    def _edge(self, entry: int) -> int:
        if entry == self.variable.place.size:
            return self.size
        return entry and int(self.of(np.array([entry]))[0])


def _columns(states: Sequence[Array] | Array, taken: slice) -> Array:
    if isinstance(states, np.ndarray):
        return states[..., taken]
    if taken == slice(0, states[0].shape[-1]):
        return np.array(states)
    return np.array([state[..., taken] for state in states])


def _boxes(
    shape: tuple[int, ...], low: int, high: int, most: int
) -> Iterator[tuple[slice, tuple[slice, ...]]]:
    """Cover the cells from `low` to `high`, in order, by boxes of at most `most` cells."""
    if not shape:
        yield slice(0, 1), ()
        return
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    while low < high:
        room = min(high - low, most)
        axis = next(at for at, stride in enumerate(strides) if low % stride == 0 and stride <= room)
        corner = [low // stride % side for stride, side in zip(strides, shape, strict=True)]
        steps = min(room // strides[axis], shape[axis] - corner[axis])
        sides = (*[1] * axis, steps, *shape[axis + 1 :])
        box = tuple(slice(at, at + side) for at, side in zip(corner, sides, strict=True))
        yield slice(low, low := low + steps * strides[axis]), box


class CellNumbers:
    """Indexed by entries, it gives their cells among those of `variables` in turn, or −1."""

    def __init__(self, variables: Sequence[Variable], width: int) -> None:
        self._parts = [VariableCells(part) for part in variables]
        self._table = self._find(np.arange(width)) if width <= _STRETCH else None

    def __getitem__(self, entries: Indices) -> Indices:
        return self._find(entries) if self._table is None else self._table[entries]

    def _find(self, entries: Indices) -> Indices:
        cells, first = np.full(len(entries), -1), 0
        for part in self._parts:
            own = part.variable.entries
            inside = (entries >= own.start) & (entries < own.stop)
            cells[inside] = first + part.of(entries[inside] - own.start)
            first += part.size
        return cells
