"""The local ETKF (Hunt, Kostelich & Szunyogh 2007), for weighted members.

At each point, let the rows of B be the whitened anomalies of the observations nearby and d their
innovations, all times the root of the taper. With s = √(w / (1 − Σw²)), S = B diag(s) and C = SSᵀ,
an entry with anomalies a has the covariance c = S (s ∘ a) with them, and its members move by

    dᵀ (I + C)⁻¹ c − Bᵀ g(C) c,    g(λ) = 1 / (√(1 + λ) (1 + √(1 + λ))).
"""

from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.filters.gain import ObservedForecast
from pardas.filters.kalman.base import Moved, rotate
from pardas.filters.kalman.etkf import ETKF
from pardas.filters.local.patches import Patch, plan_for
from pardas.filters.local.points import move_points
from pardas.observations.covariances import Diagonal
from pardas.observations.localization import Geometry, check_localization
from pardas.observations.observations import Observations
from pardas.parallel.partition import Partition
from pardas.parallel.transpose import Transposer, by_state, my_columns
from pardas.solvers.choice import dense_solver
from pardas.solvers.gram import GramSystem

# Up to this n N², a thousand analyses lose less time to eigenproblems than Numba takes to load.
SMALL_PROBLEM = 5000


@dataclass(frozen=True, kw_only=True)
class LETKF(ETKF):
    """Local ETKF: each point is analysed with the observations within `radius` of it."""

    radius: float | None = None
    taper: str = "gaspari-cohn"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.radius is None:
            raise InputError("LETKF needs a radius: the distance past which no observation counts")
        check_localization(self.radius, self.taper)

    def _move(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Moved:
        assert self.radius is not None
        with prior.team.together():
            if not isinstance(data.errors, Diagonal):
                raise InputError(
                    "LETKF needs independent observation errors, but the covariance is not "
                    "diagonal; give error_std, or use EnKF or ETKF"
                )
            geometry = Geometry(prior, data)
        observed = ObservedForecast(prior, data)
        log_likelihood, solver = self._log_likelihood(prior, data, observed)
        posterior = prior.writable(overwrite).noting(log_likelihood=log_likelihood, solver=solver)
        sweep = _Sweep(posterior, observed, geometry)
        for patch in plan_for(geometry, self.radius, self.taper, prior).patches(prior.team):
            sweep.move(patch)
        sweep.move_unplaced()
        reach = None if self.inflation == 1 else prior.team.max(sweep.reach)
        return (rotate(posterior, seed) if self.rotate else posterior), reach

    def _log_likelihood(
        self, prior: Ensemble, data: Observations, observed: ObservedForecast
    ) -> tuple[float, str]:
        """The ETKF's, since local analyses define no joint density; and the solver's name."""
        team, solver = prior.team, dense_solver(self.solver)
        scaled = observed.scale[prior.rows, None] * observed.anomalies
        if len(data) < prior.size:
            system = GramSystem(scaled, team, solver)
            turned = system.turn(observed.innovation[None])
            misfit = turned[0] @ system.solve(turned)[0]
        else:
            system = GramSystem(by_state(scaled, team, prior.partition).T, team, solver)
            innovation = my_columns(observed.innovation, team, prior.partition)
            solved = system.solve(team.sum(innovation @ system.tall)[None])[0]
            residual = innovation - system.tall @ solved
            misfit = team.sum(residual @ residual) + solved @ solved
        return float(data.log_normaliser - (system.log_determinant + misfit) / 2), solver.name


class _Sweep:
    """Moves an ensemble in place, a patch on each rank at a time.

    Unplaced entries are analysed at every point, and get the mean of their moves at the points
    that observations reach.
    """

    def __init__(self, ensemble: Ensemble, observed: ObservedForecast, geometry: Geometry) -> None:
        self._ensemble, self._observed, self._unplaced = ensemble, observed, geometry.unplaced
        self._transposer = Transposer(ensemble.team, ensemble.partition)
        self._series = ensemble.width * ensemble.size**2 > SMALL_PROBLEM
        self._parameters = ensemble.with_local(ensemble.local[:, self._unplaced]).to_array()
        self._moves, self._reached = np.zeros(self._parameters.shape), 0
        self.reach = np.zeros(ensemble.width)

    def move(self, patch: Patch) -> None:
        ensemble, near = self._ensemble, patch.near
        anomalies, innovation = self._observations(patch)
        tile = self._transposer.to_state(ensemble.local, patch.deal)
        placed = tile.reshape(ensemble.size, patch.variables, near.points)
        with ensemble.team.together():
            members = placed
            if len(self._unplaced):
                copies = np.repeat(self._parameters[:, :, None], near.points, axis=2)
                members = np.concatenate([placed, copies], axis=1)
            move_points(members, anomalies, innovation, near, ensemble.weighting, self._series)
            if len(self._unplaced):
                placed[...] = members[:, : patch.variables]
                self._moves += (members[:, patch.variables :] - copies).sum(axis=2)
                self._reached += int(np.count_nonzero(near.reach))
        self._transposer.to_members(tile, patch.deal, ensemble.local)
        self.reach[patch.deal[ensemble.team.rank]] = np.tile(near.reach, patch.variables)

    def _observations(self, patch: Patch) -> tuple[Array, Array]:
        """The (q, N) anomalies and (q,) innovations of the observations near this rank's points."""
        team, wanted = self._ensemble.team, patch.near.wanted
        deal = [wanted]
        if team.size > 1:
            counts = Partition.of(team.concatenate(np.array([len(wanted)]), team.split(team.size)))
            numbers = team.concatenate(wanted.astype(np.float64), counts).astype(np.intp)
            deal = [numbers[counts[rank]] for rank in range(team.size)]
        anomalies = self._transposer.to_state(self._observed.anomalies, deal)
        return anomalies.T.copy(), self._observed.innovation[wanted]

    def move_unplaced(self) -> None:
        ensemble = self._ensemble
        if len(self._unplaced) and (reached := ensemble.team.sum(self._reached)):
            moves = ensemble.team.sum(self._moves)[ensemble.rows]
            ensemble.local[:, self._unplaced] += moves / reached
            self.reach[self._unplaced] = 1
