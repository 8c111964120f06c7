"""Counting and timing the cycles of `pardas run`, on the first few ranks of one job."""

import tempfile
import time
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from benchmarks.scaling.problem import Size, experiment_text
from pardas import FilterWarning
from pardas.experiment.assembly import load_experiment
from pardas.experiment.running.checkpoints import StopRequest
from pardas.experiment.running.runner import Run
from pardas.parallel.team import Team


@dataclass(frozen=True)
class Measurement:
    """One cycle, on the rank that has most of each quantity."""

    filter: str
    size: Size
    ranks: int
    collectives: float
    bytes: float
    messages: float
    work: float  # processor seconds outside MPI, which ranks that share a core can still tell
    seconds: float


class _TimedComm:
    """A communicator that adds up the processor time spent in its calls."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm, self.seconds = comm, 0.0

    def __getattr__(self, name: str) -> Any:
        def timed(*arguments: Any, **options: Any) -> Any:
            started = time.thread_time()
            result = getattr(self._comm, name)(*arguments, **options)
            self.seconds += time.thread_time() - started
            return result

        return timed


class _Enough(Exception):
    """Leaves a run before it writes its last members and checkpoint, which are no cycle's cost."""


def measure_cycles(name: str, size: Size, cycles: int, comm: MPI.Intracomm) -> Measurement:
    """Mean counts and least times of `cycles` cycles, after one that warms up."""
    timed = _TimedComm(comm)
    team, readings = Team(timed), []

    def read(*_: object) -> None:
        work = time.thread_time() - timed.seconds
        readings.append([*astuple(team.traffic), work, time.perf_counter()])
        if len(readings) > cycles:
            raise _Enough

    # Only rank 0 uses its folder.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(), suppress(_Enough):
        warnings.simplefilter("ignore", FilterWarning)
        file = Path(folder, "hill.toml")
        file.write_text(experiment_text(name, size, cycles + 2))
        experiment = load_experiment(str(file), [], team)
        assert experiment.measurements.most == size.observations
        Run(experiment, Path(folder), team, resume=False).proceed(read, StopRequest())
    each = team.max(np.diff(readings, axis=0))
    return Measurement(name, size, team.size, *each[:, :3].mean(axis=0), *each[:, 3:].min(axis=0))


def measure_on(ranks: int, cases: Iterable[tuple[str, Size]], cycles: int) -> list[Measurement]:
    """The other ranks sleep, and get an empty list."""
    world, found = MPI.COMM_WORLD, []
    if comm := world.Split(0 if world.rank < ranks else MPI.UNDEFINED):
        found = [measure_cycles(name, size, cycles, comm) for name, size in cases]
        comm.Free()
    everyone = world.Ibarrier()
    while not everyone.Test():
        time.sleep(0.05)
    return found


def shift_seconds(values: int, repeats: int) -> float:
    """For every rank at once to send so many values half-way round the job, hence between nodes."""
    team, outgoing, incoming = Team.of(), np.ones(values), np.empty(values)
    times = []
    for _ in range(3):
        team.any(False)  # start together
        started = time.perf_counter()
        for _ in range(repeats):
            team.shift(outgoing, incoming, team.size // 2)
        times.append(float(team.max(time.perf_counter() - started)))
    return min(times) / repeats
