"""An LETKF analysis, against the eigenproblems alone that a textbook LETKF solves."""

from collections.abc import Callable, Mapping

import numpy as np

from benchmarks.harness import Cases, Figure, Measured, Workload
from pardas import LETKF, Ensemble, Grid, Observations
from pardas.filters.local.patches import forget_plan
from pardas.parallel.team import Team

ROWS, COLUMNS, MEMBERS, STRIDE, RADIUS = 128, 256, 40, 4, 12
# The baseline's cost is linear in the points, so it is timed for one in this many.
EIGH_SAMPLING = 8


def title(scale: int) -> str:
    return f"LETKF: {scale * ROWS} × {COLUMNS} grid, N = {MEMBERS}, radius {RADIUS}"


def analysis(
    team: Team, rows: int, remember: bool = False, kind: type[LETKF] = LETKF, error_std: float = 1.0
) -> Callable[[], object]:
    grid, held = Grid((rows, COLUMNS)), team.split(MEMBERS).counts[team.rank]
    block = np.random.default_rng([1, team.rank]).standard_normal((held, grid.size))
    prior = Ensemble.from_local(block, space=grid)
    observed = np.arange(grid.size).reshape(grid.shape)[::STRIDE, ::STRIDE].ravel()
    data = Observations(
        np.random.default_rng(0).standard_normal(len(observed)), observed, error_std
    )

    def analyse() -> object:
        if not remember:
            forget_plan()
        # Not in place: each repeat would leave less spread, and so a shorter series.
        return kind(radius=RADIUS).analyse(prior, data)

    return analyse


def cases(team: Team, scale: int) -> Cases:
    analysis(team, STRIDE)()  # loads Numba, whose memory is not the analysis's
    timed = {
        "analysis": analysis(team, scale * ROWS),
        "same network again": analysis(team, scale * ROWS, remember=True),
    }
    if team.size == 1 and scale == 1:
        shape = ROWS * COLUMNS // EIGH_SAMPLING, MEMBERS, MEMBERS
        roots = np.random.default_rng(0).standard_normal(shape)
        matrices = roots @ roots.swapaxes(1, 2) / MEMBERS + np.eye(MEMBERS)
        timed["sampled eigh"] = lambda: np.linalg.eigh(matrices)
        timed["ten times the points"] = analysis(team, 10 * ROWS)
    return timed


def figures(on: Mapping[int, Measured], scale: int) -> list[Figure]:
    one = on[1].seconds
    found = [Figure("1 rank / 2 ranks", one["analysis"] / on[2].seconds["analysis"], least=1.7)]
    if scale == 1:
        eigh, larger = EIGH_SAMPLING * one["sampled eigh"], one["ten times the points"]
        found.append(Figure("eigh at every point / 1 rank", eigh / one["analysis"], least=6))
        found.append(Figure("ten times the points / 1 rank", larger / one["analysis"], most=12))
    return found


WORKLOAD = Workload(title, cases, figures, large_bytes=2**30)
