"""A folder that one run has to itself, even if its locks do not work or a dead run wakes up.

A run makes a hidden folder of its own inside, and reaches every file by way of that:
`DIR/.run-1a2b/../results.h5`. Once a later run has taken it away, such a path leads nowhere.
"""

import fcntl
import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from pardas.errors import InputError, RunError
from pardas.io.durable import drafting
from pardas.parallel.roll_call import BEAT_SECONDS, PULSE, RANKS, read, state_of

LOCK, _OWN, _OUSTED = ".lock", ".run-", ".ousted-"
# A job that was just killed may take a moment to let go.
_PATIENCE_SECONDS = 2.0
_MISSED_BEATS = 10
_MISSED_BEATS_HERE = 2  # for a run of this host that has let go of its lock, as at a reboot


class Holder(NamedTuple):
    """A rank, as a later run needs to know it."""

    host: str
    machine: str  # within which its process id has a meaning
    process: int
    is_watched: bool

    @staticmethod
    def here(is_watched: bool = False) -> "Holder":
        machine = host = os.uname().nodename
        with suppress(OSError):
            machine += Path("/proc/sys/kernel/random/boot_id").read_text()
            machine += os.readlink("/proc/self/ns/pid")
        return Holder(host, machine, os.getpid(), is_watched)


@contextmanager
def claim(
    folder: Path,
    holders: Sequence[Holder] = (),
    in_place: Sequence[str] = (),
    say: Callable[[str], None] = lambda _: None,
) -> Iterator[Path]:
    """Local work. Gives this run's own folder. `in_place` names files that runs write in place."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        lock = _Flock(folder / LOCK, held)
        for earlier in _await_end(folder, lock, say):
            with suppress(FileNotFoundError):
                earlier.rename(_ousted(earlier))
        own = folder / f"{_OWN}{secrets.token_hex(6)}"
        own.mkdir()
        held.callback(_remove, own)
        (own / RANKS).write_text(json.dumps(_record(holders or [Holder.here()])))
        # Of two runs that start at once, the later one is sure to see the other.
        if rivals := set(_named(folder, _OWN)) - {own}:
            raise _refusal(folder, rivals.pop())
        if not lock.take():  # a frozen run has it, or one whose node the file system still awaits
            (own / ".." / LOCK).unlink(missing_ok=True)
            lock.take()
        held.callback(_unlink, own / ".." / LOCK)
        ousted = _named(folder, _OUSTED)
        if doubtful := [earlier for earlier in ousted if not _has_ended(read(earlier, RANKS))]:
            for name in in_place:
                _renew(own / ".." / name, doubtful[0])
        for earlier in ousted:
            shutil.rmtree(earlier, ignore_errors=True)
        yield own


@contextmanager
def reached_through(own: Path, has_claimed: bool) -> Iterator[Path]:
    """The claimed folder, by the way that a later run can close."""
    try:
        yield own / ".."
    except (InputError, RunError) as error:
        # Other ranks may get here after this run has itself removed it.
        if has_claimed and not os.path.exists(own) and os.path.exists(own.parent):
            raise RunError(taken_over(own)) from None
        error.args = (as_given(error),)
        raise


def as_given(text: object) -> str:
    """Paths in it without the detour through a run's own folder."""
    detour = rf"{re.escape(_OWN)}[0-9a-f]{{12}}/\.\."
    return re.sub(detour, ".", re.sub(rf"/{detour}|{detour}/", "", str(text)))


def taken_over(own: Path) -> str:
    return f"{own.parent} was taken over by another run, or removed, so this one ends"


class _Flock:
    """What shows a run that has no pulse, such as a frozen one or one of an earlier release."""

    works = True

    def __init__(self, path: Path, held: ExitStack) -> None:
        self._path, self._held = path, held
        self._file: BinaryIO | None = None

    def take(self) -> bool:
        """False only if another process is known to have it."""
        if self._file is None:
            with ExitStack() as opened:
                file = opened.enter_context(open(self._path, "ab"))
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    # The last holder may have removed the file between our opening and locking it.
                    if not os.path.samestat(os.fstat(file.fileno()), self._path.stat()):
                        return False
                except (BlockingIOError, FileNotFoundError):
                    return False
                except OSError:  # the file system has no locks
                    self.works = False
                self._file = file
                self._held.push(opened.pop_all())
        return True


def _named(folder: Path, prefix: str) -> list[Path]:
    """Runs' own folders, and nothing of the user's that begins like them."""
    return sorted(folder.glob(prefix + "[0-9a-f]" * 12))


def _await_end(folder: Path, lock: _Flock, say: Callable[[str], None]) -> list[Path]:
    """The folders of earlier runs, once none of them gives a sign of life."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        runs = _named(folder, _OWN)
        doubtful = [run for run in runs if not _has_ended(read(run, RANKS))]
        if not doubtful and lock.take():
            return runs
        if time.monotonic() > deadline:
            break
        time.sleep(0.05)
    if not doubtful:
        raise _refusal(folder, None)
    for run in doubtful:
        if _is_alive(run, lock):
            raise _refusal(folder, run)
        if os.path.exists(run):
            say(f"Taking over from a run that gives no sign of life: {_described(run)}")
    return runs


def _is_alive(run: Path, lock: _Flock) -> bool:
    """Whether its pulse changes, which takes no common clock and no lock, or it is seen to live."""
    started, first = time.monotonic(), None
    while os.path.exists(run) and not _has_ended(ranks := read(run, RANKS)):
        pulse = read(run, PULSE)
        first = first or pulse
        if pulse and (pulse["is_over"] or pulse != first):
            return not pulse["is_over"]
        is_locked = not lock.take()
        # Its process id alone proves little, as another process may have been given it.
        if not first and (is_locked or (not lock.works and _is_running(ranks))):
            return True
        has_let_go = lock.works and not is_locked and _ran_on_this_host(ranks)
        beats = _MISSED_BEATS_HERE if has_let_go else _MISSED_BEATS
        if time.monotonic() - started > beats * (first["beat"] if first else BEAT_SECONDS):
            return is_locked and _is_running(ranks)  # suspended, or its disk is slow
        time.sleep(0.05)
    return False


def _record(holders: Sequence[Holder]) -> dict[str, Any]:
    machine = holders[0].machine
    return {
        "job": next(filter(None, map(os.environ.get, ("SLURM_JOB_ID", "PBS_JOBID"))), None),
        "machine": machine,
        "hosts": [holder.host for holder in holders],
        "processes": [holder.process if holder.machine == machine else None for holder in holders],
        "unwatched": [rank for rank, holder in enumerate(holders) if not holder.is_watched],
    }


def _is_here(ranks: Any) -> bool:
    return ranks is not None and bool(ranks["machine"] == Holder.here().machine)


def _ran_on_this_host(ranks: Any) -> bool:
    return ranks is not None and set(ranks["hosts"]) == {Holder.here().host}


def _has_ended(ranks: Any) -> bool:
    """For certain: all its ranks ran on this machine, and are gone."""
    return _is_here(ranks) and all(one and state_of(one) == "Z" for one in ranks["processes"])


def _is_running(ranks: Any) -> bool:
    return _is_here(ranks) and state_of(ranks["processes"][0]) != "Z"


def _described(run: Path) -> str:
    parts = []
    if ranks := read(run, RANKS):
        parts.append(f"process {ranks['processes'][0]} on {ranks['hosts'][0]}")
        parts += [f"job {ranks['job']}"] if ranks["job"] else []
    if pulse := read(run, PULSE):
        cycle = f" (cycle {pulse['done']})" * bool(pulse["done"])
        parts.append(f"last progress{cycle} {pulse['idle']} s before its last sign of life")
    return ", ".join(parts) or "it has only just started"


def _refusal(folder: Path, run: Path | None) -> InputError:
    which = f": {_described(run)}" if run else ""
    return InputError(f"another run is writing to {folder}{which}; wait for it, end it, or use -o")


def _renew(path: Path, earlier: Path) -> None:
    """A frozen run may have the file open. What it writes on waking then reaches no one."""
    try:
        if path.exists():
            with drafting(path) as draft:
                shutil.copy(path, draft)
    except OSError as error:
        raise InputError(
            f"cannot copy {earlier.parent / path.name}, which the last run may still have open: "
            f"{error.strerror}; once none of its processes is left, remove {earlier}"
        ) from None


def _ousted(run: Path) -> Path:
    return run.with_name(run.name.replace(_OWN, _OUSTED))


def _remove(own: Path) -> None:
    with suppress(OSError):  # renamed first, so that no watchdog adds a file meanwhile
        shutil.rmtree(own.rename(_ousted(own)))


def _unlink(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
