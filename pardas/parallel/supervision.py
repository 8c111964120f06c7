"""A rank's calls of the model: kept apart from other ranks, and given up when they are in vain."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import count
from typing import Any, NoReturn, TypeVar

from pardas.errors import RunError
from pardas.parallel.isolation import Communicated, Isolation
from pardas.parallel.launch import abort, mpi
from pardas.parallel.team import Team, portable
from pardas.parallel.watchdog import Watchdog
from pardas.parallel.watchdog_process import CALL, FIRST, INTERRUPT, LAST, NO_CALL, OVERDUE, T0, T1

T = TypeVar("T")

# After a failure, other ranks may go on for a moment: one of them may fail for an earlier member,
# which is the one that a single rank would name. If they then cannot be interrupted, the failure
# is reported without them.
NOTICE_SECONDS, _REPORT_SECONDS = 2.0, 8.0
_TICK_SECONDS = 0.25
_NOTICE = 1  # a tag
_calls = count(1)


class Abandoned(BaseException):
    """No Exception, so that it passes through a model's own `except`."""


class Supervision:
    """Like `team.together()`, around the model calls of one forecast, which go through `call`."""

    current: "Supervision | None" = None
    is_calling = is_noticed = False
    _comes_first = False

    def __init__(self, team: Team) -> None:
        self.team, self._board = team, Watchdog.current.board
        self._isolation = Isolation(team.comm) if team.size > 1 else None

    def __enter__(self) -> "Supervision":
        self._outer, Supervision.current = Supervision.current, self
        self._outer_isolation = Isolation.active
        if self.team.size > 1:
            _listen()
        return self

    def begin(self, t0: float, t1: float, comes_first: bool = False) -> None:
        """The times of the calls that follow; and if their failure outranks the lowest rank's."""
        self._board[T0], self._board[T1] = self.times = t0, t1
        self._comes_first = comes_first

    def from_leader(self, item: T) -> T:
        """For all ranks that share this rank's calls."""
        return item

    def call(self, first: int, last: int, advance: Callable[..., T], *arguments: Any) -> T:
        """May raise Abandoned or Communicated, even if the model has caught them."""
        board, isolation, outer = self._board, self._isolation, self._outer_isolation
        board[FIRST], board[LAST], board[CALL] = first, last, next(_calls)
        try:
            Isolation.active, self.is_calling = isolation or outer, True
            self.give_up_if_due()
            return advance(*arguments)
        finally:
            Isolation.active, self.is_calling, board[CALL] = outer, False, NO_CALL
            if isolation and isolation.breach:
                raise Communicated(isolation.breach)
            self.give_up_if_due()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For our own messages in the midst of a call, which may be given up after them."""
        was_calling, self.is_calling = self.is_calling, False
        isolation, Isolation.active = Isolation.active, None
        yield
        Isolation.active = isolation
        if was_calling:
            self.give_up_if_due()
            self.is_calling = True

    @property
    def is_overdue(self) -> bool:
        return bool(self._board[OVERDUE])

    def give_up_if_due(self) -> None:
        if self.is_noticed or self._board[OVERDUE]:
            raise Abandoned

    def abandon(self, is_noticed: bool) -> NoReturn:
        self.is_noticed = is_noticed
        raise Abandoned

    def failure_from(self, error: BaseException) -> Exception | None:
        """What the other ranks are told. None if it was their failure that ended the call."""
        if not isinstance(error, Abandoned):
            return portable(error)
        return None if self.is_noticed else RunError("the model outlasted output.stop_grace")

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        # An interruption may have cut short the end of `call`.
        Supervision.current, Isolation.active = self._outer, self._outer_isolation
        if error is None:
            if not self.team.start_any(False)(True):
                return
        elif not isinstance(error, Exception | SystemExit | Abandoned):
            return
        failure = None if error is None else self.failure_from(error)
        notices, is_reported = ([], False) if error is None else self._await_others(failure)
        outcomes = self.team.collect((failure, bool(notices), is_reported, self._comes_first))
        for rank, (_, has_sent, *_) in enumerate(outcomes):
            if has_sent and rank != self.team.rank:
                self.team.comm.Recv(bytearray(), rank, _NOTICE)
        for notice in notices:
            notice.Wait()
        outcomes.sort(key=lambda outcome: not outcome[3])
        first = next(failure for failure, *_ in outcomes if failure is not None)
        if any(outcome[2] for outcome in outcomes):
            vars(first)["is_reported"] = True
        raise first from error

    def _await_others(self, failure: Exception | None) -> tuple[list[Any], bool]:
        """The notices that this rank had to send, and whether it has printed its failure."""
        team, outcome = self.team, self.team.start_any(True)

        def all_come_within(seconds: float) -> bool:
            deadline = time.monotonic() + seconds
            while not (have_come := outcome(False)) and time.monotonic() < deadline:
                time.sleep(0.001)
            return have_come

        notices, is_reported = [], False
        if failure and not all_come_within(NOTICE_SECONDS) and not _has_notice(team):
            others = (rank for rank in range(team.size) if rank != team.rank)
            notices = [team.comm.Isend(b"", rank, _NOTICE) for rank in others]
            is_reported = not (
                all_come_within(_REPORT_SECONDS - NOTICE_SECONDS)
                or any(team.comm.Iprobe(rank, _NOTICE) for rank in range(team.rank))
                or self._board[OVERDUE]
            )
        if is_reported:
            print(f"pardas: error: {failure}", file=sys.stderr, flush=True)
            if Watchdog.current.may_abort():
                abort(1 if isinstance(failure, RunError) else 2)
        outcome(True)
        return notices, is_reported


def _has_notice(team: Team) -> bool:
    # Past the model's isolation, and twice, as the first may only fetch what has arrived.
    probe = mpi().Comm.Iprobe.__wrapped__
    return any(probe(team.comm, tag=_NOTICE) for _ in range(2))


def allow_interruption() -> None:
    """From now on a model call can be given up, once it runs Python or waits in it."""

    def interrupt(*_: object) -> None:
        if (supervision := Supervision.current) and supervision.is_calling:
            supervision.give_up_if_due()

    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(INTERRUPT) == signal.SIG_DFL:
        signal.signal(INTERRUPT, interrupt)


@cache
def _listen() -> None:
    """Start the thread that hears of other ranks' failures while this rank is in the model."""

    def listen() -> None:
        earlier = None
        while True:
            time.sleep(_TICK_SECONDS)
            now = Supervision.current
            is_long = now is not None and now is earlier and now.team.size > 1
            if now and is_long and not now.is_noticed and _has_notice(now.team):
                now.is_noticed = True
                signal.pthread_kill(threading.main_thread().ident or 0, INTERRUPT)
            earlier = now

    if mpi().Query_thread() == mpi().THREAD_MULTIPLE:
        allow_interruption()
        threading.Thread(target=listen, name="pardas notices", daemon=True).start()
