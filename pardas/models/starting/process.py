"""Running another program so that it neither joins the MPI job nor outlives its rank."""

import os
import re
import signal
import subprocess
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from pardas.errors import RunError
from pardas.models.starting.environment import for_a_program
from pardas.models.starting.rank import FAULT, ending
from pardas.parallel.waiting import wait_until

LAUNCHER_LOG = "launcher.txt"
_GRACE_SECONDS = 2  # between SIGTERM, which lets a nested launcher end its ranks, and SIGKILL
_TAIL_BYTES, _TAIL_LINES = 1000, 6

# The leader of the program's process group. Its input ends when the rank dies, even by SIGKILL,
# and it then ends the group. None of the user's text reaches this shell.
_GUARD = (
    "trap '' HUP INT TERM USR1 USR2; read _; "
    f"kill -s TERM 0; command -p sleep {_GRACE_SECONDS}; kill -s KILL 0"
)


def run_process(
    command: Sequence[str],
    folder: Path,
    timeout: float | None,
    environment: Mapping[str, str] | None = None,
    cores: Collection[int] = (),
    is_launcher: bool = False,
) -> None:
    """Run `command` in `folder`, which gets its stdout.txt and stderr.txt, or a launcher's log."""
    nowhere = subprocess.DEVNULL
    out, err = (LAUNCHER_LOG, LAUNCHER_LOG) if is_launcher else ("stdout.txt", "stderr.txt")
    with (
        open(folder / out, "ab") as stdout,
        open(folder / err, "ab") as stderr,
        subprocess.Popen(
            ["/bin/sh", "-c", _GUARD],
            stdin=subprocess.PIPE,
            stdout=nowhere,
            stderr=nowhere,
            env={},
            process_group=0,
        ) as guard,
    ):
        program = None
        try:
            with _bound_to(cores):
                program = subprocess.Popen(
                    command,
                    cwd=folder,
                    env={**(environment or for_a_program()), "PWD": str(folder)},
                    stdin=nowhere,
                    stdout=stdout,
                    stderr=stderr,
                    process_group=guard.pid,
                )
            # Hydra waits for ever for a rank that has failed before MPI_Init.
            fault = _fault_reader(stderr.fileno(), folder / err) if is_launcher else str
            if not wait_until(lambda: program.poll() is not None or bool(fault()), timeout):
                raise RunError(f"the program was ended after timeout = {timeout:g} s")
            if cause := fault():
                raise RunError(cause)
            status = program.returncode
        finally:
            _end_group(guard.pid, program)
    if status:
        raise RunError(
            f"{Path(command[0]).name if is_launcher else 'the program'} {ending(status)}"
        )


def _fault_reader(descriptor: int, log: Path) -> Callable[[], str]:
    """For the first failure that a rank has reported. It reads the log only when that has grown."""

    @lru_cache(maxsize=1)
    def read(_size: int) -> str:
        found = re.search(f"{FAULT}(.+)\n", log.read_text(errors="replace"))
        return found[1] if found else ""

    return lambda: read(os.fstat(descriptor).st_size)


@contextmanager
def _bound_to(cores: Collection[int]) -> Iterator[None]:
    """This thread, from which a child inherits its cores."""
    if not cores or not hasattr(os, "sched_setaffinity"):
        yield
        return
    before = os.sched_getaffinity(0)
    with suppress(OSError):  # a control group may hold each rank to its own
        os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def _end_group(group: int, program: subprocess.Popen[bytes] | None) -> None:
    """The guard is not yet reaped, so no other process can have taken the group's number."""
    if program is not None and program.poll() is None:
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(group, signal.SIGTERM)
            program.wait(_GRACE_SECONDS)
    with suppress(ProcessLookupError):
        os.killpg(group, signal.SIGKILL)
    if program is not None:
        program.kill()  # it may have left the group
        program.wait()


def last_words(folder: Path) -> str:
    """The end of what the program printed, as part of a one-line message."""
    labels = {"stderr.txt": "error output", "stdout.txt": "output", LAUNCHER_LOG: "launcher's log"}
    for name, label in labels.items():
        with suppress(OSError), open(folder / name, "rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            lines = [line.strip() for line in file.read().decode(errors="replace").splitlines()]
            if tail := " | ".join([line for line in lines if line][-_TAIL_LINES:]):
                return f"; its {label} ends: {''.join(c if c.isprintable() else ' ' for c in tail)}"
    return ""
