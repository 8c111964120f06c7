"""What checkpoints at the default setting take of a run, and a long run's memory.

Both are compared within one run, so each run is a job of its own, which executes this file.
"""

import json
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import MIB, Cases, Figure, Measured, Workload, kernel_bytes
from pardas.cycle.loop import Cycle
from pardas.ensemble.ensemble import Ensemble
from pardas.experiment.assembly import load_experiment
from pardas.experiment.running.checkpoints import Schedule, StopRequest
from pardas.experiment.running.runner import Run
from pardas.io.results.checkpoint import Header, write_checkpoint
from pardas.parallel.team import Team
from tests.launch import launch

MEMBERS, WIDTH = 40, 500_000
RUNS = {
    "small": ["twin.cycles=10000", "output.members_every=100"],
    "large": [
        *(f"model.size={WIDTH}", f"ensemble.size={MEMBERS}", "ensemble.std=1"),
        *("twin.stride=10", "twin.cycles=60"),
    ],
}
SETTLED = 2000  # cycles by which the libraries' caches have filled


def observe(name: str, folder: Path) -> None:
    """One run, of which rank 0 prints the figures."""
    team, seconds, resident = Team.of(), Counter[str](), {}

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = method(*arguments)
            seconds[method.__name__] += time.perf_counter() - start
            return result

        return call

    def on_cycle(cycle: Cycle, scores: dict[str, float]) -> None:
        if (cycle.index + 1) % SETTLED == 0:
            resident[cycle.index] = kernel_bytes("/proc/self/status", "VmRSS")

    Run._checkpoint, Schedule.poll = timed(Run._checkpoint), timed(Schedule.poll)
    run = Run(load_experiment("lorenz96", RUNS[name], team), folder, team, resume=False)
    timed(run.proceed)(on_cycle, StopRequest())
    sizes = list(resident.values()) or [0]
    growth = float(team.max(max(sizes) - sizes[0]))
    if team.rank == 0:
        print(json.dumps({**seconds, "growth": growth}))


def cases(team: Team, scale: int) -> Cases:
    block = np.random.default_rng(team.rank).random((MEMBERS // team.size, WIDTH))
    members, own = Ensemble.from_local(block), tempfile.TemporaryDirectory()
    folder = Path(team.on_root(lambda: own.name))

    def plain() -> None:
        with open(Path(own.name, "plain"), "wb") as file:
            file.write(block.data)
            file.flush()
            os.fsync(file.fileno())

    return {
        "checkpoint": lambda: write_checkpoint(folder, Header(1, "", 0, {}), members, None),
        "plain write": plain,
    }


def figures(on: Mapping[int, Measured], scale: int) -> list[Figure]:
    found = []
    for ranks, measured in on.items():
        ratio = measured.seconds["checkpoint"] / measured.seconds["plain write"]
        found.append(Figure(f"{ranks} rank(s): checkpoint / plain write", ratio))
        for name in RUNS:
            with tempfile.TemporaryDirectory() as folder:
                job = launch(
                    *("-m", __name__, name, folder),
                    ranks=ranks,
                    cwd=Path(__file__).parents[2],
                    env={"OMP_NUM_THREADS": 1},
                    timeout=3600,
                )
            job.check_returncode()
            run, label = json.loads(job.stdout), f"{ranks} rank(s), {name} run"
            share = 100 * (run["_checkpoint"] + run["poll"]) / run["proceed"]
            found.append(
                Figure(f"{label} of {run['proceed']:.0f} s: % in checkpoints", share, most=5)
            )
            if name == "small":
                label += f": MiB gained after cycle {SETTLED:,}"
                found.append(Figure(label, run["growth"] / MIB, most=4))
    return found


WORKLOAD = Workload(
    lambda scale: f"Checkpoints: Lorenz-96, N = {MEMBERS}; n = {WIDTH:,}, and 40 in the small run",
    cases,
    figures,
)

if __name__ == "__main__":
    observe(sys.argv[1], Path(sys.argv[2]))
