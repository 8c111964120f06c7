"""KSP on a sparse matrix that is distributed by rows.

Conjugate gradients with overlapping incomplete Cholesky factors were quickest on most systems in
docs/methods/localized-enkf.md. Very precise observations make those factors break down, and a
direct solve then takes over. One right-hand side tries the method, and the rest follow at once.
"""

from typing import Any

import numpy as np

from pardas.arrays import Array
from pardas.errors import RunError
from pardas.observations.factors import NotPositiveDefinite
from pardas.parallel.partition import spans
from pardas.parallel.team import Team
from pardas.solvers.petsc import blaming_options, configure, run, values_of
from pardas.solvers.petsc_library import Objects, PETSc, is_complex, require_precision
from pardas.solvers.petsc_stacked import Direct, InTurn, Product, Schwarz, Stacking

# Past this many iterations for one right-hand side, a direct solve of them all is quicker.
MOST_ITERATIONS = 100
# Of right-hand sides that are solved at once, on one rank. A solve holds about ten such arrays.
BATCH_VALUES = 2**22
_TOLERANCE = 1e-13
# Whoever sets one of these gets that method, and no other in its place.
_CHOICES = ("ksp_type", "ksp_max_it", "pc_type", "sub_pc_type")
# With one of these, the preconditioner is not known to be what `Schwarz` or `Direct` applies.
_RESHAPING = ("pc_type", "pc_asm_", "sub_ksp_", "ksp_type", "ksp_pc_side")
_MUMPS_SERIAL_ROOT, _MUMPS_NEGATIVE_PIVOTS = 13, 12


def solve_by_rows(rows: Any, given: Array, team: Team) -> tuple[Array, int]:
    """This rank's columns of `given @ inv(matrix)`, and the iterations that it took."""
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
            return _solve_all(_schwarz(matrix, objects, chosen), matrix, given, team)
        except RunError:
            if chosen:
                raise
        return _solve_all(_fallback(matrix, objects), matrix, given, team)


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


def _solve_all(ksp: Any, matrix: Any, given: Array, team: Team) -> tuple[Array, int]:
    solved = np.empty(given.shape)
    # A method that fails shows it here, at the cost of one right-hand side.
    solved[0], iterations = _solve(ksp, matrix, given[0]), ksp.getIterationNumber()
    # KSP judges one norm over all right-hand sides; at equal length, each gets its due.
    lengths = np.sqrt(team.sum(np.einsum("ij,ij->i", given, given)))[:, None]
    lengths[lengths == 0] = 1
    with Objects() as objects:
        preconditioner = objects.own(ksp.getPC())
        kind, edges = _stacked_kind(preconditioner, team), matrix.getOwnershipRanges()
        # MUMPS gathers the right-hand sides on one rank.
        held = int(edges[-1] if kind is Direct else np.diff(edges).max())
        most = min(BATCH_VALUES // held, np.iinfo(PETSc.IntType).max // int(edges[-1]))
        for batch in spans(len(given) - 1, max(1, most)):
            rows = slice(batch.start + 1, batch.stop + 1)
            found, taken = _solve_stacked(matrix, preconditioner, kind, given[rows] / lengths[rows])
            solved[rows], iterations = found * lengths[rows], max(iterations, taken)
    return solved, iterations


def _stacked_kind(preconditioner: Any, team: Team) -> Stacking:
    if team.any(any(name.startswith(_RESHAPING) for name in PETSc.Options("pardas_").getAll())):
        return InTurn
    kinds: dict[str, Stacking] = {"asm": Schwarz, "cholesky": Direct}
    return kinds.get(preconditioner.getType(), InTurn)


def _solve_stacked(
    matrix: Any, preconditioner: Any, kind: Stacking, given: Array
) -> tuple[Array, int]:
    count, comm = len(given), matrix.comm
    sizes = given.size, count * matrix.getSize()[0]
    with Objects() as objects:
        product = Product(matrix, count, objects)
        operator = objects.own(PETSc.Mat().createPython((sizes, sizes), product, comm=comm))
        operator.setUp()
        shell = kind(preconditioner, matrix, count, objects)
        stacked = objects.own(PETSc.PC().createPython(shell, comm=comm))
        stacked.setOperators(operator)
        ksp = objects.own(PETSc.KSP().create(comm))
        configure(ksp, operator, "none", _TOLERANCE)
        ksp.setPC(stacked)  # after the options, which have shaped the one inside it
        return _solve(ksp, operator, given), ksp.getIterationNumber()


def _solve(ksp: Any, operator: Any, given: Array) -> Array:
    with Objects() as objects:
        solution, rhs = map(objects.own, operator.createVecs())
        rhs.array[...] = given.reshape(-1)
        try:
            run(ksp, operator, rhs, solution)
        except RunError:
            if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT:
                raise NotPositiveDefinite from None
            raise
        return values_of(solution).reshape(given.shape)
