"""KSP on a sparse matrix that is distributed by rows.

Conjugate gradients with overlapping incomplete Cholesky factors were quickest on most systems in
docs/methods/localized-enkf.md. Very precise observations make those factors break down, and a
direct solve then takes over.
"""

from typing import Any

import numpy as np

from pardas.arrays import Array
from pardas.errors import RunError
from pardas.observations.factors import NotPositiveDefinite
from pardas.parallel.team import Team
from pardas.solvers.petsc import blaming_options, configure, run, values_of
from pardas.solvers.petsc_library import Objects, PETSc, is_complex, require_precision

# Past this many iterations for one right-hand side, a direct solve of them all is quicker.
MOST_ITERATIONS = 100
_TOLERANCE = 1e-13
# Whoever sets one of these gets that method, and no other in its place.
_CHOICES = ("ksp_type", "ksp_max_it", "pc_type", "sub_pc_type")
_MUMPS_SERIAL_ROOT, _MUMPS_NEGATIVE_PIVOTS = 13, 12


def solve_by_rows(rows: Any, given: Array, team: Team) -> tuple[Array, int]:
    """This rank's columns of `given @ inv(matrix)`, and the most iterations for one row."""
    require_precision()
    chosen = team.any(any(map(PETSc.Options("pardas_").hasName, _CHOICES)))
    # The indices of PETSc's usual build are 32 bits wide, and would wrap around.
    if team.any(max(rows.nnz, rows.shape[1]) > np.iinfo(PETSc.IntType).max):
        raise RunError("a rank's part of the sparse system is too large for PETSc; use more ranks")
    with Objects() as objects:
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        matrix = objects.own(PETSc.Mat().createAIJ((rows.shape,) * 2, csr=csr, comm=team.comm))
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        try:
            return _solve_each(_schwarz(matrix, objects, chosen), matrix, given, objects)
        except RunError:
            if chosen:
                raise
        return _solve_each(_fallback(matrix, objects), matrix, given, objects)


def _schwarz(matrix: Any, objects: Objects, chosen: bool) -> Any:
    ksp = objects.own(PETSc.KSP().create(matrix.comm))
    preconditioner = objects.own(ksp.getPC())
    preconditioner.setType("asm")
    preconditioner.setASMType(PETSc.PC.ASMType.BASIC)  # the symmetric kind, as CG needs
    configure(ksp, matrix, "asm", _TOLERANCE)
    if not chosen:
        ksp.setTolerances(max_it=MOST_ITERATIONS)
    with blaming_options():
        ksp.setUp()
        for block in preconditioner.getASMSubKSP() if preconditioner.getType() == "asm" else ():
            objects.own(block).getPC().setType("icc")
            block.setFromOptions()
    return ksp


def _fallback(matrix: Any, objects: Objects) -> Any:
    """MUMPS; or where PETSc was built without it, SSOR, which cannot break down.

    Complex MUMPS counts no negative pivots, so it would pass an indefinite matrix.
    """
    ksp = objects.own(PETSc.KSP().create(matrix.comm))
    direct = PETSc.Sys.hasExternalPackage("mumps") and not is_complex()
    configure(ksp, matrix, "cholesky" if direct else "sor", _TOLERANCE)
    if direct:
        with blaming_options():
            ksp.getPC().setFactorSolverType("mumps")
            ksp.getPC().setFactorSetUpSolverType()
            factor = objects.own(ksp.getPC().getFactorMatrix())
            factor.setMumpsIcntl(_MUMPS_SERIAL_ROOT, 1)  # or some pivots go uncounted
            ksp.setUp()
        if factor.getMumpsInfog(_MUMPS_NEGATIVE_PIVOTS):
            raise NotPositiveDefinite
    return ksp


def _solve_each(ksp: Any, matrix: Any, given: Array, objects: Objects) -> tuple[Array, int]:
    solution, rhs = map(objects.own, matrix.createVecs())
    solved, iterations = np.empty(given.shape), 0
    for row, result in zip(given, solved, strict=True):
        rhs.array[...] = row
        try:
            run(ksp, matrix, rhs, solution)
        except RunError:
            if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT:
                raise NotPositiveDefinite from None
            raise
        result[...] = values_of(solution)
        iterations = max(iterations, ksp.getIterationNumber())
    return solved, iterations
