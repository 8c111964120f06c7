"""Sequential importance sampling."""

from dataclasses import dataclass

from pardas.ensemble.ensemble import Ensemble
from pardas.filters.base import Filter
from pardas.filters.particle.weighted import weigh
from pardas.observations.observations import Observations


@dataclass(frozen=True, kw_only=True)
class SIS(Filter):
    """Sequential importance sampling: members are reweighted, never moved or resampled."""

    def _update(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Ensemble:
        return weigh(prior.writable(overwrite), prior.weighting.log + data.log_likelihood(prior))
