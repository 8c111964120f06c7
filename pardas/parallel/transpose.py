"""Moving between the two layouts: by member, which is home, and by state."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.parallel.partition import Partition, chunk_length, spans
from pardas.parallel.team import Team

Columns = slice | Indices
# One exchange: for each rank, the columns whose members it gets.
Round = Sequence[Columns]

# A tile is several chunks: memory streams its rows well only if each is tens of KiB long.
_TILE_CHUNKS = 4
_UNPACKED_PRODUCT = 10**6  # multiplications
# Fewer values than this are not worth loading Numba for.
_LEAST_IN_RUNS = 2**13


def even_rounds(width: int, members: Partition) -> Iterator[Round]:
    """Rounds that deal out all columns, a tile to each rank at a time."""
    ranks = len(members.counts)
    for window in spans(width, ranks * _TILE_CHUNKS * chunk_length(members.total)):
        shares = Partition.even(window.stop - window.start, ranks).offsets
        yield [slice(window.start + shares[r], window.start + shares[r + 1]) for r in range(ranks)]


class Transposer:
    """Turns chunks of a rank's (m, n) block into (N, c) tiles and back, in reused buffers."""

    def __init__(self, team: Team, members: Partition) -> None:
        self.team, self.members = team, members
        self._buffers: dict[str, Array] = {}

    def buffer(self, name: str, rows: int, width: int) -> Array:
        if len(self._buffers.get(name, ())) <= rows * width:
            self._buffers[name] = np.empty(rows * width + 1)
        return self._buffers[name][: rows * width].reshape(rows, width)

    def to_state(self, block: Array, deal: Round) -> Array:
        """All members of the columns that `deal` gives this rank. Valid until the next call."""
        tile = self.buffer("tile", self.members.total, _length(deal[self.team.rank]))
        self.receive(block, deal, tile)
        _take(block, deal[self.team.rank], tile[self.members[self.team.rank]])
        return tile

    def to_members(self, tile: Array, deal: Round, out: Array) -> None:
        """Write every rank's contiguous tile into the columns of `out` that it stands for."""
        _put(tile[self.members[self.team.rank]], deal[self.team.rank], out)
        self.send_back(tile, deal, out)

    def receive(self, block: Array, deal: Round, tile: Array) -> None:
        """`to_state` for the rows of other ranks alone."""
        if self.team.size == 1:
            return
        packed, parts, by_member, by_state = self._layout(deal)
        for part, columns in parts:
            _take(block, columns, part)
        self.team.exchange(packed, by_member, tile, by_state)

    def send_back(self, tile: Array, deal: Round, out: Array) -> None:
        """`to_members` for the rows of other ranks alone."""
        if self.team.size == 1:
            return
        packed, parts, by_member, by_state = self._layout(deal)
        self.team.exchange(tile, by_state, packed, by_member)
        for part, columns in parts:
            _put(part, columns, out)

    def _layout(
        self, deal: Round
    ) -> tuple[Array, list[tuple[Array, Columns]], list[int], list[int]]:
        held = self.members.counts[self.team.rank]
        widths = [_length(columns) for columns in deal]
        by_member = Partition.of(held * width for width in widths)
        packed = self.buffer("packed", 1, by_member.total)[0]
        parts = [
            (packed[by_member[rank]].reshape(held, width), deal[rank])
            for rank, width in enumerate(widths)
            if rank != self.team.rank
        ]
        by_state = [count * widths[self.team.rank] for count in self.members.counts]
        return packed, parts, list(by_member.counts), by_state


def _take(block: Array, columns: Columns, out: Array) -> None:
    if runs := _runs(columns, out):
        from pardas.parallel.runs import copy_runs

        copy_runs(block, runs[0], out, runs[1], runs[2])
    else:
        out[...] = block[:, columns]


def _put(values: Array, columns: Columns, out: Array) -> None:
    if runs := _runs(columns, values):
        from pardas.parallel.runs import copy_runs

        copy_runs(values, runs[1], out, runs[0], runs[2])
    else:
        out[:, columns] = values


def _runs(columns: Columns, packed: Array) -> list[NDArray[np.uintp]]:
    """Where runs of columns start in the block and when packed, and their lengths, if that pays.

    Levels of adjoining columns are such runs, which NumPy's indexing copies five times slower.
    """
    if isinstance(columns, slice) or packed.size < _LEAST_IN_RUNS:
        return []
    edges = np.concatenate(
        [[0], np.flatnonzero(columns[1:] != columns[:-1] + 1) + 1, [len(columns)]]
    )
    starts = edges[:-1]
    runs = columns[starts], starts, edges[1:] - starts
    return [part.astype(np.uintp) for part in runs] if 3 * len(starts) < len(columns) else []


def _length(columns: Columns) -> int:
    return int(columns.stop - columns.start) if isinstance(columns, slice) else len(columns)


def by_state(block: Array, team: Team, members: Partition) -> Array:
    """All members of this rank's share of the columns. Equal widths get equal shares."""
    if team.size == 1:
        return block
    rounds = list(even_rounds(block.shape[1], members))
    shares = Partition.of(_length(deal[team.rank]) for deal in rounds)
    result = np.empty((members.total, shares.total))
    transposer = Transposer(team, members)
    for number, deal in enumerate(rounds):
        result[:, shares[number]] = transposer.to_state(block, deal)
    return result


def my_columns(values: NDArray[Any], team: Team, members: Partition) -> NDArray[Any]:
    """Of one value per column, those of the columns that `by_state` gives this rank."""
    if team.size == 1:
        return values
    return np.concatenate([values[deal[team.rank]] for deal in even_rounds(len(values), members)])


def combine_rows(
    matrix: Array, pivot: int, block: Array, out: Array, team: Team, members: Partition
) -> None:
    """Make member k the sum of matrix[k, j] × member j. Rows sum to 1, and `out` may be `block`.

    The product is of offsets from member `pivot`, which an extra row adds back last. So a large
    mean costs no digits, and an entry on which all members agree keeps its bits. This rank's own
    rows are read and written where they are, as memory traffic bounds the speed.
    """
    if team.size == 1 and block.shape[1] <= chunk_length(len(block)):  # tiles would cost more
        np.add(matrix @ (block - block[pivot]), block[pivot], out=out)
        return
    affine = np.column_stack([matrix, np.ones(len(matrix))])
    # There and back, a transpose sends 2 (P − 1) / P blocks. On two ranks, so does one swap.
    combine = _combine_by_swap if team.size <= 2 else _combine_by_transpose
    combine(affine, pivot, block, out, team, members)


def _combine_by_swap(
    affine: Array, pivot: int, block: Array, out: Array, team: Team, members: Partition
) -> None:
    """One or two ranks. Offsets are sent from where they are formed, and nothing comes back."""
    mine, theirs = members[team.rank], members[team.size - 1 - team.rank]
    owner, transposer = int(members.owners(np.array(pivot))), Transposer(team, members)
    # NumPy copies rows of up to 4096 values through a buffer, so up to N = 128 they are longer.
    # At a power of two they would share their places in the cache.
    share = chunk_length(members.total)
    width = max(_TILE_CHUNKS * share, min(4096, 2 * _TILE_CHUNKS * share)) + 8
    for columns in spans(block.shape[1], width):
        own = block[:, columns]
        offsets = transposer.buffer("tile", members.total + 1, own.shape[1])
        if owner == team.rank:
            offsets[-1] = own[pivot - mine.start]
        team.broadcast(offsets[-1], owner)
        np.subtract(own, offsets[-1], out=offsets[mine])
        if team.size == 2:
            team.shift(offsets[mine], offsets[theirs])
        _multiply(affine[mine], offsets, out[:, columns])


def _multiply(matrix: Array, tile: Array, out: Array) -> None:
    """In strips so narrow that OpenBLAS takes them as they lie, without packing them first."""
    strip = _UNPACKED_PRODUCT // max(matrix.size, 1) // 8 * 8
    count = tile.shape[1] // strip if strip >= 192 and len(out) else 0
    if whole := count * strip:
        strips, results = (
            at[:, :whole].reshape(-1, count, strip).swapaxes(0, 1) for at in (tile, out)
        )
        np.matmul(matrix, strips, out=results)
    np.matmul(matrix, tile[:, whole:], out=out[:, whole:])


def _combine_by_transpose(
    affine: Array, pivot: int, block: Array, out: Array, team: Team, members: Partition
) -> None:
    """Each rank forms all members of its share of the columns, and sends them home."""
    mine, transposer = members[team.rank], Transposer(team, members)
    others = [slice(0, mine.start), slice(mine.stop, members.total)]
    for deal in even_rounds(block.shape[1], members):
        own = block[:, deal[team.rank]]
        offsets = transposer.buffer("tile", members.total + 1, own.shape[1])
        transposer.receive(block, deal, offsets[:-1])
        offsets[-1] = own[pivot - mine.start] if mine.start <= pivot < mine.stop else offsets[pivot]
        np.subtract(own, offsets[-1], out=offsets[mine])
        result = transposer.buffer("result", members.total, own.shape[1])
        for rows in others:
            offsets[rows] -= offsets[-1]
        np.matmul(affine[mine], offsets, out=out[:, deal[team.rank]])
        for rows in others:
            np.matmul(affine[rows], offsets, out=result[rows])
        transposer.send_back(result, deal, out)


def take_rows(
    block: Array, sources: Indices, out: Array, team: Team, members: Partition, target: Partition
) -> None:
    """Make member k of `target` a copy of member `sources[k]`. `out` may be `block`.

    Only sources that live on another rank travel, and each just once.
    """
    mine = members[team.rank]
    if team.size == 1:
        for columns in spans(block.shape[1], chunk_length(len(block))):
            out[:, columns] = np.take(block[:, columns], sources, axis=0)
        return
    wanted, copies = _distinct(sources[target[team.rank]])
    arriving = Partition.of(np.diff(np.searchsorted(wanted, members.offsets)))
    takers = np.flatnonzero((sources >= mine.start) & (sources < mine.stop))
    pairs = _distinct(target.owners(takers) * members.total + sources[takers])[0]
    leaving = Partition.of(np.bincount(pairs // members.total, minlength=team.size))
    rows = pairs % members.total - mine.start
    for columns in spans(block.shape[1], chunk_length(max(*members.counts, *target.counts))):
        outgoing = np.take(block[:, columns], rows, axis=0)
        width = outgoing.shape[1]
        incoming = np.empty((arriving.total, width))
        sent, received = ([width * count for count in side.counts] for side in (leaving, arriving))
        team.exchange(outgoing, sent, incoming, received)
        incoming[arriving[team.rank]] = outgoing[leaving[team.rank]]
        out[:, columns] = np.take(incoming, copies, axis=0)


def _distinct(numbers: Indices) -> tuple[Indices, Indices]:
    """`np.unique` with its inverse, in one pass if the numbers are sorted, as resampling's are."""
    steps = np.diff(numbers, prepend=-1)
    if (steps < 0).any():
        return np.unique(numbers, return_inverse=True)
    is_new = steps > 0
    return numbers[is_new], np.cumsum(is_new) - 1
