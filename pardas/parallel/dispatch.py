"""Tasks that go to whichever crew is free.

Rank 0 hands them out, the longest first. A task's input goes from its home to the crew's leader,
and its result back. A rank answers the others while it waits for its own program, so no rank is
set aside and no thread is needed.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pardas.parallel.crews import Crews
from pardas.parallel.parcels import for_parcels
from pardas.parallel.supervision import NOTICE_SECONDS, Abandoned, Supervision
from pardas.parallel.waiting import wait_until, while_waiting
from pardas.parallel.watchdog import waiting_for_others

_DISPATCH = 3  # a tag


@dataclass(frozen=True)
class Tasks:
    """Alike on all ranks. If several fail, the error is that of the first."""

    seconds: Sequence[float]  # that each is expected to take; only rank 0's count
    homes: Sequence[int]
    give: Callable[[int], Any]  # at home
    work: Callable[[int, Any], Any]  # on a leader
    take: Callable[[int, Any], None]  # at home
    took: Callable[[int, float], None]  # on rank 0, with its seconds


def dispatch(tasks: Tasks, crews: Crews, calls: Supervision) -> None:
    """Collective. Rank 0 raises a failure, once all messages have arrived."""
    desk = _Desk(tasks, crews, calls)
    with while_waiting(desk.serve):
        desk.run()


class Queue:
    """Which task a free leader gets. It sends nothing."""

    def __init__(self, seconds: Sequence[float], homes: Sequence[int]) -> None:
        self._seconds, self._homes = seconds, homes
        self.left = sorted(range(len(homes)), key=lambda task: -seconds[task])

    def next_for(self, leader: int) -> int | None:
        """The longest. Among those that are as long, one that need not travel."""
        if not self.left:
            return None
        longest = self._seconds[self.left[0]]
        for at, task in enumerate(self.left):
            if self._seconds[task] != longest:
                break
            if self._homes[task] == leader:
                return self.left.pop(at)
        return self.left.pop(0)


class _Desk:
    """One rank's part. A message is the name of a method, and its arguments."""

    def __init__(self, tasks: Tasks, crews: Crews, calls: Supervision) -> None:
        self._tasks, self._crews, self._calls = tasks, crews, calls
        self._rank, self._post = crews.team.rank, for_parcels(crews.team.comm)
        self._sending: list[Any] = []
        self._job: tuple[int, Any] | None = None
        self._lent, self._is_over = 0, False
        # The rest is rank 0's.
        self._queue, self._busy = Queue(tasks.seconds, tasks.homes), set[int]()
        self._failures: dict[int, Exception] = {}
        self._halt_at = math.inf

    def run(self) -> None:
        if self._rank == 0:
            self._hand_out(*(crew[0] for crew in self._crews.ranks))
        while True:
            with waiting_for_others:
                wait_until(lambda: self._job is not None or self._is_finished())
            if self._job is None:
                break
            job, self._job = self._job, None
            self._do(*job)
            del job
        if self._failures:
            raise self._failures[min(self._failures)]

    def _is_finished(self) -> bool:
        return self._is_over and not self._lent and not self._sending

    def serve(self) -> bool:
        with self._calls.paused():
            is_stirred = False
            while self._post.Iprobe(tag=_DISPATCH):
                method, arguments = self._post.recv(tag=_DISPATCH)
                getattr(self, method)(*arguments)
                is_stirred = True
            if time.monotonic() > self._halt_at:
                self._halt_at, self._queue.left = math.inf, []
                for leader in self._busy:
                    self._send(leader, self._halt)
            self._sending = [request for request in self._sending if not request.test()[0]]
        return is_stirred or bool(self._sending)

    def _send(self, rank: int, method: Callable[..., None], *arguments: Any) -> None:
        if rank == self._rank:
            method(*arguments)
        else:
            self._sending.append(self._post.isend((method.__name__, arguments), rank, _DISPATCH))

    def _hand_out(self, *leaders: int) -> None:
        for leader in leaders:
            if (task := self._queue.next_for(leader)) is not None:
                self._busy.add(leader)
                self._send(self._tasks.homes[task], self._lend, task, leader)
        if not self._busy:
            self._halt_at = math.inf
            for rank in range(self._crews.team.size):
                self._send(rank, self._end)

    def _lend(self, task: int, leader: int) -> None:
        self._lent += 1
        self._send(leader, self._accept, task, self._tasks.give(task))

    def _accept(self, task: int, given: Any) -> None:
        self._job = task, given

    def _do(self, task: int, given: Any) -> None:
        started, result, failure = time.monotonic(), None, None
        try:
            result = self._tasks.work(task, given)
        except (Exception, SystemExit, Abandoned) as error:
            failure = self._calls.failure_from(error)
        self._send(0, self._report, task, self._rank, time.monotonic() - started, failure)
        self._send(self._tasks.homes[task], self._return, task, result)

    def _return(self, task: int, result: Any) -> None:
        self._lent -= 1
        if result is not None:
            self._tasks.take(task, result)

    def _report(self, task: int, leader: int, seconds: float, failure: Exception | None) -> None:
        self._busy.remove(leader)
        self._tasks.took(task, seconds)
        if failure is not None:
            # For a moment, earlier tasks may still fail, as they would have on a single rank.
            if not self._failures:
                self._halt_at = time.monotonic() + NOTICE_SECONDS
            self._failures[task] = failure
            self._queue.left = sorted(earlier for earlier in self._queue.left if earlier < task)
        self._hand_out(leader)

    def _halt(self) -> None:
        self._calls.is_noticed = True

    def _end(self) -> None:
        self._is_over = True
