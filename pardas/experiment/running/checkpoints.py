"""When a run writes a checkpoint, and the signals that ask it to stop."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

import numpy as np

from pardas.parallel.supervision import allow_interruption
from pardas.parallel.team import Team
from pardas.parallel.watchdog import Watchdog

# By default a checkpoint follows this long after the last, and at least 40 times its cost.
DEFAULT_SECONDS, WORK_PER_CHECKPOINT = 60.0, 40


class StopRequest:
    """Set by a signal, which may reach only some ranks, and each at another moment."""

    received = False


@contextmanager
def catching_signals() -> Iterator[StopRequest]:
    """SIGUSR1 waits for the cycle, however long. SIGTERM also starts the watchdog's grace."""
    request, earlier, wakeup = StopRequest(), {}, None

    def receive(*_: object) -> None:
        request.received = Watchdog.current.is_signalled = True

    if threading.current_thread() is threading.main_thread():
        allow_interruption()
        wakeup = signal.set_wakeup_fd(Watchdog.current.signals, warn_on_full_buffer=False)
        for number in (signal.SIGTERM, signal.SIGUSR1):
            earlier[number] = signal.signal(number, receive)
            signal.siginterrupt(number, False)  # not all C code retries an interrupted call
    try:
        yield request
    finally:
        Watchdog.current.is_signalled = False
        if wakeup is not None:
            signal.set_wakeup_fd(wakeup)
        # The launcher and the batch system may each send one, and the second must not kill.
        # Ignoring, unlike a handler, outlasts Python's shutdown, in which MPI is finalised.
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_IGN if request.received else handler)


class Schedule:
    def __init__(self, every: int | None, request: StopRequest, team: Team) -> None:
        self._every, self._request, self._team = every, request, team
        self._due = monotonic() + DEFAULT_SECONDS

    def poll(self, done: int) -> tuple[bool, bool]:
        """Whether a checkpoint is due after `done` cycles, and whether to stop. Collective."""
        due = done % self._every == 0 if self._every else monotonic() > self._due
        agreed = self._team.max(np.array([due, self._request.received], dtype=np.float64))
        Watchdog.current.note_progress(done)
        if agreed[1]:
            self._request.received = True  # so that a late signal kills no rank on its way out
            Watchdog.current.allow(math.inf)  # no rank is stuck, and a checkpoint may take long
        return bool(agreed[0]), bool(agreed[1])

    @contextmanager
    def writing(self) -> Iterator[None]:
        started = monotonic()
        yield
        self._due = monotonic() + max(
            DEFAULT_SECONDS, WORK_PER_CHECKPOINT * (monotonic() - started)
        )
