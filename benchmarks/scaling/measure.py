"""Counting what the cycles of `pardas run` send, on the first few ranks of one job."""

import math
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

import numpy as np
from mpi4py import MPI

from benchmarks.scaling.problem import Size, experiment_text
from pardas import Ensemble, FilterWarning
from pardas.ensemble.by_state import own_moments
from pardas.experiment.assembly import load_experiment
from pardas.experiment.running.checkpoints import StopRequest
from pardas.experiment.running.runner import Run
from pardas.io.results import writer
from pardas.parallel.shares import Shares
from pardas.parallel.team import Team

T = TypeVar("T")


class _Enough(Exception):
    """Leaves a run before it writes its last members and checkpoint, which are no cycle's cost."""


def cycle_traffic(team: Team, name: str, size: Size) -> list[float]:
    """The busiest rank's bytes, collectives and seconds in a cycle, after one that warms up."""
    readings = []

    def read(*_: object) -> None:
        readings.append([team.traffic.bytes, team.traffic.collectives, time.perf_counter()])
        if len(readings) > 1:
            raise _Enough

    # Only rank 0 uses its folder.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(), suppress(_Enough):
        warnings.simplefilter("ignore", FilterWarning)
        file = Path(folder, "hill.toml")
        file.write_text(experiment_text(name, size, cycles=3))
        experiment = load_experiment(str(file), [], team)
        with patch.object(writer, "BATCH_SECONDS", math.inf):  # or a slow cycle would be written
            Run(experiment, Path(folder), team, False, is_kept=False).proceed(read, StopRequest())
    return team.max(np.diff(readings, axis=0)[0]).tolist()


def statistics_sent(team: Team, members: int, width: int) -> list[float]:
    """Bytes per entry for a forecast's and an analysis's moments: the most, and the ranks' mean."""
    ensemble = Ensemble.from_local(
        np.ones((team.split(members).counts[team.rank], width)), comm=team
    )
    before = team.traffic.sent
    for _ in range(2):
        own_moments(ensemble, Shares(width, team))
    sent = team.collect((team.traffic.sent - before) / width)
    return [max(sent), float(np.mean(sent))]


def on_first(ranks: int, work: Callable[..., list[T]], *arguments: Any) -> list[T]:
    """`work(comm, *arguments)`. The other ranks sleep, and get an empty list."""
    world, found = MPI.COMM_WORLD, []
    if comm := world.Split(0 if world.rank < ranks else MPI.UNDEFINED):
        found = work(comm, *arguments)
        comm.Free()
    everyone = world.Ibarrier()
    while not everyone.Test():
        time.sleep(0.05)
    return found
