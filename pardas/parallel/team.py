"""The collectives. Every message between ranks goes through this module."""

import os
import pickle
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, chain
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.errors import InputError, RunError, describe
from pardas.parallel.launch import Hosts, mpi
from pardas.parallel.partition import Partition, spans
from pardas.parallel.watchdog import waiting_for_others

T = TypeVar("T")

# MPI counts are C ints, and libraries mishandle messages near 2 GiB.
MESSAGE_VALUES = 2**26
_FUNNEL = 2  # a tag


@dataclass
class Traffic:
    """What one rank has communicated through its team. PETSc and HDF5 send their own, unseen."""

    collectives: int = 0
    # Each call's payload: what this rank sent or what it received, whichever is more.
    bytes: int = 0
    # Those that follow each other: P − 1 in an all-to-all, 1 between two ranks, else ⌈log₂ P⌉.
    messages: int = 0
    sent: int = 0  # the bytes that it gave to all-to-alls


class Team:
    """The ranks of a communicator. Every method is collective, and makes no call on one rank."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.traffic = Traffic()

    @staticmethod
    def of(comm: Any = None) -> "Team":
        """The one team of a communicator, by default of COMM_WORLD."""
        if isinstance(comm, Team):
            return comm
        comm = mpi().COMM_WORLD if comm is None else comm
        if not isinstance(comm, mpi().Intracomm) or not comm:
            raise InputError(f"comm must be an mpi4py intracommunicator, not {comm!r}")
        team: Team | None = comm.Get_attr(_team_key())
        if team is None:
            # On a duplicate, our messages cannot be taken for the caller's own.
            team = Team(comm.Dup())
            comm.Set_attr(_team_key(), team)
            if team.size > 1:
                Hosts.are_several |= len(set(team.comm.allgather(os.uname().nodename))) > 1
        return team

    @staticmethod
    def alone() -> "Team":
        """This rank by itself."""
        return Team.of(mpi().COMM_SELF)

    def split(self, total: int) -> Partition:
        return Partition.even(total, self.size)

    def sum(self, values: Array | float) -> Array:
        return np.asarray(values, np.float64) if self.size == 1 else self._reduce(values, "SUM")

    def max(self, values: Array | float) -> Array:
        """Of numbers: with a NaN among them, ranks may get different results."""
        return np.asarray(values, np.float64) if self.size == 1 else self._reduce(values, "MAX")

    def any(self, flag: bool) -> bool:
        return flag if self.size == 1 else bool(self.max(float(flag)))

    def unite(self, flags: NDArray[np.bool_]) -> None:
        """Set each of a contiguous array's flags that any rank has set."""
        if self.size > 1:
            for piece in self._pieces(flags.view(np.uint8)):
                with waiting_for_others:
                    self.comm.Allreduce(mpi().IN_PLACE, piece, mpi().BOR)

    def start_any(self, flag: bool) -> Callable[[bool], bool]:
        """`any`, as a function of whether to wait. It is False until all ranks have come."""
        if self.size == 1:
            return lambda wait: flag
        flags = bytearray([flag])
        self._count(len(flags))
        request = self.comm.Iallreduce(mpi().IN_PLACE, flags, mpi().BOR)

        def outcome(wait: bool) -> bool:
            with waiting_for_others:
                return bool((request.Wait() if wait else request.Test()) and flags[0])

        return outcome

    def _reduce(self, values: Array | float, operation: str) -> Array:
        result = np.array(values, dtype=np.float64, order="C")
        for piece in self._pieces(result):
            with waiting_for_others:
                self.comm.Allreduce(mpi().IN_PLACE, piece, getattr(mpi(), operation))
        return result

    def broadcast(self, values: Array, root: int) -> None:
        """Fill a contiguous array with `root`'s values."""
        if self.size > 1:
            for piece in self._pieces(values):
                with waiting_for_others:
                    self.comm.Bcast(piece, root)

    def _pieces(self, values: NDArray[Any]) -> Iterator[NDArray[Any]]:
        flat = values.reshape(-1)
        for span in spans(flat.size, MESSAGE_VALUES):
            self._count(flat[span].nbytes)
            yield flat[span]

    def concatenate(self, rows: Array, partition: Partition) -> Array:
        """Every rank's rows, in rank order, in a new array on every rank."""
        whole = np.empty((partition.total, *rows.shape[1:]))
        whole[partition[self.rank]] = rows
        if whole.size > MESSAGE_VALUES:
            for rank in range(self.size):
                self.broadcast(whole[partition[rank]], rank)
        elif self.size > 1 and whole.size:
            counts = [count * whole[0].size for count in partition.counts]
            self._count(whole.nbytes)
            with waiting_for_others:
                self.comm.Allgatherv(mpi().IN_PLACE, [whole, counts])
        return whole

    def exchange(
        self,
        outgoing: NDArray[Any],
        sent: Sequence[int],
        incoming: NDArray[Any],
        received: Sequence[int],
    ) -> None:
        """All-to-all between packed buffers, with counts of values per rank.

        A rank's own share is left out: it stays where it is in `outgoing`, and its place in
        `incoming` is not written. Callers chunk their data, and copy that share just once.
        """
        if self.size == 1:
            return
        layouts = []
        for counts in (sent, received):
            moving = [0 if rank == self.rank else count for rank, count in enumerate(counts)]
            layouts.append((moving, [0, *accumulate(counts[:-1])]))
        self._count(outgoing.itemsize * max(sum(moving) for moving, _ in layouts), self.size - 1)
        self.traffic.sent += outgoing.itemsize * sum(layouts[0][0])
        with waiting_for_others:
            self.comm.Alltoallv([outgoing, layouts[0]], [incoming, layouts[1]])

    def shift(self, outgoing: Array, incoming: Array, step: int = 1) -> None:
        """Send a chunk to the rank `step` above, and receive from the rank `step` below."""
        self._count(max(outgoing.nbytes, incoming.nbytes), messages=1)
        above, below = (self.rank + step) % self.size, (self.rank - step) % self.size
        with waiting_for_others:
            self.comm.Sendrecv(outgoing, above, recvbuf=incoming, source=below)

    def funnel(self, pieces: Iterable[tuple[T, Array]], take: Callable[[T, Array], None]) -> None:
        """Rank 0 takes every rank's arrays in turn, each with a small label.

        It ends on all ranks even if `pieces` or `take` raises on some, so it may be guarded.
        """
        if self.rank:
            try:
                for label, values in pieces:
                    with waiting_for_others:
                        self.comm.send((label, values.shape, values.dtype.str), 0, _FUNNEL)
                        self.comm.Send(np.ascontiguousarray(values), 0, _FUNNEL)
                    self._count(values.nbytes, messages=2)
            finally:
                self.comm.send(None, 0, _FUNNEL)
            return
        arriving = self._arriving()
        try:
            for label, values in chain(pieces, arriving):
                take(label, values)
        finally:
            deque(arriving, maxlen=0)

    def _arriving(self) -> Iterator[tuple[Any, Array]]:
        for rank in range(1, self.size):
            while True:
                with waiting_for_others:
                    if not (heading := self.comm.recv(source=rank, tag=_FUNNEL)):
                        break
                    self.comm.Recv(values := np.empty(*heading[1:]), rank, _FUNNEL)
                self._count(values.nbytes, messages=2)
                yield heading[0], values

    def collect(self, item: T) -> list[T]:
        """Every rank's small object. It is pickled, so keep it off hot paths."""
        if self.size == 1:
            return [item]
        with waiting_for_others:
            pickles = self.comm.allgather(pickle.dumps(item))
        self._count(sum(map(len, pickles)))
        return [pickle.loads(pickled) for pickled in pickles]

    def on_root(self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0 alone. Every rank gets its result, or its error."""
        result: Any = None
        with self.together():
            if self.rank == 0:
                result = action()
        if self.size > 1:
            with waiting_for_others:
                pickled = self.comm.bcast(pickle.dumps(result))
            self._count(len(pickled))
            result = pickle.loads(pickled)
        return result

    def large_from_root(self, action: Callable[[], T]) -> T:
        """`on_root` for a result whose arrays travel in pieces, outside the pickle."""
        if self.size == 1:
            return self.on_root(action)
        buffers: list[pickle.PickleBuffer] = []

        def outline() -> tuple[bytes, list[int]]:
            pickled = pickle.dumps(action(), protocol=5, buffer_callback=buffers.append)
            return pickled, [buffer.raw().nbytes for buffer in buffers]

        pickled, sizes = self.on_root(outline)
        pieces: list[Any] = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
        pieces = pieces or [np.empty(size, np.uint8) for size in sizes]
        for piece in pieces:
            self.broadcast(piece, 0)
        return pickle.loads(pickled, buffers=pieces)

    def together(self) -> "_Together":
        """Guard local work, which must hold no collective: if one rank fails, all raise.

        The error is that of the lowest failing rank, so it names the same member on any
        number of ranks.
        """
        return _Together(self)

    def require_same(self, what: str, *arrays: NDArray[Any]) -> None:
        """Refuse input that should be alike on all ranks but is not, such as unseeded noise."""
        if self.size == 1:
            return
        checksum = 0
        for array in arrays:
            checksum = zlib.crc32(np.ascontiguousarray(array).reshape(-1).data, checksum)
        highest, negated_lowest = self.max(np.array([checksum, -checksum], dtype=np.float64))
        if highest != -negated_lowest:
            raise InputError(f"{what} must be the same on every rank, but differ between ranks")

    def _count(self, payload: int, messages: int | None = None) -> None:
        self.traffic.collectives += 1
        self.traffic.bytes += payload
        self.traffic.messages += messages or (self.size - 1).bit_length()


class _Together:
    """A class, as a generator would take several times as long in every small cycle."""

    def __init__(self, team: Team) -> None:
        self._team = team

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, failure: BaseException | None, __: object) -> None:
        is_ours = failure is None or isinstance(failure, Exception | SystemExit)
        if is_ours and self._team.any(failure is not None):
            outcomes = self._team.collect(None if failure is None else portable(failure))
            first = next(outcome for outcome in outcomes if outcome is not None)
            plain = {outcome and Hosts.unnamed(str(outcome)) for outcome in outcomes}
            if len(plain) == 1:  # no host is to blame for what all ranks find
                first.args = (*plain,)
            raise first from failure


@cache
def _team_key() -> int:
    return int(mpi().Comm.Create_keyval(delete_fn=lambda _comm, _key, team: team.comm.Free()))


def portable(error: BaseException) -> Exception:
    """The error in a form that can be sent to other ranks. It says where it comes from."""
    if isinstance(error, InputError):
        return InputError(Hosts.named(str(error)))
    return RunError(Hosts.named(str(error) if isinstance(error, RunError) else describe(error)))
