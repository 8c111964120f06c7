"""A hybrid that chooses among SIS, a Kalman filter and EnKF-SIS at each analysis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array, Indices, require_number
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.weights import Weights
from pardas.filters.base import Advance, Filter, Records
from pardas.filters.corrected.enkf_sis import CorrectingFilter
from pardas.filters.corrected.regularising import learn_noise, learnt_jitter
from pardas.filters.corrected.screening import Screening
from pardas.filters.kalman.base import MOST_ROTATED_MEMBERS
from pardas.filters.kalman.enkf import EnKF
from pardas.filters.kalman.etkf import ETKF
from pardas.filters.particle.weighted import weigh
from pardas.observations.observations import Observations
from pardas.solvers.choice import check_solver

# Evidence, on the scale of χ² with 2 degrees of freedom, that the forecast is not Gaussian.
NON_GAUSSIAN, PLAINLY_NON_GAUSSIAN = 11.0, 20.0
# The share of that evidence which the next cycle inherits, since a model keeps its character.
INHERITED = 0.5
# The share of the forecast's ESS that SIS must keep.
KEPT = 0.05
# Weights must leave this many effective members for each dimension of the state past the first.
MEMBERS_PER_DIMENSION = 4


@dataclass(frozen=True, kw_only=True)
class AdaptiveEnKFSIS(CorrectingFilter):
    """Importance weights where they can work, a Kalman filter where they cannot."""

    kernel: str = "gaussian"
    resample_below: float = 1.0
    solver: str = "auto"
    inflation: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_solver(self.solver)
        if self.inflation is not None:
            require_number("inflation", self.inflation, above=0)

    @property
    def records(self) -> Records:
        return {"choice": ("sis", "kalman", "enkf-sis", "rescue")}

    def forecast(
        self, start: Ensemble, advance: Advance, t0: float, t1: float, data: Observations, seed: int
    ) -> tuple[Ensemble, Filter]:
        forecast = advance(start, t0, t1, seed)
        learns = self.jitter is None and t1 > t0
        return (learn_noise(start, forecast) if learns else forecast), self

    def _update(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Ensemble:
        screening = Screening(prior, data)
        # Heavy-tailed errors explain a surprise by themselves.
        surprise = data.is_gaussian and screening.is_surprise()
        lost = surprise and bool(prior.memory.get("surprise", False))
        shape = screening.non_gaussianity() + INHERITED * float(prior.memory.get("shape", 0))
        forecast = (screening.widened() if lost else prior).remembering(
            surprise=np.array(float(surprise)),
            shape=np.array(np.clip(shape - 2, 0, NON_GAUSSIAN)),
        )
        # The density ratio is biased on far data, so there it takes stronger evidence.
        threshold = PLAINLY_NON_GAUSSIAN if surprise else NON_GAUSSIAN
        if prior.team.any(not lost and (shape > threshold or not data.is_gaussian)) and (
            posterior := self._weighted(forecast, data, seed, screening)
        ):
            return posterior
        posterior = self._kalman(prior, screening).analyse(
            forecast, data, seed=seed, overwrite=overwrite
        )
        return posterior.noting(choice="rescue" if lost else "kalman")

    def _weighted(
        self, prior: Ensemble, data: Observations, seed: int, screening: Screening
    ) -> Ensemble | None:
        """A posterior by importance weights, unless a Kalman filter promises a better one."""
        needed = MEMBERS_PER_DIMENSION * (screening.dimension - 1)
        if prior.team.any(needed > prior.ess / 2):
            return None
        log_weights = prior.weighting.log + data.log_likelihood(prior)
        if log_weights.max() > -np.inf:
            sis = Weights.from_log(log_weights)[0]
            if screening.data_prevail and screening.kalman_agrees_with(sis):
                return None
            # A few members in the right place beat many that the EnKF leaves between two modes.
            share = 0 if screening.kalman_falls_short_of(sis) else KEPT
            if prior.team.any(sis.ess >= max(needed, share * prior.ess)):
                return weigh(prior.writable(overwrite=False), log_weights).noting(choice="sis")
        if screening.data_prevail:
            return None
        proposal = EnKF(solver=self.solver).analyse(prior, data.as_gaussian(), seed=seed)
        posterior = self._correct(prior, proposal, data)
        if posterior is not None and prior.team.any(posterior.ess >= needed):
            return posterior.noting(choice="enkf-sis")
        return None

    def _kalman(self, prior: Ensemble, screening: Screening) -> Filter:
        # Sampling error in the gain takes a share of about signal / N from the variance.
        inflation = self.inflation or float(np.sqrt(1 + screening.signal / prior.ess))
        # Perturbed data would be the largest error of a small ensemble.
        if prior.team.any(prior.size <= min(10 * screening.dimension, MOST_ROTATED_MEMBERS)):
            return ETKF(solver=self.solver, inflation=inflation, rotate=True)
        return EnKF(solver=self.solver, inflation=inflation)

    def _default_jitter(self, posterior: Ensemble, ancestors: Indices) -> Array | float:
        return learnt_jitter(posterior, ancestors)
