"""Files that are whole or absent after a crash."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def partial(path: Path) -> Path:
    """Where a file is written before it is published."""
    return path.with_name(f"{path.name}.partial")


def make_folders(folder: Path) -> None:
    """With its parents, but none before a "..": that may be a way which a later run has closed."""
    for step in (*reversed(folder.parents), folder):
        if step.parts.count("..") == folder.parts.count("..") and not step.is_dir():
            step.mkdir(exist_ok=True)


def sync(path: Path) -> None:
    """Bring what this node has written to a file or folder to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


def publish(path: Path) -> None:
    """Put the finished `partial(path)` in its place."""
    sync(partial(path))
    partial(path).replace(path)
    sync(path.parent)


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """The file for one process to write. It is published, or after an error removed."""
    partial(path).unlink(missing_ok=True)  # a frozen run may have it open, and write on waking
    try:
        yield partial(path)
        publish(path)
    finally:
        partial(path).unlink(missing_ok=True)
