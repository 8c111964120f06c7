"""The local ETKF (Hunt, Kostelich & Szunyogh 2007), for weighted members.

At each point, let the rows of B be the whitened anomalies of the observations nearby and d their
innovations, all times the root of the taper. With s = √(w / (1 − Σw²)), S = B diag(s) and C = SSᵀ,
an entry with anomalies a has the covariance c = S (s ∘ a) with them, and its members move by

    dᵀ (I + C)⁻¹ c − Bᵀ g(C) c,    g(λ) = 1 / (√(1 + λ) (1 + √(1 + λ))).
"""

from collections.abc import Iterable
from dataclasses import dataclass

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.filters.gain import ObservedForecast
from pardas.filters.kalman.base import Moved, rotate
from pardas.filters.kalman.etkf import ETKF
from pardas.filters.local.patches import Neighbours, Patch, Plan, plan_for
from pardas.filters.local.points import move_points
from pardas.filters.local.sweep import Sweep
from pardas.observations.covariances import Diagonal
from pardas.observations.localization import Geometry
from pardas.observations.observations import Observations
from pardas.observations.tapers import check_localization
from pardas.parallel.transpose import by_state, my_columns
from pardas.solvers.choice import dense_solver
from pardas.solvers.gram import GramSystem

# Up to this n N², a thousand analyses lose less time to eigenproblems than Numba takes to load.
SMALL_PROBLEM = 5000


@dataclass(frozen=True, kw_only=True)
class LETKF(ETKF):
    """Local ETKF: each point is analysed with the observations within `radius` of it."""

    radius: float | None = None
    taper: str = "gaspari-cohn"
    _caps_unplaced = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.radius is None:
            raise InputError("LETKF needs a radius: the distance past which no observation counts")
        check_localization(self.radius, self.taper)

    def _move(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Moved:
        geometry, plan = self._plan(prior, data)
        observed = ObservedForecast(prior, data)
        log_likelihood, solver = self._log_likelihood(prior, data, observed)
        posterior = prior.writable(overwrite).noting(log_likelihood=log_likelihood, solver=solver)
        reach = self._sweep(posterior, observed, geometry, plan.patches(prior.team))
        return (rotate(posterior, seed) if self.rotate else posterior), reach

    def _plan(self, prior: Ensemble, data: Observations) -> tuple[Geometry, Plan]:
        assert self.radius is not None
        with prior.team.together():
            if not isinstance(data.errors, Diagonal):
                raise InputError(
                    f"{type(self).__name__} needs independent observation errors, but the "
                    "covariance is not diagonal; give error_std, or use EnKF or ETKF"
                )
            geometry = Geometry(prior, data)
        return geometry, plan_for(geometry, self.radius, self.taper, prior)

    def _sweep(
        self,
        members: Ensemble,
        observed: ObservedForecast,
        geometry: Geometry,
        patches: Iterable[Patch],
    ) -> Array | None:
        """Update the members in place. Returns each entry's share of the inflation."""
        series = members.width * members.size**2 > SMALL_PROBLEM

        def move(tile: Array, anomalies: Array, near: Neighbours) -> None:
            innovation = observed.innovation[near.wanted]
            move_points(tile, anomalies, innovation, near, members.weighting, series)

        sweep = Sweep(members, observed.anomalies, geometry)
        for patch in patches:
            sweep.move(patch, move)
        sweep.move_unplaced()
        return None if self.inflation == 1 else members.team.max(sweep.reach)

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
