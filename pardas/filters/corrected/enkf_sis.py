"""The predictor-corrector filters of Mandel & Beezley (2006, 2007)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pardas.arrays import non_finite_rows, require_integer
from pardas.density.mixture import ENOUGH_MEMBERS
from pardas.density.ratio import Norm, check_estimator, density_ratio
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.weights import Weights
from pardas.errors import InputError, RunError, warn
from pardas.fields.norms import scale_spreads
from pardas.filters.ancestry import descended
from pardas.filters.base import Filter
from pardas.filters.corrected.innovation import Innovation
from pardas.filters.kalman.enkf import EnKF
from pardas.filters.particle.resampling import ResamplingFilter
from pardas.filters.particle.sis import SIS
from pardas.filters.particle.weighted import weigh
from pardas.observations.observations import Observations

# A user's predictor: (prior, data, seed) to the proposal.
Predictor = Callable[[Ensemble, Observations, int], Ensemble]

# Spreads this far apart leave the smaller out of a Euclidean distance.
MIXED_UNITS = 10.0


@dataclass(frozen=True, kw_only=True)
class CorrectingFilter(ResamplingFilter):
    """The corrector: importance weights for members from any proposal."""

    neighbours: int | None = None
    kernel: str = "box"
    norm: Norm | None = None
    takes_transforms = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_estimator(self.neighbours, self.kernel)

    def check(self, members: int) -> None:
        check_estimator(self.neighbours, self.kernel, members)

    def _correct(self, prior: Ensemble, proposal: Ensemble, data: Observations) -> Ensemble | None:
        """Weights ∝ likelihood × forecast density / proposal density; None if all are zero."""
        ratio = density_ratio(prior, proposal, self.neighbours, self.kernel, self.norm)
        if not ratio.any():
            return None
        with np.errstate(divide="ignore"):
            log_ratio = np.log(ratio) - np.log(proposal.size)
        return weigh(proposal, data.log_likelihood(proposal) + log_ratio)


@dataclass(frozen=True, kw_only=True)
class EnKFSIS(CorrectingFilter):
    """An EnKF moves the members, then importance weights correct for non-Gaussian features."""

    predictor: Filter | Predictor = field(default_factory=EnKF)
    proposal_size: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.predictor, type) or not (
            callable(self.predictor) or hasattr(self.predictor, "analyse")
        ):
            raise InputError(f"predictor must be a filter or a function, not {self.predictor!r}")
        if isinstance(self.predictor, SIS) and isinstance(self.predictor, CorrectingFilter):
            raise InputError("nudging has its own corrector: make it the filter, not the predictor")
        if self.proposal_size is not None:
            require_integer("proposal_size", self.proposal_size, least=2)
            if isinstance(self.predictor, SIS):
                raise InputError("proposal_size needs a predictor that moves the members")

    def check(self, members: int) -> None:
        if isinstance(self.predictor, Filter):
            self.predictor.check(self.proposal_size or members)
            super().check(self.proposal_size or members)

    def _update(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Ensemble:
        if isinstance(self.predictor, SIS):  # nothing moves, so there is no ratio to estimate
            return self.predictor.analyse(prior, data, seed=seed, overwrite=overwrite)
        if self.norm is None:
            _warn_of_mixed_units(prior)
        proposal = self._propose(prior, data, seed)
        corrector = replace(self, neighbours=self._neighbours(prior.size))
        if (posterior := corrector._correct(prior, proposal, data)) is None:
            warn("no forecast member lies near the proposal, so the predictor's analysis is kept")
        return (posterior or proposal).noting(log_likelihood=_log_likelihood(prior, data))

    def _neighbours(self, members: int) -> int | None:
        """Only the EnKF parts the copies in an enlarged proposal; others need √N distinct ones."""
        size = self.proposal_size or members
        if self.neighbours is not None or size <= members or isinstance(self.predictor, EnKF):
            return self.neighbours
        return min(math.isqrt(members) * size // members, size - 1)

    def _propose(self, prior: Ensemble, data: Observations, seed: int) -> Ensemble:
        if self.proposal_size is not None:
            prior = prior.resample(seed, size=self.proposal_size)
        if callable(self.predictor):
            proposal = self.predictor(prior.writable(overwrite=False), data, seed)
        else:
            proposal = self.predictor.analyse(prior, data.as_gaussian(), seed=seed)
        if not isinstance(proposal, Ensemble):
            raise InputError(f"the predictor returned {type(proposal).__name__}, not an Ensemble")
        with proposal.team.together():
            for row in non_finite_rows(proposal.local)[:1]:
                member = proposal.rows.start + row
                raise RunError(f"the predictor returned NaN or infinity for member {member}")
        return (
            proposal
            if isinstance(self.predictor, Filter)
            else descended(prior, proposal, "the predictor")
        )


def _log_likelihood(prior: Ensemble, data: Observations) -> float:
    """From the forecast alone, since the sum of the corrector's weights has the ratio's bias.

    It is the members' mean likelihood, or Kalman's where too few members are near the data.
    """
    log = prior.weighting.log + data.log_likelihood(prior)
    if log.max() > -np.inf:
        weights, log_mean = Weights.from_log(log)
        if prior.team.any(weights.ess >= ENOUGH_MEMBERS or not data.is_gaussian):
            return log_mean
    return Innovation(prior, data).log_likelihood()


def _warn_of_mixed_units(prior: Ensemble) -> None:
    """The spreads of one field vary by degrees, where those in different units leave a gap."""
    scales = scale_spreads(prior)
    scales = np.unique(scales[scales > 0])
    if (scales[1:] > MIXED_UNITS * scales[:-1]).any():
        warn(
            f"some entries have over {MIXED_UNITS:g} times the spread of others, so the "
            'corrector\'s distances depend on their units; set norm = "scaled", which is '
            "pardas.fields.ScaledNorm() in Python"
        )
