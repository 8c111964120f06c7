"""Krylov solves by PETSc's KSP, which takes the options database under the prefix `pardas_`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pardas.arrays import Array
from pardas.errors import RunError
from pardas.parallel.team import Team
from pardas.solvers.petsc_library import Objects, PETSc, require_precision

_REASONS = {
    code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)
}


class _BlockDiagonal:
    """One copy of a matrix per right-hand side, so that a KSP iteration is one GEMM a rank."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def mult(self, _: Any, vector: Any, product: Any) -> None:
        shape = (-1, len(self.matrix))
        np.matmul(vector.array_r.reshape(shape), self.matrix, out=product.array.reshape(shape))

    multTranspose = mult

    def getDiagonal(self, _: Any, diagonal: Any) -> None:
        diagonal.array.reshape(-1, len(self.matrix))[...] = self.matrix.diagonal()


class PetscSolver:
    name = "petsc"

    def solve(self, matrix: Array, rows: Array, team: Team) -> Array:
        require_precision()
        # KSP gets what the diagonal leaves unsolved. Very precise observations make a few entries
        # huge, and those would otherwise use up its relative tolerance.
        guess = rows / matrix.diagonal()
        rows = guess @ (np.diag(matrix.diagonal()) - matrix)
        # KSP judges one norm over all right-hand sides; at equal length, each gets its due.
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        lengths[lengths == 0] = 1
        sizes = (rows.size, PETSc.DECIDE)
        with Objects() as objects:
            owned = objects.own
            shell = _BlockDiagonal(matrix)
            operator = owned(PETSc.Mat().createPython((sizes, sizes), shell, comm=team.comm))
            operator.setUp()
            # Values are copied in and out: PETSc shares an array only if it has PETSc's own type.
            solution, rhs = map(owned, operator.createVecs())
            rhs.array[...] = (rows / lengths).reshape(-1)
            ksp = owned(PETSc.KSP().create(team.comm))
            configure(ksp, operator, "none", rtol=1e-14)
            run(ksp, operator, rhs, solution)
            return guess + values_of(solution).reshape(rows.shape) * lengths


def values_of(vector: Any) -> Array:
    """A copy of this rank's part. A real system has a real solution in a complex build too."""
    return np.array(vector.array_r.real, dtype=np.float64)


def configure(ksp: Any, operator: Any, preconditioner: str, rtol: float) -> None:
    """Conjugate gradients, unless the options say otherwise."""
    ksp.setOptionsPrefix("pardas_")
    ksp.setOperators(operator)
    ksp.setType("cg")
    ksp.getPC().setType(preconditioner)
    ksp.setTolerances(rtol=rtol, max_it=10_000)
    with blaming_options():
        ksp.setFromOptions()


@contextmanager
def blaming_options() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        cause = str(error).splitlines()[-1]
        raise RunError(f"PETSc could not solve with its pardas_ options: {cause}") from error


def run(ksp: Any, operator: Any, rhs: Any, solution: Any) -> None:
    with blaming_options():
        ksp.solve(rhs, solution)
    if (reason := ksp.getConvergedReason()) < 0:
        raise RunError(
            f"the PETSc solve did not converge: {_REASONS[reason]} after "
            f"{ksp.getIterationNumber()} iterations"
        )
    # "preonly" reports success whatever its preconditioner made of the system.
    residual = rhs.duplicate()
    operator.mult(solution, residual)
    residual.axpy(-1, rhs)
    left = residual.norm()
    residual.destroy()
    if left > max(1e-6, 100 * ksp.getTolerances()[0]) * rhs.norm():
        raise RunError(f"the PETSc solve did not converge: {ksp.getType()} left a large residual")
