"""The solver protocol, and which solver a name stands for."""

from importlib.util import find_spec
from typing import Protocol

from pardas.arrays import Array, require_choice
from pardas.errors import InputError
from pardas.parallel.team import Team
from pardas.solvers.lapack import LapackSolver


class Solver(Protocol):
    name: str

    def solve(self, matrix: Array, rows: Array, team: Team) -> Array:
        """`rows @ inv(matrix)`: each rank's own right-hand sides, one positive definite matrix."""


def petsc_installed() -> bool:
    return find_spec("petsc4py") is not None


def petsc_usable() -> bool:
    """Whether "auto" may choose PETSc. Asking starts it, which is collective."""
    if not petsc_installed():
        return False
    from pardas.solvers.petsc_library import is_precise

    return is_precise()


def check_solver(name: str) -> None:
    require_choice("solver", name, ("auto", "petsc", "lapack"))
    if name == "petsc" and not petsc_installed():
        raise InputError(
            'solver "petsc" needs petsc4py, which is not installed. `make test` builds it into '
            ".venv-hpc; on a cluster, load the PETSc module and `pip install petsc4py` of the same "
            'version (see docs/how-to/cluster.md). Or use solver "lapack".'
        )


def dense_solver(name: str) -> Solver:
    """For a dense system, "auto" is LAPACK: KSP was slower at every size in `make bench`."""
    if name != "petsc":
        return LapackSolver()
    from pardas.solvers.petsc import PetscSolver

    return PetscSolver()
