"""Many right-hand sides as one system, which holds a copy of the matrix for each.

KSPMatSolve goes column by column unless PETSc has HPDDM, and Debian's has not. On the stacked
system, which has the same eigenvalues, any KSP serves all columns with each of its reductions.
A stacked vector holds this rank's part of one column after another, as a dense Mat does.
"""

from typing import Any

import numpy as np

from pardas.solvers.petsc_library import Objects, PETSc


class _Columns:
    """A dense Mat, and a view of it with a row for each column."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)  # or assembly would reduce
        self.values = matrix.getDenseArray().T

    @classmethod
    def like(cls, operator: Any, count: int, objects: Objects) -> "_Columns":
        sizes = operator.getSizes()[0], (PETSc.DECIDE, count)
        dense = objects.own(PETSc.Mat().createDense(sizes, comm=operator.comm))
        dense.setUp()
        dense.assemble()
        return cls(dense)

    def of(self, stacked: Any) -> Any:
        return stacked.reshape(self.values.shape)


class Product:
    """The stacked matrix. MatMatMult sends a neighbour one message for all columns."""

    def __init__(self, matrix: Any, count: int, objects: Objects) -> None:
        self._matrix, self._given = matrix, _Columns.like(matrix, count, objects)
        self._result = _Columns(objects.own(matrix.matMult(self._given.matrix)))

    def mult(self, _: Any, vector: Any, product: Any) -> None:
        self._given.values[...] = self._given.of(vector.array_r)
        self._matrix.matMult(self._given.matrix, self._result.matrix)
        self._result.of(product.array)[...] = self._result.values

    multTranspose = mult


class InTurn:
    """Any preconditioner, applied to one column after another."""

    def __init__(self, preconditioner: Any, matrix: Any, count: int, objects: Objects) -> None:
        self._preconditioner, self._count = preconditioner, count
        self._given, self._result = map(objects.own, matrix.createVecs())

    def apply(self, _: Any, vector: Any, result: Any) -> None:
        self._each(self._preconditioner.apply, vector, result)

    def applyTranspose(self, _: Any, vector: Any, result: Any) -> None:
        self._each(self._preconditioner.applyTranspose, vector, result)

    def applySymmetricLeft(self, _: Any, vector: Any, result: Any) -> None:
        self._each(self._preconditioner.applySymmetricLeft, vector, result)

    def applySymmetricRight(self, _: Any, vector: Any, result: Any) -> None:
        self._each(self._preconditioner.applySymmetricRight, vector, result)

    def _each(self, action: Any, vector: Any, result: Any) -> None:
        shape = self._count, self._given.getLocalSize()
        for given, out in zip(
            *(a.reshape(shape) for a in (vector.array_r, result.array)), strict=True
        ):
            self._given.array[...] = given
            action(self._given, self._result)
            out[...] = self._result.array_r


class Direct:
    """A complete factor, which takes all columns in one substitution."""

    def __init__(self, preconditioner: Any, matrix: Any, count: int, objects: Objects) -> None:
        self._preconditioner = preconditioner
        self._given, self._result = (_Columns.like(matrix, count, objects) for _ in range(2))

    def apply(self, _: Any, vector: Any, result: Any) -> None:
        self._given.values[...] = self._given.of(vector.array_r)
        self._preconditioner.matApply(self._given.matrix, self._result.matrix)
        self._result.of(result.array)[...] = self._result.values


class Schwarz:
    """PCASM's own factors, with one message to a neighbour where it sends one for each column.

    It must be of the basic kind, with a block for each rank and an overlap of 1.
    """

    def __init__(self, preconditioner: Any, matrix: Any, count: int, objects: Objects) -> None:
        self._factor = objects.own(objects.own(preconditioner.getASMSubKSP()[0]).getPC())
        start, stop = matrix.getOwnershipRange()
        block = objects.own(PETSc.IS().createStride(stop - start, start, 1, comm=PETSc.COMM_SELF))
        matrix.increaseOverlap(block, 1)
        rows = np.sort(block.getIndices())
        below = int(np.searchsorted(rows, start))
        self._own = slice(below, below + stop - start)
        self._borrowed = np.flatnonzero((rows < start) | (rows >= stop))
        rows, edges = rows[self._borrowed], matrix.getOwnershipRanges()
        owners = np.searchsorted(edges, rows, side="right") - 1
        # The owner's part of a stacked vector starts at `count` times its first row.
        first = rows + edges[owners] * (count - 1)
        sources = first + np.outer(np.arange(count), np.diff(edges)[owners])
        sources = PETSc.IS().createGeneral(sources.astype(PETSc.IntType).ravel(), PETSc.COMM_SELF)
        self._halo = objects.own(PETSc.Vec().createSeq(objects.own(sources).getSize()))
        sizes = (stop - start) * count, int(edges[-1]) * count
        stacked = PETSc.Vec().createMPI(sizes, comm=matrix.comm)
        self._scatter = objects.own(PETSc.Scatter().create(stacked, sources, self._halo, None))
        stacked.destroy()
        local, _ = map(objects.own, self._factor.getOperators())
        self._given, self._result = (_Columns.like(local, count, objects) for _ in range(2))

    def apply(self, _: Any, vector: Any, result: Any) -> None:
        given, solved = self._given.values, self._result.values
        own, halo = given[:, self._own].shape, (len(given), len(self._borrowed))
        self._scatter.scatter(vector, self._halo)
        given[:, self._own] = vector.array_r.reshape(own)
        given[:, self._borrowed] = self._halo.array_r.reshape(halo)
        if given.size:
            self._factor.matApply(self._given.matrix, self._result.matrix)
        result.array.reshape(own)[...] = solved[:, self._own]
        self._halo.array.reshape(halo)[...] = solved[:, self._borrowed]
        self._scatter.scatter(self._halo, result, addv=True, mode=PETSc.ScatterMode.REVERSE)


Stacking = type[InTurn | Direct | Schwarz]
