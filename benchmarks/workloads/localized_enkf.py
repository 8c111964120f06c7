"""The localized EnKF with 50,000 observations: time, and each rank's peak memory."""

from functools import partial

import numpy as np

from benchmarks.harness import Cases, Workload
from benchmarks.sparse_problems import MEMBERS, every_second, memory_figures, smooth_prior
from pardas import Columns, EnKF, Ensemble, Grid, Observations
from pardas.parallel.team import Team

SHAPE, RADIUS = (400, 500), 10
# Memory is measured for the first, PETSc's worst: it ends in the direct solve.
ERRORS = (0.01, 1)
COLUMNS = (60, 56, 60)


def title(scale: int) -> str:
    return f"Localized EnKF: n = 200,000, N = {MEMBERS}, radius {RADIUS}; p = 50,000 on the plane"


def cases(team: Team, scale: int) -> Cases:
    prior, observed = smooth_prior(SHAPE, team), every_second(SHAPE)
    values = np.random.default_rng(0).standard_normal(len(observed))

    def analyse(error: float, solver: str) -> None:
        EnKF(radius=RADIUS, solver=solver).analyse(prior, Observations(values, observed, error))

    timed = {f"error {error}, petsc": partial(analyse, error, "petsc") for error in ERRORS}
    return {**timed, "error 1, lapack": partial(analyse, 1, "lapack"), **column_cases(team)}


def column_cases(team: Team) -> Cases:
    """About as many entries, in columns whose surface or every fourth level is observed."""
    plane, field = COLUMNS[1:], smooth_prior(COLUMNS, team)
    space = Columns(Grid(plane), np.arange(COLUMNS[0]))
    prior = Ensemble.from_local(field.local, space=space, comm=team)
    surface = every_second(plane)
    profiles = np.add.outer(np.arange(0, COLUMNS[0], 4) * np.prod(plane), surface).ravel()

    def analyse(observed: np.ndarray, vertical_radius: float | None) -> None:
        values = np.random.default_rng(0).standard_normal(len(observed))
        enkf = EnKF(radius=RADIUS, vertical_radius=vertical_radius)
        enkf.analyse(prior, Observations(values, observed, 1))

    return {
        "60 levels, the surface observed": partial(analyse, surface, None),
        "60 levels, profiles, vertical radius 10": partial(analyse, profiles, 10),
    }


WORKLOAD = Workload(title, cases, memory_figures, ranks=(2,), needs=("petsc4py",))
