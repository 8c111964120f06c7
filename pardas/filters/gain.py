"""The Kalman gain of a weighted ensemble, applied in the smaller of two spaces.

Every global Kalman filter here moves member k by

    K (d − ȳ) + K f(C) vₖ,    K = P_xy (P_yy + R)⁻¹,    C = R^(−1/2) P_yy R^(−1/2),

and differs only in the departures vₖ and the function f. Vectors in observation space are
whitened, so R is the identity. With the scaled anomalies Sₖ = bₖ √(wₖ / (1 − Σw²)), the system to
solve is I + SᵀS (p × p) or I + SSᵀ (N × N). Nothing is divided by a weight.
"""

from collections.abc import Callable

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.weights import warn_if_collapsed
from pardas.observations.observations import Observations
from pardas.parallel.partition import chunk_length, spans
from pardas.parallel.transpose import by_state, my_columns
from pardas.solvers.choice import dense_solver
from pardas.solvers.gram import GramSystem

# f, as a function of √(1 + λ) for each eigenvalue λ of C.
Damping = Callable[[Array], Array]


class ObservedForecast:
    """The forecast in whitened observation space: d − ȳ, and this rank's rows bₖ = yₖ − ȳ."""

    def __init__(self, prior: Ensemble, data: Observations) -> None:
        mean, anomalies = data.predict(prior).centred()
        self.scale: Array = prior.weighting.scale
        self.innovation = data.errors.whiten((data.values - mean)[None])[0]
        self.anomalies = data.errors.whiten(anomalies)
        warn_if_collapsed(prior.weighting)
        data.warn_unless_gaussian()


class KalmanGain:
    def __init__(self, prior: Ensemble, data: Observations, solver: str) -> None:
        self._prior, self._data = prior, data
        self._solver = dense_solver(solver)
        self._observed = ObservedForecast(prior, data)
        self.anomalies = self._observed.anomalies

    def move(self, departures: Array, damping: Damping | None, overwrite: bool) -> Ensemble:
        """The members moved as the module describes, for this rank's (m, p) departures."""
        few_observations = len(self._data) < self._prior.size
        update = self._in_observation_space if few_observations else self._in_ensemble_space
        posterior, system, misfit = update(departures, damping, overwrite)
        log_likelihood = self._data.log_normaliser - (system.log_determinant + misfit) / 2
        return posterior.noting(log_likelihood=log_likelihood, solver=self._solver.name)

    def _in_observation_space(
        self, departures: Array, damping: Damping | None, overwrite: bool
    ) -> tuple[Ensemble, GramSystem, float]:
        """Members stay where they are; the p × n covariance is summed a chunk at a time."""
        prior = self._prior
        scale = self._observed.scale[prior.rows, None]
        system = GramSystem(scale * self.anomalies, prior.team, self._solver)
        rows = system.turn(np.vstack([self._observed.innovation, departures]))
        to_mean, coefficients = _coefficients(system, rows, damping)
        covariance_rows = (scale * system.tall).T
        block = prior.output_block(overwrite)
        longest = max(len(self._data), *prior.partition.counts)
        for columns in spans(prior.width, chunk_length(longest, least=16)):
            members = prior.local[:, columns]
            _, anomalies = prior.with_local(members).centred()
            covariance = prior.team.sum(covariance_rows @ anomalies)
            np.add(members, coefficients @ covariance, out=block[:, columns])
        return prior.with_local(block), system, float(rows[0] @ to_mean)

    def _in_ensemble_space(
        self, departures: Array, damping: Damping | None, overwrite: bool
    ) -> tuple[Ensemble, GramSystem, float]:
        """Ranks share out the observations to find an N × N transform, then the state."""
        prior, team, scale = self._prior, self._prior.team, self._observed.scale
        scaled = scale[:, None] * by_state(self.anomalies, team, prior.partition)
        system = GramSystem(scaled.T, team, self._solver)
        innovation = my_columns(self._observed.innovation, team, prior.partition)
        shared = by_state(departures, team, prior.partition)
        projected = team.sum(np.concatenate([[innovation @ system.tall], shared @ system.tall]))
        rows = np.concatenate([projected[:1], projected[1:][prior.rows]])
        to_mean, coefficients = _coefficients(system, rows, damping)
        on_anomalies = team.concatenate(system.turn_back(coefficients) * scale, prior.partition)
        on_members = on_anomalies - on_anomalies.sum(axis=1)[:, None] * prior.weights
        posterior = prior.combine(np.eye(prior.size) + on_members, overwrite)
        # dᵀ(I + SᵀS)⁻¹d as a sum of squares, since the Woodbury difference cancels.
        residual = innovation - system.tall @ to_mean
        return posterior, system, float(team.sum(residual @ residual) + to_mean @ to_mean)


def _coefficients(system: GramSystem, rows: Array, damping: Damping | None) -> tuple[Array, Array]:
    """The solution for the innovation in row 0, and each member's whole coefficients."""
    solved = system.solve(rows)
    to_mean, departures = solved[0], solved[1:]
    if damping is not None:
        departures = departures @ system.function(damping)
    return to_mean, to_mean + departures
