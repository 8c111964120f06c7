"""The local Kalman-nonlinear ensemble transform filter (Nerger 2022).

Each point shares its likelihood between two steps. The nonlinear transform (Tödter & Ahrens 2015)
takes the power 1 − γ of it, and the LETKF the rest, as errors of variance R / γ. The fewer members
the whole likelihood would leave with any weight, the larger is γ.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.gain import ObservedForecast
from pardas.filters.kalman.base import Moved, rotate
from pardas.filters.local.letkf import LETKF
from pardas.filters.local.neighbours import Neighbours
from pardas.filters.local.sweep import Sweep
from pardas.observations.likelihoods import log_densities
from pardas.observations.observations import Observations
from pardas.parallel.random import derive

# Stands for the logarithm of 0, so that a point at which all members fail a datum is still defined.
_IMPOSSIBLE = -1e9


@dataclass(frozen=True, kw_only=True)
class LKNETF(LETKF):
    """Local hybrid of a particle filter and the LETKF, for large states that are not Gaussian."""

    rotate: bool = True

    def _observes_again(self, data: Observations) -> bool:
        return True

    def _move(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Moved:
        from pardas.filters.local.nonlinear import transform_points

        selection, plan = self._plan(prior, data)
        gaussian = data.as_gaussian()
        observed = ObservedForecast(prior, gaussian)
        log_likelihood, solver = self._log_likelihood(prior, data, observed)
        # After the first step, the innovations would always be smaller than the spread explains.
        learner = self._learner(prior, observed, selection)
        if not prior.weighting.are_equal:  # a transform leaves equal weights
            prior, overwrite = prior.resample(derive(seed, "equal")), True
        predicted = data.predict(prior).local
        with prior.team.together():
            log = log_densities(data.likelihood, data.values, predicted, data.errors.std)
        members = prior.writable(overwrite).noting(log_likelihood=log_likelihood, solver=solver)
        shares: deque[Array] = deque()

        def move(tile: Array, slots: Indices, near_log: Array, near: Neighbours) -> None:
            shares.append(transform_points(tile, slots, near_log, near))

        Sweep(members, np.maximum(log, _IMPOSSIBLE), selection).run(plan, move)
        members = rotate(members, seed) if self.rotate else members
        observed = ObservedForecast(members, gaussian)
        # The second sweep meets the points in the same order, with errors of variance R / γ.
        return self._sweep(
            members, observed, selection, plan, learner, lambda at: at.times(shares.popleft())
        )
