"""Sparse positive definite systems whose rows are spread over the ranks."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pardas.arrays import Array
from pardas.observations.factors import NotPositiveDefinite, sparse_factor
from pardas.parallel.partition import Partition, spans
from pardas.parallel.team import MESSAGE_VALUES, Team
from pardas.parallel.transpose import Transposer
from pardas.solvers.choice import petsc_usable

# Below this many stored entries, each rank is quicker alone; see docs/methods/localized-enkf.md.
LEAST_PETSC_ENTRIES = 1_000_000
# The order of the diagonal blocks from which the determinant is bounded.
DETERMINANT_BLOCK = 512


@dataclass(frozen=True)
class SparseSystem:
    """A symmetric matrix with a unit diagonal. Every method is collective."""

    rows: Any  # this rank's, as a CSR array of full width
    partition: Partition
    team: Team

    def solver(self, name: str) -> str:
        """The solver that a name stands for."""
        if name != "auto":
            return name
        large = self.team.sum(float(self.rows.nnz)) >= LEAST_PETSC_ENTRIES
        return "petsc" if large and petsc_usable() else "lapack"

    def solve(self, given: Array, members: Partition, solver: str) -> tuple[Array, int]:
        """`given @ inv(matrix)` for each rank's (m, p) rows, and the iterations that it took."""
        if solver == "lapack":
            return self._solve_alone(given), 0
        from pardas.solvers.petsc_sparse import solve_by_rows

        transposer, solved = Transposer(self.team, members), np.empty(given.shape)
        # In rounds, so that no exchange outgrows MPI's counts.
        length = max(1, MESSAGE_VALUES // (members.total * self.team.size))
        rounds = list(spans(max(self.partition.counts), length))
        shares = list(pairwise(self.partition.offsets))
        deals = [
            [
                slice(min(start + part.start, stop), min(start + part.stop, stop))
                for start, stop in shares
            ]
            for part in rounds
        ]
        tile = np.empty((members.total, self.rows.shape[0]))
        for part, deal in zip(rounds, deals, strict=True):
            tile[:, part] = transposer.to_state(given, deal)
        tile, iterations = solve_by_rows(self.rows, tile, self.team)
        for part, deal in zip(rounds, deals, strict=True):
            transposer.to_members(np.ascontiguousarray(tile[:, part]), deal, solved)
        return solved, iterations

    def _solve_alone(self, given: Array) -> Array:
        """Each rank factorises the whole matrix, and solves for its own members."""
        matrix, solved = self._gathered(), None
        with self.team.together(), suppress(NotPositiveDefinite):
            solved = sparse_factor(matrix).solve(given)
        if self.team.any(solved is None) or solved is None:
            raise NotPositiveDefinite
        return solved

    def _gathered(self) -> Any:
        from scipy.sparse import csr_array

        team, rows = self.team, self.rows
        if team.size == 1:
            return rows
        starts = np.append(0, team.concatenate(np.diff(rows.indptr), self.partition).cumsum())
        entries = Partition.of(np.diff(starts[list(self.partition.offsets)]))
        columns = team.concatenate(rows.indices, entries).astype(np.int32)
        values = team.concatenate(rows.data, entries)
        return csr_array((values, columns, starts.astype(np.intp)), (rows.shape[1],) * 2)

    def log_determinant_bound(self) -> float:
        """That of the diagonal blocks: exact for one block, and never too small (Fischer)."""
        from scipy.linalg.lapack import dpotrf

        mine, total, failed = self.partition[self.team.rank], 0.0, False
        for block in spans(self.partition.total, DETERMINANT_BLOCK):
            first, last = self.partition.owners(np.array([block.start, block.stop - 1]))
            if first == last != self.team.rank:
                continue
            dense = np.zeros((block.stop - block.start,) * 2)
            start, stop = max(block.start, mine.start), min(block.stop, mine.stop)
            if start < stop:
                held = self.rows[start - mine.start : stop - mine.start, block]
                held.toarray(out=dense[start - block.start : stop - block.start])
            if first != last:
                dense = self.team.sum(dense)
            if first == self.team.rank:
                factor, failed_at = dpotrf(dense.T, lower=True, overwrite_a=True, clean=False)
                failed |= failed_at > 0
                total += 0 if failed else 2 * np.log(factor.diagonal()).sum()
        if self.team.any(failed):
            raise NotPositiveDefinite
        return float(self.team.sum(total))
