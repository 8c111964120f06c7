"""The process that watches one rank. It runs as a script, on the standard library alone.

A thread would not do: it stands still while compiled code holds Python's lock.
"""

import mmap
import os
import select
import signal
import sys
import threading
import time
from contextlib import suppress

# Places on the board, an array of floats that the rank and this process share.
# WAIT counts the rank's waits for others, and is negative between them. STEP grows every cycle.
SLOTS = 12
CALL, FIRST, LAST, T0, T1, GRACE, SILENCE, OVERDUE, WAIT, STEP, DONE, STALL = range(SLOTS)
NO_CALL, TRUTH = 0, -1

INTERRUPT = signal.SIGURG  # ignored by default, and hardly used
LEAVING_SECONDS = 5.0  # from the end of the grace, for all ranks to leave the cycle
_TICK_SECONDS = 0.25


class _Attendance(threading.Thread):
    """It takes part in the run's roll calls, once the rank has said where."""

    must_end = False

    def __init__(self, board: "memoryview[float]") -> None:
        super().__init__(daemon=True)
        self._board, self.sign_off = board, lambda: None

    def run(self) -> None:
        # Not through sys.stdin, whose lock this thread would hold as Python exits.
        if order := os.fdopen(0, "rb", 0, closefd=False).readline():
            # The package by its folder alone, as its __init__ needs more than the standard library.
            package = sys.modules["pardas"] = type(sys)("pardas")
            package.__path__ = [os.path.dirname(os.path.dirname(__file__))]
            import json

            from pardas.parallel.roll_call import RollCall

            roll = RollCall(json.loads(order), self._board, _say)
            self.sign_off = roll.sign_off
            self.must_end = roll.attend()


def watch(rank: int, process: int, signals: int, trigger: int, board: "memoryview[float]") -> None:
    attendance = _Attendance(board)
    attendance.start()
    must_end = _watch(rank, process, signals, board, attendance)
    # In a thread, as the rank must end even if the file system hangs.
    farewell = threading.Thread(target=attendance.sign_off, daemon=True)
    farewell.start()
    farewell.join(1)
    if must_end:
        _end(process, trigger)


def _watch(
    rank: int, process: int, signals: int, board: "memoryview[float]", attendance: _Attendance
) -> bool:
    """Until the rank has ended, or else until it must, which is True."""
    call, since, patience, terminated = 0.0, 0.0, 0.0, float("inf")
    while os.getppid() == process:
        if select.select([signals], [], [], _TICK_SECONDS)[0]:
            if not (numbers := os.read(signals, 256)):
                return False
            if signal.SIGTERM in numbers:
                terminated = min(terminated, time.monotonic())
        now = time.monotonic()
        if board[CALL] != call:
            call, since, patience = board[CALL], now, board[SILENCE]
        if call != NO_CALL and now - since > patience:
            _say(
                f"the model has been advancing {subject_of(board)}, "
                f"on rank {rank} ({os.uname().nodename}), for {patience:g} s"
            )
            patience *= 2
        late = now - terminated - board[GRACE]
        if late > LEAVING_SECONDS and rank == 0:
            _say(
                "stopped by a signal, inside a cycle that outlasted output.stop_grace; "
                "--resume goes on from the last checkpoint"
            )
        if late > LEAVING_SECONDS or attendance.must_end:
            return True
        if late > 0 and not board[OVERDUE]:
            board[OVERDUE] = 1
            os.kill(process, INTERRUPT)
    return False


def subject(first: int, last: int) -> str:
    who = f"member {first}" if first == last else f"members {first} to {last}"
    return "the twin's truth" if first == TRUTH else who


def subject_of(board: "memoryview[float]") -> str:
    who = subject(int(board[FIRST]), int(board[LAST]))
    return f"{who} from time {board[T0]:.10g} to {board[T1]:.10g}"


def _say(message: str) -> None:
    with suppress(OSError):
        os.write(2, f"pardas: {message}\n".encode())


def _end(process: int, trigger: int) -> None:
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
