"""LETKF analyses on white and smooth members, against the eigenproblems of a textbook LETKF."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from benchmarks.harness import Cases, Figure, Measured, Workload
from benchmarks.local_problems import Problem
from pardas import LETKF, Ensemble, Observations
from pardas.filters.local.patches import forget_plan
from pardas.parallel.team import Team

# The baseline's cost is linear in the points, so it is timed for this many.
SAMPLED_POINTS = 2048


def analysis(filter: LETKF, prior: Ensemble, data: Observations) -> Callable[[], object]:
    def analyse() -> object:
        forget_plan()  # so that the neighbour search is timed
        # Not in place: each repeat would leave less spread, and so a shorter series.
        return filter.analyse(prior, data)

    return analyse


def load_kernels(filter: LETKF, problem: Problem, team: Team) -> None:
    """Numba's memory is not the analysis's."""
    small = problem.scaled(1 / 8)
    filter.analyse(small.prior(team), small.data())


@dataclass(frozen=True)
class Setting:
    """Arguments of the LETKF, and the least that the baseline's time over its own may be."""

    least: float | None
    arguments: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class LocalAnalyses:
    name: str
    problem: Problem
    settings: Mapping[str, Setting]
    speed_up: float | None = None  # the least on 2 ranks

    def title(self, scale: int) -> str:
        return f"LETKF, {self.name}: {self.problem.scaled(scale)}"

    def kinds(self, scale: int) -> tuple[str, ...]:
        return ("smooth", "white") if scale == 1 else ("smooth",)

    def cases(self, team: Team, scale: int) -> Cases:
        timed: dict[str, Callable[[], object]] = {}
        for kind in self.kinds(scale):
            problem = replace(self.problem.scaled(scale), smooth=kind == "smooth")
            prior, data = problem.prior(team), problem.data()
            for label, setting in self.settings.items():
                filter = LETKF(radius=problem.radius, **setting.arguments)
                load_kernels(filter, self.problem, team)
                timed[f"{label}, {kind}"] = analysis(filter, prior, data)
        if team.size == 1:
            order = self.problem.members
            roots = np.random.default_rng(0).standard_normal((SAMPLED_POINTS, order, order))
            matrices = roots @ roots.swapaxes(1, 2) / order + np.eye(order)
            timed["sampled eigh"] = lambda: np.linalg.eigh(matrices)
        return timed

    def figures(self, on: Mapping[int, Measured], scale: int) -> list[Figure]:
        one, two = on[1].seconds, on[2].seconds
        eigh = one["sampled eigh"] * scale * self.problem.points / SAMPLED_POINTS
        found = []
        for label, setting in self.settings.items():
            for case in (f"{label}, {kind}" for kind in self.kinds(scale)):
                found += [
                    Figure(
                        f"{case}: eigh at every point / 1 rank", eigh / one[case], setting.least
                    ),
                    Figure(f"{case}: 1 rank / 2 ranks", one[case] / two[case], self.speed_up),
                ]
        return found

    def workload(self) -> Workload:
        # The prior and the posterior, with room for the rest.
        large = 2**30 + int(2.3 * 8 * self.problem.members * self.problem.scaled(10).size)
        return Workload(self.title, self.cases, self.figures, large_bytes=large)
