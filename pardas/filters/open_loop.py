"""No assimilation, to measure a filter against."""

from dataclasses import dataclass

import numpy as np

from pardas.ensemble.ensemble import Ensemble
from pardas.filters.base import Filter
from pardas.observations.observations import Observations


@dataclass(frozen=True)
class OpenLoop(Filter):
    """The open loop: forecasts are scored against the observations, and never corrected."""

    @property
    def takes_reach(self) -> bool:
        return True

    def _update(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Ensemble:
        log_likelihood = np.logaddexp.reduce(prior.weighting.log + data.log_likelihood(prior))
        return prior.writable(overwrite).noting(log_likelihood=float(log_likelihood))
