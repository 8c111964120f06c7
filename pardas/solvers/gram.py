"""The system I + TᵀT, to which every global Kalman analysis reduces."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pardas.arrays import Array
from pardas.errors import RunError
from pardas.parallel.team import Team
from pardas.solvers.choice import Solver

# Forming TᵀT errs by its norm times the rounding unit: 1e-12 at this norm.
_STIFF = 1e4
DIVERGED = (
    "the ensemble's spread is over 1e14 times the observation error: the filter diverged, or the "
    "units are wrong"
)


class GramSystem:
    """I + TᵀT for a tall matrix T whose rows are spread over the ranks.

    With very precise observations, the small eigenvalues of TᵀT drown in the rounding of the
    large ones. T is then turned to the eigenvectors and the product is formed again: each entry
    is now accurate relative to its own row and column. All methods work in that turned basis;
    `turn` takes other arrays to it, and `turn_back` from it.
    """

    def __init__(self, tall: Array, team: Team, solver: Solver) -> None:
        self._team, self._solver = team, solver
        self._basis: Array | None = None
        with np.errstate(over="ignore"):
            gram = team.sum(tall.T @ tall)
            norm = math.sqrt(np.vdot(gram, gram))
        # Ranks on different processors may round differently, and must take the same branch.
        norm = float(team.max(norm if math.isfinite(norm) else np.inf))
        if norm > 1e28:
            raise RunError(DIVERGED)
        if norm > _STIFF:
            self._basis = np.ascontiguousarray(np.linalg.eigh(gram).eigenvectors[:, ::-1])
            team.broadcast(self._basis, root=0)
            tall = self.turn(tall)
            gram = team.sum(tall.T @ tall)
        self.tall = tall
        self._matrix = gram + np.eye(len(gram))
        self._scale = np.sqrt(self._matrix.diagonal())
        self._scaled = self._matrix / (self._scale[:, None] * self._scale)
        self._roots: Array | None = None  # of the eigenvalues, once `function` has found them

    @cached_property
    def _factor(self) -> Array:
        return self._scale[:, None] * np.linalg.cholesky(self._scaled)

    def turn(self, rows: Array) -> Array:
        return rows if self._basis is None else rows @ self._basis

    def turn_back(self, rows: Array) -> Array:
        return rows if self._basis is None else rows @ self._basis.T

    @property
    def log_determinant(self) -> float:
        roots = self._factor.diagonal() if self._roots is None else self._roots
        return 2 * float(np.log(roots).sum())

    def solve(self, rows: Array) -> Array:
        """`rows @ (I + TᵀT)⁻¹`, for each rank's own rows."""
        return self._solver.solve(self._scaled, rows / self._scale, self._team) / self._scale

    def function(self, of_root: Callable[[Array], Array]) -> Array:
        """The matrix function whose value at each eigenvalue λ of TᵀT is `of_root(√(1 + λ))`."""
        if self._basis is None:
            eigenvalues, vectors = np.linalg.eigh(self._matrix)
            roots = self._roots = np.sqrt(eigenvalues)
        else:
            vectors, roots, _ = np.linalg.svd(self._factor)
        return np.asarray((vectors * of_root(roots)) @ vectors.T)
