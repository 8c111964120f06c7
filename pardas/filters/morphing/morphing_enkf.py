"""The morphing EnKF (Mandel & Beezley 2007, section 4)."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from pardas.arrays import require_integer, require_number
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.filters.base import Filter, Records
from pardas.filters.kalman.enkf import EnKF
from pardas.filters.morphing.bounds import Bounds, check_bounds, limits
from pardas.filters.morphing.frame import Frame, Layout
from pardas.filters.morphing.image import Image
from pardas.filters.morphing.linear import Direct
from pardas.filters.morphing.second_stage import after_image, after_stations
from pardas.filters.morphing.stations import analyse_stations
from pardas.observations.likelihoods import log_density
from pardas.observations.observations import Observations


@dataclass(frozen=True, kw_only=True)
class MorphingEnKF(Filter):
    """Moves a feature such as a fire or a storm to where the data show it.

    Members are registered to a template by the variable `field`, and `filter` updates their
    warps and aligned fields. `position_std` is how well data can place the feature, by default
    half a cell. Data that are no image of `field` take `iterations` tempered steps.
    """

    field: str | None = None
    filter: Filter = dataclasses.field(default_factory=EnKF)
    position_std: float | None = None
    strain_std: float = 1.0
    iterations: int = 8
    bounds: Bounds | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.field, str | None):
            raise InputError(f"field must be a variable's name, not {self.field!r}")
        if not isinstance(self.filter, Filter) or isinstance(self.filter, MorphingEnKF):
            raise InputError(f"filter must be a filter such as pardas.EnKF(), not {self.filter!r}")
        if self.position_std is not None:
            require_number("position_std", self.position_std, above=0)
        require_number("strain_std", self.strain_std, above=0)
        require_integer("iterations", self.iterations, least=1)
        if self.bounds is not None:
            check_bounds(self.bounds)

    @property
    def records(self) -> Records:
        return self.filter.records

    def check(self, members: int) -> None:
        self.filter.check(members)

    def renew(self, posterior: Ensemble, seed: int) -> Ensemble:
        return self.filter.renew(posterior, seed)

    def _update(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Ensemble:
        layout = Layout(prior, self.field)
        low, high = limits(prior, data, layout, self.bounds or {})
        data.warn_unless_gaussian()
        frame = Frame(prior, layout)
        position_std = self.position_std or max(layout.grid.spacing) / 2
        forecast = frame.represent(prior)  # [T, v + r]
        direct = Direct.of(data, layout)
        if direct and (image := Image.among(direct)):
            observed, left = image.registered(frame, forecast, position_std, self.strain_std)
            analysis = self.filter.analyse(forecast, observed, seed=seed, overwrite=True)
            morphed = frame.restore(analysis)
            del forecast, analysis
            posterior = after_image(prior, morphed, image, left, frame.length, seed)
        else:
            analysis, variances = analyse_stations(
                self.filter, frame, forecast, data, position_std, self.iterations, seed
            )
            posterior = frame.restore(analysis)
            if direct:
                posterior = after_stations(prior, posterior, direct, variances, frame.length)
        np.clip(posterior.local, low, high, out=posterior.local)
        return posterior.noting(log_likelihood=_log_likelihood(prior, data))


def _log_likelihood(prior: Ensemble, data: Observations) -> float:
    """Of the data as given, by importance sampling: that of registered data would be another's."""
    own = np.empty(0)
    with prior.team.together():
        if len(prior.local):
            own = log_density(data.likelihood, data.values, data.operator(prior.local), data.errors)
    log = prior.weighting.log + prior.team.concatenate(own, prior.partition)
    return float(np.logaddexp.reduce(log))
