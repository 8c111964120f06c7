"""What a workload is, and how one MPI job measures it."""

import importlib
import json
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple, cast

from pardas.parallel.team import Team

MIB = 2**20

# Collective calls by name. Extra memory is measured for the first.
Cases = Mapping[str, Callable[[], object]]


class Usage(NamedTuple):
    """What a whole job took."""

    seconds: float
    cpu_seconds: float
    peak_bytes: int


@dataclass(frozen=True)
class Measured:
    seconds: dict[str, float]
    extra_bytes: float  # on the rank that needs most
    peak_bytes: dict[str, int] = field(default_factory=dict)  # of whole jobs

    def best_with(self, other: "Measured") -> "Measured":
        seconds = {name: min(took, other.seconds[name]) for name, took in self.seconds.items()}
        peaks = {name: max(peak, other.peak_bytes[name]) for name, peak in self.peak_bytes.items()}
        return Measured(seconds, max(self.extra_bytes, other.extra_bytes), peaks)


@dataclass(frozen=True)
class Figure:
    """A result, and its target if it has one."""

    name: str
    value: float
    least: float | None = None
    most: float | None = None

    @property
    def met(self) -> bool:
        high_enough = self.least is None or self.value >= self.least
        return high_enough and (self.most is None or self.value <= self.most)


@dataclass(frozen=True)
class Workload:
    """`scale` is 1 for the size that the targets are set for, and 10 for ten times that."""

    title: Callable[[int], str]
    cases: Callable[[Team, int], Cases]
    figures: Callable[[Mapping[int, Measured], int], list[Figure]]  # by number of ranks
    ranks: tuple[int, ...] = (1, 2)
    large_bytes: int | None = None  # what scale 10 needs; None if there is no such size
    needs: tuple[str, ...] = ()  # optional modules
    # Its cases take minutes: each is called once a round, and returns its `Usage`.
    whole_jobs: bool = False


def load(name: str) -> Workload:
    workload: Workload = importlib.import_module(f"benchmarks.workloads.{name}").WORKLOAD
    return workload


def kernel_bytes(file: str, row: str) -> int:
    """A size from one of Linux's tables, such as /proc/meminfo."""
    table = dict(line.split(":", 1) for line in Path(file).read_text().splitlines())
    return 1024 * int(table[row].split()[0])


def measure(cases: Cases, team: Team, repeats: int) -> Measured:
    """Each case's least time, taken in turns so that a busy spell slows all of them."""
    first, *others = cases.values()
    # The first call is the one to watch: later ones reuse memory that the process has kept.
    resident = kernel_bytes("/proc/self/status", "VmRSS")
    first()
    extra = team.max(kernel_bytes("/proc/self/status", "VmHWM") - resident)
    for warm_up in others:
        warm_up()
    seconds = dict.fromkeys(cases, float("inf"))
    for _ in range(repeats):
        for name, case in cases.items():
            team.any(False)  # start together
            start = time.perf_counter()
            case()
            seconds[name] = min(seconds[name], float(team.max(time.perf_counter() - start)))
    return Measured(seconds, float(extra))


def measure_jobs(cases: Cases) -> Measured:
    measured = Measured({}, 0)
    for name, case in cases.items():
        usage = cast(Usage, case())
        measured.seconds.update({name: usage.seconds, f"{name}, CPU": usage.cpu_seconds})
        measured.peak_bytes[name] = usage.peak_bytes
    return measured


def main(name: str, scale: str, repeats: str, result_file: str) -> None:
    team, workload = Team.of(), load(name)
    cases = workload.cases(team, int(scale))
    measured = measure_jobs(cases) if workload.whole_jobs else measure(cases, team, int(repeats))
    team.on_root(lambda: Path(result_file).write_text(json.dumps(asdict(measured))))


if __name__ == "__main__":
    main(*sys.argv[1:])
