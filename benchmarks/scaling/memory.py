"""Each rank's peak memory in a whole run on columns, beside the formula. Linux only.

mpiexec -n 8 python -m benchmarks.scaling.memory
"""

import argparse
import ctypes
import gc
import math
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from benchmarks.harness import kernel_bytes
from benchmarks.scaling.measure import on_first
from benchmarks.scaling.report import table
from pardas import Columns, Grid, Model
from pardas.arrays import Array
from pardas.experiment.assembly import load_experiment
from pardas.experiment.building.memory import bytes_needed
from pardas.experiment.running.checkpoints import StopRequest
from pardas.experiment.running.runner import Run
from pardas.parallel.random import MemberRandom
from pardas.parallel.team import Team

LEVELS, STRIDE = 50, 16
# Ranks and members. A Kalman filter needs two members, so of two ranks none can be without.
JOBS = [(2, 6), (4, 3), (8, 6)]
FILTERS = {"etkf": {}, "letkf": {"radius": 12}}
_MIB = 2**20
# What a filter's own tiles and lists of neighbours add to the formula's buffers.
BUFFERS = {"etkf": 0, "letkf": 12 * _MIB}


@dataclass(frozen=True)
class Sea(Model):
    """It works in place, so that all the memory is pardas's own."""

    side: int

    @property
    def space(self) -> dict[str, Columns]:
        columns = Columns(Grid((self.side, self.side)), np.arange(LEVELS))
        return {"heat": columns, "salt": columns}

    def advance(self, block: Array, t0: float, t1: float, rng: MemberRandom) -> Array:
        block *= 0.99
        return block


def run(name: str, side: int, members: int, folder: Path, team: Team) -> None:
    """Two cycles of a twin experiment, with its results and checkpoint."""
    settings = {
        "model": {"name": f"{__spec__.name}:Sea", "side": side},
        "variables": {"heat": {"mean": 9, "std": 1}, "salt": {"mean": 35, "std": 0.1}},
        "ensemble": {"size": members},
        "observations": {"error_std": 1},
        "twin": {"cycles": 2, "interval": 1, "variable": "heat", "stride": STRIDE},
        "filter": {"name": name, "inflation": 1.05, **FILTERS[name]},
    }
    team.on_root(lambda: folder.mkdir(parents=True))
    try:
        job = Run(load_experiment(settings, [], team), folder, team, resume=False)
        job.proceed(lambda *_: None, StopRequest())
    finally:
        if team.rank == 0:
            shutil.rmtree(folder)


def rows_of(
    comm: MPI.Intracomm, members: int, sides: list[int], folder: Path
) -> list[list[object]]:
    """The resident peak over what a rank holds after a tiny run, which loads the libraries."""
    team, rows = Team.of(comm), []
    held = team.split(members).counts
    for name in FILTERS:
        run(name, 2 * STRIDE, members, folder, team)
        for side in sides:
            gc.collect()
            ctypes.CDLL(None).malloc_trim(0)
            Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
            before = kernel_bytes("/proc/self/status", "VmRSS")
            run(name, side, members, folder, team)
            peaks = team.collect(kernel_bytes("/proc/self/status", "VmHWM") - before)
            width, cells = 2 * LEVELS * side**2, []
            for rank in (0, 1, team.size - 1):
                states = 2 * held[rank] + 2 * (rank == 0)
                formula = bytes_needed(states, width, members, team.size) + BUFFERS[name]
                cells.append(f"{peaks[rank] / _MIB:.1f} ({peaks[rank] / formula - 1:+z.0%})")
            rows.append(
                [
                    name,
                    f"{width:,}",
                    team.size,
                    members,
                    *cells[:2],
                    cells[2] if not held[-1] else "",
                ]
            )
            if team.rank == 0:
                print(*rows[-1], sep="  ", file=sys.stderr, flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog=f"python -m {__spec__.name}", description=__doc__)
    parser.add_argument("--entries", type=int, default=700_000, help="and ten times as many")
    parser.add_argument("-o", "--output", type=Path, default=Path("results"), help="a folder")
    options, world, rows = parser.parse_args(), MPI.COMM_WORLD, []
    sides = [math.isqrt(times * options.entries // (2 * LEVELS)) for times in (1, 10)]
    for ranks, members in JOBS:
        if ranks <= world.size:
            rows += on_first(ranks, rows_of, members, sides, options.output / "memory")
    if world.rank == 0:
        header = ["filter", "n", "P", "N", "rank 0", "rank 1", "a rank with no member"]
        table(
            "Peak MiB (and how far that is from the formula)",
            header,
            sorted(rows, key=lambda row: row[0]),
        )
        print("\nProjected for n = 10⁸, N = 128 and 1024 ranks:")
        for label, states in {"with a member": 2, "without": 0, "rank 0 of a twin": 4}.items():
            print(f"  {label}: {bytes_needed(states, 10**8, 128, 1024) / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
