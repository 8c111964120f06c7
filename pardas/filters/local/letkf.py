"""The local ETKF (Hunt, Kostelich & Szunyogh 2007), for weighted members.

At each point, let the rows of B be the whitened anomalies of the observations nearby and d their
innovations, all times the root of the taper. With s = √(w / (1 − Σw²)), S = B diag(s) and C = SSᵀ,
an entry with anomalies a has the covariance c = S (s ∘ a) with them, and its members move by

    dᵀ (I + C)⁻¹ c − Bᵀ g(C) c,    g(λ) = 1 / (√(1 + λ) (1 + √(1 + λ))).
"""

from collections.abc import Callable
from dataclasses import dataclass

from pardas.arrays import Array, Indices, require_integer
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.filters.gain import ObservedForecast
from pardas.filters.kalman.base import Moved, rotate
from pardas.filters.kalman.etkf import ETKF
from pardas.filters.local.learning import LocalInflation
from pardas.filters.local.neighbours import Neighbours
from pardas.filters.local.patches import Plan, plan_for
from pardas.filters.local.points import move_points
from pardas.filters.local.selection import Selection
from pardas.filters.local.sweep import Sweep
from pardas.observations.covariances import Diagonal
from pardas.observations.localization import Geometry
from pardas.observations.observations import Observations
from pardas.observations.reach import Reach
from pardas.observations.tapers import check_localization
from pardas.parallel.transpose import by_state, my_columns
from pardas.solvers.choice import dense_solver
from pardas.solvers.gram import GramSystem


@dataclass(frozen=True, kw_only=True)
class LETKF(ETKF):
    """Local ETKF: each point is analysed with the observations within `radius` of it.

    In `Columns`, one analysis serves a whole column, unless there is a `vertical_radius`. A point
    takes its `max_observations` nearest. With a `stride`, transforms are computed at every so many
    columns each way, and interpolated. `inflation="local"` is learnt at each point.
    """

    radius: float | None = None
    taper: str = "gaspari-cohn"
    vertical_radius: float | None = None
    stride: int = 1
    max_observations: int | None = None
    _caps_unplaced = True
    _learnt_inflations = ("adaptive", "local")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.radius is None:
            raise InputError("LETKF needs a radius: the distance past which no observation counts")
        check_localization(self.radius, self.taper, self.vertical_radius)
        require_integer("stride", self.stride, least=1)
        if self.max_observations is not None:
            require_integer("max_observations", self.max_observations, least=1)

    def _move(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Moved:
        selection, plan = self._plan(prior, data)
        observed = ObservedForecast(prior, data)
        log_likelihood, solver = self._log_likelihood(prior, data, observed)
        learner = self._learner(prior, observed, selection)
        posterior = prior.writable(overwrite).noting(log_likelihood=log_likelihood, solver=solver)
        posterior, fading = self._sweep(posterior, observed, selection, plan, learner)
        return (rotate(posterior, seed) if self.rotate else posterior), fading

    def _plan(self, prior: Ensemble, data: Observations) -> tuple[Selection, Plan]:
        with prior.team.together():
            if not isinstance(data.errors, Diagonal):
                raise InputError(
                    f"{type(self).__name__} needs independent observation errors, but the "
                    "covariance is not diagonal; give error_std, or use EnKF or ETKF"
                )
            reach, most = Reach(self.radius, self.vertical_radius), self.max_observations
            selection = Selection(Geometry(prior, data), data, reach, self.taper, most)
        return selection, plan_for(selection, self.stride, prior)

    def _learner(
        self, prior: Ensemble, forecast: ObservedForecast, selection: Selection
    ) -> LocalInflation | None:
        return LocalInflation(prior, forecast, selection) if self.inflation == "local" else None

    def _sweep(
        self,
        members: Ensemble,
        observed: ObservedForecast,
        selection: Selection,
        plan: Plan,
        learner: LocalInflation | None,
        tempered: Callable[[Neighbours], Neighbours] = lambda near: near,
    ) -> Moved:
        """Update the members in place."""

        def move(tile: Array, slots: Indices, anomalies: Array, near: Neighbours) -> None:
            local = anomalies, observed.innovation[near.wanted]
            move_points(tile, slots, local, tempered(near), members.weighting, plan.is_compiled)

        sweep = Sweep(members, observed.anomalies, selection, self.inflation != 1, learner)
        sweep.run(plan, move)
        return (learner.remembered(members) if learner else members), sweep.fading()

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
