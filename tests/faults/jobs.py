"""A job whose processes are followed through Linux's /proc, so that none outlives it unseen."""

import os
import re
import signal
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from launch import start

SECONDS_TO_END = 30
_SECONDS_TO_HAPPEN = 200
_MPI_SEGMENT = r"/dev/shm/(?:vader_segment|sm_segment|mpich_shm)\S+"


def _status(pid):
    """(state, parent, start time), or None for a process that is gone."""
    with suppress(OSError):
        fields = Path(f"/proc/{pid}/stat").read_text(errors="replace").rpartition(")")[2].split()
        return fields[0], int(fields[1]), int(fields[19])
    return None


class Process(NamedTuple):
    pid: int
    started: int  # tells it from a later process with the same id

    @property
    def is_alive(self):
        status = _status(self.pid)
        return status is not None and status[0] not in "ZX" and status[2] == self.started

    @property
    def is_python(self):
        with suppress(OSError):
            words = Path(f"/proc/{self.pid}/cmdline").read_bytes().split(b"\0")
            return os.fsdecode(words[0]) == sys.executable and b"-I" not in words  # no watchdog
        return False

    def send(self, number):
        if self.is_alive:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def shared_memory(self):
        with suppress(OSError):
            return re.findall(_MPI_SEGMENT, Path(f"/proc/{self.pid}/maps").read_text())
        return []

    def open_files(self):
        names = set()
        with suppress(OSError):
            for descriptor in os.listdir(f"/proc/{self.pid}/fd"):
                with suppress(OSError):
                    names.add(os.path.basename(os.readlink(f"/proc/{self.pid}/fd/{descriptor}")))
        return names


class Job:
    """Leaving its `with` block ends whatever is left of it."""

    def __init__(self, *python_args, ranks, cwd=None):
        # A launcher that is killed leaves its temporary files and its ranks' shared memory behind.
        self._scratch, self._segments = tempfile.TemporaryDirectory(), set()
        self._log = Path(self._scratch.name, "log")
        with open(self._log, "a") as log:
            options = {"cwd": cwd, "env": {"TMPDIR": self._scratch.name}}
            self._popen = start(*python_args, ranks=ranks, stdout=log, stderr=log, **options)
        self.launcher = Process(self._popen.pid, _status(self._popen.pid)[2])
        self._processes, self._size = {self.launcher}, ranks
        self.ranks = []

    def __enter__(self):
        try:
            self.wait_until(self._find_ranks, pause=0.02)
            assert len(self.ranks) == self._size, self.output
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._find_descendants()
        self.kill(self._processes)
        self.end()
        self._scratch.cleanup()
        for segment in self._segments:
            Path(segment).unlink(missing_ok=True)

    def kill(self, processes):
        for rank in self.ranks:
            self._segments.update(rank.shared_memory() if rank.is_alive else ())
        for process in processes:
            process.send(signal.SIGKILL)

    def _find_descendants(self):
        table = {int(pid): _status(pid) for pid in os.listdir("/proc") if pid.isdigit()}
        parents = {process.pid for process in self._processes if process.is_alive}
        while parents:
            found = {
                Process(pid, row[2]) for pid, row in table.items() if row and row[1] in parents
            }
            parents = {process.pid for process in found - self._processes}
            self._processes |= found

    def _find_ranks(self):
        self._find_descendants()
        self.ranks = sorted(process for process in self._processes if process.is_python)
        return len(self.ranks) == self._size

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    @property
    def messages(self):
        """The lines that pardas wrote about the run, of which none may be a traceback."""
        assert "Traceback" not in self.output, self.output
        return [line for line in self.output.splitlines() if line.startswith("pardas: ")]

    def wait_until(self, condition, pause=0.002):
        """Whether it came true before the launcher ended."""
        deadline = time.monotonic() + _SECONDS_TO_HAPPEN
        while self._popen.poll() is None:
            if condition():
                return True
            assert time.monotonic() < deadline, f"the job is stuck:\n{self.output}"
            time.sleep(pause)
        return False

    def end(self):
        """The launcher's status, once all processes are gone, which they must be in time."""
        deadline = time.monotonic() + SECONDS_TO_END
        self._find_descendants()
        while left := [process.pid for process in self._processes if process.is_alive]:
            assert time.monotonic() < deadline, f"processes {left} are still alive:\n{self.output}"
            time.sleep(0.01)
        return self._popen.wait()
