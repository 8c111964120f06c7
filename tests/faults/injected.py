"""Faults, made to strike a run at one point. `injected.py FAULT ARGUMENT...` is a whole job."""

import os
import resource
import sys
from contextlib import contextmanager
from itertools import count
from unittest.mock import patch

from mpi4py import MPI

from pardas.cli import main
from pardas.experiment import launch
from pardas.experiment.running import runner
from pardas.io.results import checkpoint
from pardas.io.results import writer as results

IS_LAST = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1
# Where a write begins, and which call of that belongs to the third cycle.
WRITES = {
    "checkpoint's layout": (checkpoint, "open_alone", 3),
    "checkpoint's members": (checkpoint, "write_rows", 3),
    "statistics": (results.ResultsWriter, "append", 3),
    "snapshot": (results, "write_pieces", 3),
}
_NOBODY = 65534


def before_call(owner, name, number, action):
    original, calls = getattr(owner, name), count(1)

    def call(*arguments, **options):
        if next(calls) == number:
            action()
        return original(*arguments, **options)

    return patch.object(owner, name, call)


@contextmanager
def full_disk(write):
    """From then on the system refuses whatever lies past a file's first 4 KiB."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))

    try:
        with before_call(*WRITES[write], fill):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextmanager
def unprivileged():
    """Root may write anywhere, so it becomes another user just before the folder is claimed."""
    user = os.geteuid()
    try:
        with before_call(launch, "claim", 1, lambda: os.seteuid(user or _NOBODY)):
            yield
    finally:
        os.seteuid(user)


def out_of_memory():
    """On one rank and outside any guard, while the others wait in a collective."""
    return before_call(runner, "scores", 3, lambda: IS_LAST and bytearray(2**60))


FAULTS = {
    "full disk": lambda: full_disk("checkpoint's members"),
    "unprivileged": unprivileged,
    "out of memory": out_of_memory,
}

if __name__ == "__main__":
    with FAULTS[sys.argv[1]]():
        status = main(sys.argv[2:])
    sys.exit(status)
