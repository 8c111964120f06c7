"""An LKNETF analysis, against the LETKF's on the same plane."""

from collections.abc import Mapping

from benchmarks.harness import Cases, Figure, Measured, Workload
from benchmarks.workloads.letkf import COLUMNS, MEMBERS, RADIUS, ROWS, STRIDE, analysis
from pardas import LETKF, LKNETF
from pardas.parallel.team import Team


def title(scale: int) -> str:
    return f"LKNETF: {scale * ROWS} × {COLUMNS} grid, N = {MEMBERS}, radius {RADIUS}"


def cases(team: Team, scale: int) -> Cases:
    analysis(team, STRIDE, kind=LKNETF)()  # loads Numba, whose memory is not the analysis's
    return {
        kind.__name__: analysis(team, scale * ROWS, kind=kind, error_std=0.5)
        for kind in (LKNETF, LETKF)
    }


def figures(on: Mapping[int, Measured], scale: int) -> list[Figure]:
    return [
        Figure(
            f"LKNETF / LETKF, {ranks} rank(s)", one.seconds["LKNETF"] / one.seconds["LETKF"], most=4
        )
        for ranks, one in on.items()
    ]


WORKLOAD = Workload(title, cases, figures, large_bytes=2**30)
