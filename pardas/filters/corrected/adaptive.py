"""A predictor and a corrector on a forecast density that cross-validation chooses."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pardas.arrays import Indices, require_number
from pardas.density.mixture import ENOUGH_MEMBERS, Mixture, cross_validated
from pardas.density.thinning import matched, paired, thinned
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.weights import Weights
from pardas.filters.base import Records
from pardas.filters.corrected.directions import Directions, moved
from pardas.filters.corrected.enkf_sis import CorrectingFilter
from pardas.filters.corrected.innovation import Innovation, with_scout
from pardas.filters.corrected.kernel_update import Prediction, Regression, corrected
from pardas.filters.corrected.rejuvenation import rejuvenated
from pardas.filters.kalman.base import MOST_ROTATED_MEMBERS
from pardas.filters.kalman.etkf import ETKF
from pardas.filters.kalman.inflation import Ceiling, scale_anomalies
from pardas.filters.particle.weighted import weigh
from pardas.observations.observations import Observations
from pardas.observations.operators import IndexOperator, MatrixOperator
from pardas.parallel.random import derive, generator
from pardas.solvers.choice import check_solver

# The corrector samples at most this many directions, with this many particles.
MOST_DIRECTIONS = 16
PARTICLES_PER_MEMBER, LEAST_PARTICLES, MOST_PARTICLES = 20, 2000, 100_000


@dataclass(frozen=True, kw_only=True)
class AdaptiveEnKFSIS(CorrectingFilter):
    """SIS, a Kalman filter or anything between them, as the forecast's shape asks.

    Its density ratio is exact, so `neighbours`, `kernel` and `norm` have no effect.
    """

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

    def _update(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Ensemble:
        innovation, ceiling = Innovation(prior, data), Ceiling(prior)
        # The members can show a shape in so many directions, and a covariance in more.
        shaped = min(int(prior.ess / ENOUGH_MEMBERS + 1e-9) - 1, MOST_DIRECTIONS)
        sampled = min(int(prior.ess / 2 + 1e-9), MOST_DIRECTIONS)
        most, seen = shaped if _is_linear_gaussian(data) else sampled, innovation.rank
        posterior = None
        if seen <= most or not isinstance(data.operator, IndexOperator | MatrixOperator):
            directions = Directions(prior, data, derive(seed, "directions"))
            if 0 < (seen := directions.seen) <= most:
                posterior = _by_density(prior, data, innovation, directions, shaped, seed)
        if posterior is not None and posterior.diagnostics["choice"] == "sis":
            return posterior
        found = (
            posterior.diagnostics["log_likelihood"] if posterior else innovation.log_likelihood()
        )
        # Other errors may have tails that explain a surprise by themselves.
        way = innovation.way_outside(float(found), seed) if data.is_gaussian else None
        if posterior is None:
            # Without mixing, a nonlinear model gathers an ETKF's spread in a few members.
            rotate = seen > shaped and prior.size <= MOST_ROTATED_MEMBERS
            kalman = ETKF(solver=self.solver, rotate=rotate)
            posterior = kalman._update(prior, data, seed, overwrite).noting(choice="kalman")
        # Sampling error in the gain takes a share of about signal / N from the variance.
        inflation = self.inflation or math.sqrt(1 + innovation.signal / prior.ess)
        scale_anomalies(posterior, ceiling.limit(inflation, posterior))
        if way is None:
            return posterior
        return with_scout(posterior, way, seed).noting(choice="rescue")

    def _resampled(self, posterior: Ensemble, ancestors: Indices, seed: int) -> Ensemble:
        if self.jitter is None:
            return rejuvenated(posterior, ancestors, seed)
        return super()._resampled(posterior, ancestors, seed)


def _is_linear_gaussian(data: Observations) -> bool:
    return data.is_gaussian and isinstance(data.operator, IndexOperator | MatrixOperator)


def _by_density(
    prior: Ensemble,
    data: Observations,
    innovation: Innovation,
    directions: Directions,
    most: int,
    seed: int,
) -> Ensemble | None:
    """The posterior for the cross-validated density; None where that is Kalman's."""
    points, exact = directions.coordinates(most), _is_linear_gaussian(data)
    regression = Regression(prior, innovation.observed, points)
    mixture = Mixture.gaussian(points.shape[1])
    if points.shape[1] <= most:
        axes = regression.axes.T[regression.gains > 1e-6 * regression.gains[0]]
        mixture = cross_validated(points, prior.weighting, regression.log_evidences, exact, axes)
    if exact and mixture.bandwidth == 1:
        return None
    prediction, rng = Prediction(mixture, regression), generator(seed, "particles")
    log_weights = prior.weighting.log + data.log_likelihood(prior)
    if mixture.bandwidth < 1 and log_weights.max() > -np.inf:
        # Kernels blur edges and constraints. That is worth it if they double the effective members,
        # and SIS has over twice the error of a perfect sample.
        needed = min(prediction.weights.ess / 2, prior.ess / 4)
        needed = max(needed, ENOUGH_MEMBERS * points.shape[1])
        if prior.team.any(_distinct_ess(prior, Weights.from_log(log_weights)[0]) >= needed):
            return weigh(prior.writable(overwrite=False), log_weights).noting(choice="sis")
    size = int(np.clip(PARTICLES_PER_MEMBER * prior.size, LEAST_PARTICLES, MOST_PARTICLES))
    size = max(size, 2 * prior.size)
    found = (
        prediction.as_posterior(size, data.log_normaliser - regression.unexplained / 2, rng)
        if exact
        else corrected(prediction, directions.log_likelihood, size, rng)
    )
    if found is None:
        return None
    new = matched(thinned(found.points, found.weights, prior.size), found.mean, found.covariance)
    members, old = prior, points
    if np.ptp(prior.weights) > 1e-12:
        ancestors = prior.weighting.draw(prior.size, "systematic", rng)
        members, old = prior.take(ancestors).equally_weighted(), points[ancestors]
    posterior = moved(members, prior, points[prior.rows], (paired(old, new) - old)[prior.rows])
    return posterior.noting(choice="enkf-sis", log_likelihood=found.log_likelihood)


def _distinct_ess(members: Ensemble, weights: Weights) -> float:
    """The effective size, with copies of a member counted as one."""
    # Uneven factors, as a model may conserve the plain sum.
    own = (members.local * np.cos(np.arange(members.width))).sum(axis=1)
    kinds = np.unique(members.team.concatenate(own, members.partition), return_inverse=True)[1]
    return float(1 / np.sum(np.bincount(kinds, weights.values) ** 2))
