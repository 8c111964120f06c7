"""Localized EnKF analyses through PETSc and through SciPy: where solver "auto" changes over."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from benchmarks.harness import Cases, Figure, Measured, Workload
from benchmarks.sparse_problems import MEMBERS, every_second, smooth_prior
from pardas import EnKF, Observations
from pardas.parallel.team import Team

# By name: the lattice of observations, and the radius.
LATTICES = {f"2-D, p = {side**2}": ((side, side), 10) for side in (20, 40, 80, 120)} | {
    f"3-D, p = {side**3}": ((side, side, side), 6) for side in (10, 14, 18)
}


def title(scale: int) -> str:
    return f"Sparse solvers: a localized EnKF analysis with N = {MEMBERS}"


def cases(team: Team, scale: int) -> Cases:
    timed: dict[str, Callable[[], object]] = {}
    for name, (lattice, radius) in LATTICES.items():
        shape = tuple(2 * side for side in lattice)
        values = np.random.default_rng(0).standard_normal(np.prod(lattice))
        prior, data = smooth_prior(shape, team), Observations(values, every_second(shape), 1.0)
        for solver in ("lapack", "petsc"):
            enkf = EnKF(radius=radius, solver=solver)
            timed[f"{name}, {solver}"] = partial(enkf.analyse, prior, data)
    return timed


def figures(on: Mapping[int, Measured], scale: int) -> list[Figure]:
    seconds = on[2].seconds
    return [
        Figure(f"petsc / lapack, {case}", seconds[f"{case}, petsc"] / seconds[f"{case}, lapack"])
        for case in LATTICES
    ]


WORKLOAD = Workload(title, cases, figures, ranks=(2,), needs=("petsc4py",))
