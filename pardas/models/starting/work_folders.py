"""The folder in which a program runs once. None outlives a killed run by more than the next run."""

import fcntl
import os
import platform
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from pardas.errors import InputError, RunError
from pardas.models.starting.launch import Unlaunchable
from pardas.models.starting.process import last_words
from pardas.parallel.watchdog import Watchdog

_PREFIX = "pardas-member-"
# Some file systems lock within a host only, so a host judges none but its own folders.
_IN_USE = f".in-use-{zlib.crc32(platform.node().encode()):08x}"


@dataclass
class WorkFolder:
    """A new one for each run, so that no earlier output can be read. A failure names it."""

    parent: Path | str | None
    member: int
    label: str  # of the program, whose failures are counted together
    most_kept: int | None = None  # for failed members, from all ranks and runs

    def __enter__(self) -> Path:
        try:
            parent = Path(self.parent or tempfile.gettempdir()).absolute()
            _clear_once(parent)
            self._path = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}{self.member}-", dir=parent))
            self._lock = _marked_in_use(self._path)
        except OSError as error:
            raise RunError(f"no work folder could be made: {error}") from None
        return self._path

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        is_kept = False
        try:
            is_failure = isinstance(error, RunError | InputError | OSError)
            if is_failure and not isinstance(error, Unlaunchable):
                is_kept = self._keep(self._path)
                host = platform.node()
                kept = f"; its work folder {self._path} is kept on {host}"
                fate = kept if is_kept else f"; it was started on {host}"
                raise RunError(f"{error}{fate}{last_words(self._path)}") from None
        finally:
            if not is_kept:
                _remove(self._path)
            os.close(self._lock)

    def _keep(self, work: Path) -> bool:
        # A batch system signals the programs too. Their cycle is done again, and no error is shown.
        if Watchdog.current.is_signalled:
            return False
        mark = f".failed-{zlib.crc32(os.fsencode(self.label)):08x}"
        others = (os.path.exists(folder / mark) for folder in _own_folders(work.parent))
        if self.most_kept is not None and sum(others) >= self.most_kept:
            return False
        with suppress(OSError):
            (work / _IN_USE).rename(work / mark)
        return True


def _marked_in_use(work: Path) -> int:
    """The mark is locked before it has its name, and until this process closes it or dies."""
    descriptor = os.open(draft := work / ".new", os.O_WRONLY | os.O_CREAT, 0o600)
    with suppress(OSError):  # without locks it has no mark, and so is never taken for abandoned
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        draft.rename(work / _IN_USE)
    return descriptor


def _own_folders(parent: Path) -> Iterator[Path]:
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if not folder.is_symlink() and folder.stat().st_uid == os.getuid():
                yield folder


def clear_abandoned(parent: Path) -> None:
    for folder in _own_folders(parent):
        with suppress(OSError), open(folder / _IN_USE, "r+b") as mark:
            fcntl.flock(mark, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if (folder / _IN_USE).exists():  # or it has just been kept for a failure
                _remove(folder)


_clear_once = cache(clear_abandoned)


def _remove(work: Path) -> None:
    """The mark goes last, so that a kill meanwhile leaves the rest to the next run."""
    with suppress(OSError):
        for path in [*work.iterdir()]:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path, ignore_errors=True)
            elif path.name != _IN_USE:
                path.unlink(missing_ok=True)
    shutil.rmtree(work, ignore_errors=True)
