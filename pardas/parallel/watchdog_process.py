"""The process that watches one rank. It runs as a script, on the standard library alone.

A thread would not do: it stands still while compiled code holds Python's lock.
"""

import mmap
import os
import select
import signal
import sys
import time
from contextlib import suppress

# Places on the board, an array of floats that the rank and this process share.
SLOTS = 8
CALL, FIRST, LAST, T0, T1, GRACE, SILENCE, OVERDUE = range(SLOTS)
NO_CALL, TRUTH = 0, -1

INTERRUPT = signal.SIGURG  # ignored by default, and hardly used
LEAVING_SECONDS = 5.0  # from the end of the grace, for all ranks to leave the cycle
_TICK_SECONDS = 0.25


def watch(rank: int, process: int, signals: int, trigger: int, board: "memoryview[float]") -> None:
    call, since, patience, terminated = 0.0, 0.0, 0.0, float("inf")
    while os.getppid() == process:
        if select.select([signals], [], [], _TICK_SECONDS)[0]:
            if not (numbers := os.read(signals, 256)):
                return
            if signal.SIGTERM in numbers:
                terminated = min(terminated, time.monotonic())
        now = time.monotonic()
        if board[CALL] != call:
            call, since, patience = board[CALL], now, board[SILENCE]
        if call != NO_CALL and now - since > patience:
            _say(f"{_subject(board)}, on rank {rank} ({os.uname().nodename}), for {patience:g} s")
            patience *= 2
        late = now - terminated - board[GRACE]
        if late > LEAVING_SECONDS:
            return _end(rank, process, trigger)
        if late > 0 and not board[OVERDUE]:
            board[OVERDUE] = 1
            os.kill(process, INTERRUPT)


def subject(first: int, last: int) -> str:
    who = f"member {first}" if first == last else f"members {first} to {last}"
    return "the twin's truth" if first == TRUTH else who


def _subject(board: "memoryview[float]") -> str:
    who = subject(int(board[FIRST]), int(board[LAST]))
    return f"the model has been advancing {who} from time {board[T0]:.10g} to {board[T1]:.10g}"


def _say(message: str) -> None:
    with suppress(OSError):
        os.write(2, f"pardas: {message}\n".encode())


def _end(rank: int, process: int, trigger: int) -> None:
    if rank == 0:
        _say(
            "stopped by a signal, inside a cycle that outlasted output.stop_grace; "
            "--resume goes on from the last checkpoint"
        )
    time.sleep(2 * _TICK_SECONDS)  # once a rank has gone, its launcher may kill rank 0
    children = _started_by(process)
    os.write(trigger, b"!")
    deadline = time.monotonic() + 1
    while os.getppid() == process:
        if time.monotonic() > deadline:
            os.kill(process, signal.SIGKILL)
        time.sleep(0.001)
    # Only now, or the model might go on with what a killed child had half written.
    for child in children:
        with suppress(OSError):
            os.kill(child, signal.SIGKILL)


def _started_by(process: int) -> set[int]:
    """Its descendants that are no older than this watch, where Linux's /proc shows them."""
    parents, births = {}, {}
    for name in filter(str.isdigit, os.listdir("/proc") if os.path.isdir("/proc") else ()):
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as file:
            fields = file.read().rpartition(b")")[2].split()
            parents[int(name)], births[int(name)] = int(fields[1]), int(fields[19])
    born, found, latest = births.get(os.getpid(), 0), set[int](), {process}
    while latest := {at for at in parents if parents[at] in latest and births[at] >= born}:
        found |= latest
    return found - {os.getpid()}


if __name__ == "__main__":
    rank, process, signals, trigger, shared = map(int, sys.argv[1:])
    with suppress(ProcessLookupError):
        watch(rank, process, signals, trigger, memoryview(mmap.mmap(shared, 0)).cast("d"))
