"""Time workloads beside their baselines. The exit status is 1 if a target is missed."""

import argparse
import json
import pkgutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from rich.console import Console
from rich.table import Table

from benchmarks import workloads
from benchmarks.harness import MIB, Figure, Measured, kernel_bytes, load
from tests.launch import launch

_ENVIRONMENT = {
    **{f"{library}_NUM_THREADS": 1 for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    # These would keep OpenBLAS from choosing the kernels that suit the processor.
    "OPENBLAS_CORETYPE": None,
    "OPENBLAS_L2_SIZE": None,
    # The tests set this for more ranks than cores; here a waiting rank keeps its core.
    "OMPI_MCA_mpi_yield_when_idle": None,
}
_REPEATS = 3
_JOB_SECONDS = 3600

console = Console(highlight=False, markup=False)


def run_job(name: str, scale: int, ranks: int, repeats: int) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "measured.json")
        job = launch(
            *("-m", "benchmarks.harness", name, scale, repeats, result),
            ranks=ranks,
            cwd=Path(__file__).parents[1],
            env=_ENVIRONMENT,
            timeout=_JOB_SECONDS,
        )
        if job.returncode:
            sys.exit(f"{name} failed on {ranks} rank(s):\n{job.stdout}{job.stderr}")
        return Measured(**json.loads(result.read_text()))


def run_size(name: str, scale: int, rounds: int, repeats: int) -> bool:
    """Measure and print one size of a workload, and tell whether it met its targets."""
    workload = load(name)
    console.print(f"\n{workload.title(scale)}", style="bold")
    best: dict[int, Measured] = {}
    for _ in range(rounds):
        for ranks in workload.ranks:
            measured = run_job(name, scale, ranks, repeats)
            best[ranks] = measured.best_with(best.get(ranks, measured))
    table = Table(box=None, show_header=False)
    for ranks, measured in best.items():
        for case, seconds in measured.seconds.items():
            table.add_row(f"{ranks} rank(s): {case}", f"{seconds:.3g} s")
        peaks = {f"{case}, peak memory": peak for case, peak in measured.peak_bytes.items()}
        for what, size in (peaks or {"peak extra memory": measured.extra_bytes}).items():
            table.add_row(f"{ranks} rank(s): {what}", f"{size / MIB:.0f} MiB")
    figures = workload.figures(best, scale)
    for figure in figures:
        table.add_row(figure.name, f"{figure.value:.2f}", verdict(figure) if scale == 1 else "")
    console.print(table)
    return scale != 1 or all(figure.met for figure in figures)


def verdict(figure: Figure) -> str:
    bounds = {"≥": figure.least, "≤": figure.most}
    target = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds.items() if bound is not None)
    return target and f"{target}: {'met' if figure.met else 'MISSED'}"


def main() -> int:
    known = [module.name for module in pkgutil.iter_modules(workloads.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="leave out the ten-times sizes")
    parser.add_argument("--rounds", type=int, default=3, help="jobs per rank count (default 3)")
    options = parser.parse_args()
    for name in sorted(set(options.names) - set(known)):
        parser.error(f"unknown workload {name!r}; the choices are {', '.join(known)}")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if sys.platform != "linux":
        parser.error("the benchmarks need Linux, whose figures of memory they read")
    all_met = True
    for name in options.names or known:
        workload = load(name)
        if missing := [module for module in workload.needs if find_spec(module) is None]:
            console.print(f"\n{name} is left out: it needs {', '.join(missing)}")
            continue
        all_met &= run_size(name, 1, options.rounds, _REPEATS)
        if options.quick or workload.large_bytes is None:
            continue
        if workload.large_bytes < kernel_bytes("/proc/meminfo", "MemAvailable"):
            run_size(name, 10, rounds=1, repeats=1)
        else:
            console.print(f"\nTen times the size needs {workload.large_bytes // MIB} MiB; left out")
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
