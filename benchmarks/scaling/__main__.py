"""Count what each filter's cycle, and its statistics alone, send on 2, 4, ... of a job's ranks."""

import argparse
import math
import os
import sys

from mpi4py import MPI

from benchmarks.scaling.measure import cycle_traffic, on_first, statistics_sent
from benchmarks.scaling.problem import Size
from benchmarks.scaling.report import table
from pardas.filters.registry import FILTERS
from pardas.parallel.launch import ranks_on_node
from pardas.parallel.team import Team

SIZE, QUICK_SIZE = Size(132, 32, 8), Size(12, 8, 2)
STATISTICS_MEMBERS, STATISTICS_WIDTH = (4, 8, 32), 2**17


def measure(
    comm: MPI.Intracomm, names: list[str], size: Size
) -> list[dict[str | int, list[float]]]:
    team = Team.of(comm)
    found: dict[str | int, list[float]] = {name: cycle_traffic(team, name, size) for name in names}
    for members in STATISTICS_MEMBERS:
        found[members] = statistics_sent(team, members, STATISTICS_WIDTH)
    return [found]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scaling", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny size, to check that it runs")
    parser.add_argument("--filters", nargs="*", choices=FILTERS, default=[*FILTERS])
    options, team = parser.parse_args(), Team.of()
    if team.size == 1:
        sys.exit("benchmarks.scaling needs at least 2 ranks: start it with mpiexec or srun")
    size, names = QUICK_SIZE if options.quick else SIZE, options.filters
    counts = [min(2**power, team.size) for power in range(1, math.ceil(math.log2(team.size)) + 1)]
    found = [each for ranks in counts for each in on_first(ranks, measure, names, size)]
    has_cores = ranks_on_node() <= (os.cpu_count() or 1)
    if team.rank:
        return
    header = [f"P = {ranks}" for ranks in counts]
    table(
        "Bytes per entry sent for a cycle's statistics: the most (and the mean over the ranks)",
        ["N", *header],
        ([n, *(f"{at[n][0]:.1f} ({at[n][1]:.1f})" for at in found)] for n in STATISTICS_MEMBERS),
    )
    table(
        f"MB (collectives) in a cycle on the busiest rank, for {size}",
        ["filter", *header],
        ([it, *(f"{at[it][0] / 1e6:.3g} ({at[it][1]:.0f})" for at in found)] for it in names),
    )
    if has_cores:
        rows = ([it, *(f"{1e3 * at[it][2]:.1f}" for at in found)] for it in names)
        table("Milliseconds in that cycle", ["filter", *header], rows)


if __name__ == "__main__":
    main()
