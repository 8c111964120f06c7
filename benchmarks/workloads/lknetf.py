"""An LKNETF analysis, against the LETKF's on the same plane."""

from collections.abc import Mapping

from benchmarks.harness import Cases, Figure, Measured, Workload
from benchmarks.local_analyses import analysis, load_kernels
from benchmarks.local_problems import PLANE
from pardas import LETKF, LKNETF
from pardas.parallel.team import Team


def title(scale: int) -> str:
    return f"LKNETF: {PLANE.scaled(scale)}"


def cases(team: Team, scale: int) -> Cases:
    load_kernels(LKNETF(radius=PLANE.radius), PLANE, team)
    prior, data = PLANE.scaled(scale).prior(team), PLANE.scaled(scale).data()
    return {
        kind.__name__: analysis(kind(radius=PLANE.radius), prior, data) for kind in (LKNETF, LETKF)
    }


def figures(on: Mapping[int, Measured], scale: int) -> list[Figure]:
    return [
        Figure(
            f"LKNETF / LETKF, {ranks} rank(s)", one.seconds["LKNETF"] / one.seconds["LETKF"], most=4
        )
        for ranks, one in on.items()
    ]


WORKLOAD = Workload(title, cases, figures, large_bytes=2**30)
