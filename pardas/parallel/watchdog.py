"""A rank's side of its watchdog, which gives signs of life and ends a rank that is stuck."""

import ctypes
import errno
import json
import math
import mmap
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from pardas.parallel import watchdog_process
from pardas.parallel.watchdog_process import DONE, GRACE, SILENCE, SLOTS, STALL, STEP, WAIT

STOPPED = 75  # EX_TEMPFAIL
GRACE_SECONDS = 20.0
STALL_SECONDS = 300.0
# A model call is first mentioned after this long, and again each time that has doubled.
SILENT_SECONDS = 30.0
_SIGEV_NONE, _SIGEV_THREAD = 1, 2


class Watchdog:
    """The model's calls are posted on the `current` one's board. Outside a run nobody reads it."""

    current: "Watchdog"
    is_signalled = False  # whether this rank has been asked to stop

    def __init__(self, memory: mmap.mmap | bytearray, signals: int = -1) -> None:
        self.board = memoryview(memory).cast("d")
        self.signals = signals  # for signal.set_wakeup_fd, which works without Python's lock
        # Whether a failure may end the job without waiting for ranks that cannot be interrupted.
        self.may_abort: Callable[[], bool] = lambda: False
        self.orders: IO[bytes] | None = None  # None if there is no process

    def allow(self, seconds: float) -> None:
        """How long a cycle may go on after SIGTERM."""
        self.board[GRACE] = seconds

    def note_progress(self, done: int) -> None:
        self.board[STEP] += 1
        self.board[DONE] = done

    @contextmanager
    def attending(self, folder: Path, seconds: float, **order: object) -> Iterator[None]:
        """Meanwhile it takes part in the roll calls in `folder`, which all ranks see."""
        self.board[STALL] = seconds
        if self.orders is not None:
            order |= {"folder": str(folder.absolute()), "process": os.getpid()}
            with suppress(OSError), self.orders:
                self.orders.write(json.dumps(order).encode() + b"\n")
        try:
            yield
        finally:
            self.board[STALL] = 0


class _Waiting:
    """Marks a wait for other ranks. It must hold no work: a job ends if all ranks stay in one."""

    def __enter__(self) -> None:
        board = Watchdog.current.board
        board[WAIT] = abs(board[WAIT]) + 1

    def __exit__(self, *_: object) -> None:
        board = Watchdog.current.board
        board[WAIT] = -abs(board[WAIT])


waiting_for_others = _Waiting()

Watchdog.current = Watchdog(bytearray(8 * SLOTS))


@contextmanager
def watched(rank: int, quiet: bool) -> Iterator[None]:
    earlier = Watchdog.current
    with ExitStack() as held:
        held.callback(setattr, Watchdog, "current", earlier)
        with suppress(OSError):  # a run is worth more than its watchdog
            Watchdog.current = _start(rank, quiet, held)
        yield


def _start(rank: int, quiet: bool, held: ExitStack) -> Watchdog:
    (heard, signals), (awaited, trigger) = os.pipe(), os.pipe()
    for descriptor in (heard, signals, awaited, trigger):
        held.callback(os.close, descriptor)
    os.set_blocking(signals, False)
    if hasattr(os, "memfd_create"):
        file = held.enter_context(open(os.memfd_create("pardas"), "r+b", 0))  # noqa: SIM115
    else:
        file = held.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
    file.write(bytes(8 * SLOTS))
    watchdog = Watchdog(mmap.mmap(file.fileno(), 0), signals)
    watchdog.allow(GRACE_SECONDS)
    watchdog.board[SILENCE] = math.inf if quiet else SILENT_SECONDS
    held.enter_context(_exiting_on_input(awaited, trigger))
    passed = (heard, trigger, file.fileno())
    script = [os.path.realpath(sys.executable), "-I", "-S", watchdog_process.__file__]
    # It inherits the mask, and a batch system signals every process of a job.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGUSR1})
    try:
        process = subprocess.Popen(
            [*script, *map(str, (rank, os.getpid(), *passed))],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=passed,
            start_new_session=True,
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    watchdog.orders = held.enter_context(process).stdin
    held.callback(process.kill)
    return watchdog


class _Read(ctypes.Structure):
    """glibc's struct aiocb, with its struct sigevent written out."""

    _fields_ = (
        ("descriptor", ctypes.c_int),
        ("operation_and_priority", ctypes.c_int * 2),
        ("buffer", ctypes.c_void_p),
        ("length", ctypes.c_size_t),
        ("argument", ctypes.c_ssize_t),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("rest", ctypes.c_char * 256),
    )


@contextmanager
def _exiting_on_input(awaited: int, trigger: int) -> Iterator[None]:
    """Have the C library call _exit(STOPPED) when a byte comes, whatever Python is doing.

    No signal gives that status. Without glibc, the watchdog's SIGKILL ends the rank.
    """
    try:
        ctypes.CDLL("libc.so.6")
        library = ctypes.CDLL("librt.so.1")
    except OSError:
        library = None
    if library is None:
        yield
        return
    byte = ctypes.c_char()
    read = _Read(awaited, buffer=ctypes.addressof(byte), length=1, argument=STOPPED)
    read.notify, read.function = _SIGEV_THREAD, ctypes.cast(library["_exit"], ctypes.c_void_p)
    owner, is_reading = os.getpid(), library.aio_read(ctypes.byref(read)) == 0
    try:
        yield
    finally:
        if is_reading and os.getpid() == owner:
            read.notify = _SIGEV_NONE
            os.write(trigger, b"!")
            while library.aio_error(ctypes.byref(read)) == errno.EINPROGRESS:
                time.sleep(0.0005)


def _forget_in_child() -> None:
    """A signal to a worker that the model has forked is none to the run."""
    if Watchdog.current.signals >= 0:
        signal.set_wakeup_fd(-1)
        Watchdog.current = Watchdog(bytearray(8 * SLOTS))


os.register_at_fork(after_in_child=_forget_in_child)
