"""The gain (ρ ∘ P_xy)(ρ ∘ P_yy + R)⁻¹ for a taper ρ (Houtekamer & Mitchell 2001)."""

from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.weights import warn_if_collapsed
from pardas.errors import RunError, warn
from pardas.filters.kalman.tapered import Coverage, Neighbourhoods, deal
from pardas.observations.covariances import Dense, Sparse
from pardas.observations.factors import NotPositiveDefinite
from pardas.observations.observations import Observations
from pardas.parallel.partition import Partition
from pardas.solvers.gram import DIVERGED
from pardas.solvers.sparse import SparseSystem


class LocalizedGain:
    """Observation space is in units of the innovations' spread, so the system's diagonal is 1."""

    def __init__(self, prior: Ensemble, data: Observations, near: Neighbourhoods) -> None:
        self._prior, self._data, self._near = prior, data, near
        mean, self.anomalies = data.predict(prior).centred()
        warn_if_collapsed(prior.weighting)
        data.warn_unless_gaussian()
        self._factors = prior.weighting.scale**2
        with np.errstate(over="ignore"):
            spread = np.sqrt(prior.team.sum(self._factors[prior.rows] @ self.anomalies**2))
        if prior.team.any(not (spread <= 1e14 * data.errors.std).all()):
            raise RunError(DIVERGED)
        self._unit = np.hypot(spread, data.errors.std)
        self._innovation = (data.values - mean) / self._unit
        self._scaled = self.anomalies / self._unit
        self.system, self._order, self._mean_taper = self._assemble()

    def _assemble(self) -> tuple[SparseSystem, Indices, Array]:
        """ρ ∘ P_yy + R with neighbours in nearby rows; that order; and each row's mean taper."""
        from scipy.sparse import csr_array, vstack

        team, near, count = self._prior.team, self._near, len(self._data)
        pieces = deal(self._prior, [near], near.positions)
        order = np.concatenate([points for own in pieces for points in own])
        place = np.argsort(order).astype(np.int32)
        parts, mean_taper = [], np.zeros(count)
        for points, piece, reached in near.visit(None, pieces):
            mine = points[team.rank]
            left = near.fetch(self._scaled, points) * self._factors
            tapered = piece.covariance(left, near.fetch(self._scaled, reached))
            errors = self._error_rows(mine)
            values = [
                tapered.data,
                errors.data / self._unit[mine][errors.row] / self._unit[errors.col],
            ]
            rows = np.concatenate([tapered.row, errors.row], dtype=np.int32)
            columns = place[np.concatenate([piece.near[tapered.col], errors.col])]
            parts.append(csr_array((np.concatenate(values), (rows, columns)), (len(mine), count)))
            mean_taper[mine] = np.bincount(piece.rows, piece.taper, len(mine)) / count
        partition = Partition.of(sum(map(len, own)) for own in pieces)
        system = SparseSystem(vstack(parts, format="csr"), partition, team)
        return system, order, team.sum(mean_taper)

    def _error_rows(self, rows: Indices) -> Any:
        from scipy.sparse import coo_array

        errors = self._data.errors
        if isinstance(errors, Dense | Sparse):
            return coo_array(errors.matrix[rows])
        at = np.arange(len(rows)), rows
        return coo_array((errors.std[rows] ** 2, at), (len(rows), len(self._data)))

    def move(self, departures: Array, solver: str, coverage: Coverage, overwrite: bool) -> Ensemble:
        """Member k moves by K(d − ȳ + vₖ), for this rank's (m, p) departures of mean zero."""
        prior, team = self._prior, self._prior.team
        given = (self._innovation + departures / self._unit).take(self._order, axis=1)
        solver = self.system.solver(solver)
        try:
            log_determinant = self.system.log_determinant_bound()
            solved, iterations = self.system.solve(given, prior.partition, solver)
        except NotPositiveDefinite:
            raise RunError(
                "the tapered covariance plus R is not positive definite, so it gives no gain. Use "
                'the taper "gaspari-cohn" with a radius of at most half of any period, and errors '
                "over 1e-6 of the spread; or use the LETKF, which takes any taper"
            ) from None
        if team.max(np.abs(solved).max(initial=0)) > 1e9 * (1 + np.abs(self._innovation).max()):
            warn("the localized system is nearly singular, so rounding may show in the analysis")
        solved = solved.take(np.argsort(self._order), axis=1)
        misfit = team.sum(prior.weights[prior.rows] @ solved @ self._innovation)
        log_determinant += 2 * np.log(self._unit).sum()
        log_likelihood = -(len(self._data) * np.log(2 * np.pi) + log_determinant + misfit) / 2
        posterior = prior.writable(overwrite)
        self._spread_over_state(solved, posterior.local, coverage)
        notes = {"log_likelihood": float(log_likelihood), "iterations": float(iterations)}
        return posterior.noting(solver=solver, **notes)

    def _spread_over_state(self, solved: Array, block: Array, coverage: Coverage) -> None:
        """Add ρ ∘ P_xy times each member's solution."""
        prior, near, rank = self._prior, self._near, self._prior.team.rank
        for site, pieces in coverage.pieces.items():
            layers = np.flatnonzero([near.updates(name) for name in site.layers])
            if not len(layers):
                continue
            for number, (points, piece, reached) in enumerate(near.visit(site, pieces)):
                observed, solutions = near.fetch(self._scaled, reached), near.fetch(solved, reached)
                cells = [site.entries(own)[layers] for own in points]
                entries, present = [own[own >= 0] for own in cells], cells[rank] >= 0
                members = near.fetch(block, entries)
                weighted = np.zeros((*present.shape, prior.size))
                weighted[present] = self._weighted(members)
                upright = near.upright(site, points[rank], layers, piece)
                members += piece.moves(weighted, observed, solutions, upright)[present]
                near.store(members, entries, block)
                if coverage.inflates:
                    coverage.note(site, number, layers, piece.strongest(len(layers), upright))
        for part in prior.state.variables:
            if part.start in near.geometry.unplaced and near.updates(part.name):
                self._move_unplaced(block[:, part.start], solved)
                coverage.unplaced.add(part.start)

    def _move_unplaced(self, values: Array, solved: Array) -> None:
        """By the mean of the moves that it would make at each observation's place.

        With a taper of 1, every neighbourhood would add its whole correction, and overshoot.
        """
        prior = self._prior
        members = prior.team.concatenate(values, prior.partition)
        covariance = prior.team.sum(self._weighted(members[None])[0, prior.rows] @ self._scaled)
        values += solved @ (self._mean_taper * covariance)

    def _weighted(self, members: Array) -> Array:
        """Anomalies times w / (1 − Σw²), for a row per entry. They are 0 where all agree."""
        offsets = members - members[:, self._prior.weighting.heaviest, None]
        return (offsets - (offsets @ self._prior.weights)[:, None]) * self._factors
