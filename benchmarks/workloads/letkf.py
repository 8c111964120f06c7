"""The LETKF on a plane, with few observations near each point; and how its cost grows."""

from collections.abc import Mapping
from dataclasses import replace

from benchmarks.harness import Cases, Figure, Measured
from benchmarks.local_analyses import LocalAnalyses, Setting, analysis
from benchmarks.local_problems import PLANE
from pardas import LETKF
from pardas.parallel.team import Team

ANALYSES = LocalAnalyses("plane", PLANE, {"analysis": Setting(least=6)}, speed_up=1.7)


def cases(team: Team, scale: int) -> Cases:
    timed = dict(ANALYSES.cases(team, scale))
    if team.size == 1 and scale == 1:
        larger, filter = PLANE.scaled(10), LETKF(radius=PLANE.radius)
        timed["ten times the points"] = analysis(filter, larger.prior(team), larger.data())
    return timed


def figures(on: Mapping[int, Measured], scale: int) -> list[Figure]:
    found, one = ANALYSES.figures(on, scale), on[1].seconds
    if scale == 1:
        growth = one["ten times the points"] / one["analysis, white"]
        found.append(Figure("ten times the points / 1 rank", growth, most=12))
    return found


WORKLOAD = replace(ANALYSES.workload(), cases=cases, figures=figures)
