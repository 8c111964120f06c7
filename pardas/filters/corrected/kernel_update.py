"""The predictor and the corrector for a forecast density that is a mixture of Gaussians.

The predictor is each kernel's Kalman update. Its density is known, so the corrector's ratio is
exact. All ranks do the same arithmetic, and share only the evaluations of the likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array, Indices
from pardas.density.mixture import ENOUGH_MEMBERS, Mixture
from pardas.density.thinning import moments
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.weights import Weights
from pardas.filters.gain import ObservedForecast

MOST_STAGES, STEPS = 30, 3
KEPT = 0.3  # the share of the particles that each stage's weights leave effective


class Regression:
    """The whitened data as a linear function of the coordinates. Its misfit counts as error."""

    def __init__(self, prior: Ensemble, observed: ObservedForecast, points: Array) -> None:
        team, squares, mine = prior.team, observed.scale[prior.rows] ** 2, points[prior.rows]
        slopes = team.sum((squares * mine.T) @ observed.anomalies)
        errors = np.sqrt(1 + team.sum(squares @ (observed.anomalies - mine @ slopes) ** 2))
        # With fewer data than coordinates, zeros complete the axes.
        rank, innovation = (
            len(slopes),
            np.append(observed.innovation / errors, np.zeros(len(slopes))),
        )
        padded = np.hstack([slopes / errors, np.zeros((rank, rank))])
        self.axes, self.gains, patterns = np.linalg.svd(padded, full_matrices=False)
        self.values = patterns @ innovation
        self.unexplained = float(np.sum((innovation - self.values @ patterns) ** 2))

    def log_evidences(self, centres: Array, variances: Array) -> Array:
        """Of each Gaussian, but for what no Gaussian changes."""
        totals = 1 + variances[:, None] * self.gains**2
        misfits = (self.values - centres @ self.axes * self.gains) ** 2 / totals
        return np.asarray(-np.sum(misfits + np.log(totals), axis=1) / 2)


@dataclass(frozen=True)
class Posterior:
    points: Array
    weights: Weights
    mean: Array
    covariance: Array
    log_likelihood: float


class Prediction:
    """The mixture after each kernel's Kalman update."""

    def __init__(self, forecast: Mixture, data: Regression) -> None:
        self.forecast, self._axes, prior = forecast, data.axes, forecast.variances[:, None]
        each = data.log_evidences(forecast.centres, forecast.variances)
        self.weights, self.log_evidence = Weights.from_log(forecast.weights.log + each)
        totals = 1 + prior * data.gains**2
        along = (forecast.centres @ data.axes + prior * data.gains * data.values) / totals
        self._centres, self._spreads = along @ data.axes.T, np.sqrt(prior / totals)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Indices, Array]:
        kernels = self.weights.draw(size, "systematic", rng)
        noise = _paired_noise(size, len(self._axes), rng) @ self._axes
        return kernels, self._centres[kernels] + (noise * self._spreads[kernels]) @ self._axes.T

    def log_joint(self, kernels: Indices, points: Array) -> Array:
        spreads = self._spreads[kernels]
        standard = (points - self._centres[kernels]) @ self._axes / spreads
        return self.weights.log[kernels] - np.sum(standard**2 / 2 + np.log(spreads), axis=1)

    def as_posterior(self, size: int, log_normaliser: float, rng: np.random.Generator) -> Posterior:
        """For linear data with Gaussian errors, which leave nothing to correct."""
        mean, between = moments(self._centres, self.weights.values)
        within = (self._axes * (self.weights.values @ self._spreads**2)) @ self._axes.T
        points, log_likelihood = self.draw(size, rng)[1], log_normaliser + self.log_evidence
        return Posterior(points, Weights.equal(size), mean, between + within, log_likelihood)


def corrected(
    prediction: Prediction,
    log_likelihood: Callable[[Array], Array],
    size: int,
    rng: np.random.Generator,
) -> Posterior | None:
    """Particles weighted by the true likelihood; None if too few are possible.

    Half come from the forecast, which covers any mode that the predictor missed. Weights that
    would leave too few are applied in stages, with Metropolis steps between them.
    """
    forecast, half = prediction.forecast, size // 2
    kernels, points = prediction.draw(half, rng)
    others = forecast.weights.draw(half, "systematic", rng)
    noise = _paired_noise(half, points.shape[1], rng) * np.sqrt(forecast.variances[others, None])
    kernels = np.concatenate([kernels, others])
    points = np.vstack([points, forecast.centres[others] + noise])

    def logs(kernels: Indices, points: Array) -> Array:
        """The proposal's log-density, and the posterior's over it."""
        prior = forecast.log_joint(kernels, points)
        proposal = np.logaddexp(prior, prediction.log_joint(kernels, points)) - math.log(2)
        return np.array([proposal, prior + log_likelihood(points) - proposal])

    known, left, log_evidence = logs(kernels, points), 1.0, 0.0
    if known[1].max() == -np.inf:
        return None
    for stage in range(MOST_STAGES):
        power = left if stage == MOST_STAGES - 1 else _bearable(known[1], left)
        weights, log_total = Weights.from_log(power * known[1])
        left, log_evidence = left - power, log_evidence + log_total - math.log(len(points))
        if left <= 0:
            break
        picks = weights.draw(len(points), "systematic", rng)
        kernels, points, known = kernels[picks], points[picks], known[:, picks]
        for _ in range(STEPS):
            # Differences of particles have the posterior's shape, and some factor suits its modes.
            steps = points[rng.permutation(len(points))] - points[rng.permutation(len(points))]
            trial = points + steps * 10 ** rng.uniform(-2, 0, (len(points), 1))
            found = logs(kernels, trial)
            gain = found[0] - known[0] + (1 - left) * (found[1] - known[1])
            taken = gain > -rng.exponential(size=len(points))
            points[taken], known[:, taken] = trial[taken], found[:, taken]
    if weights.ess < ENOUGH_MEMBERS * points.shape[1]:
        return None
    return Posterior(points, weights, *moments(points, weights.values), log_evidence)


def _bearable(log_weights: Array, power: float) -> float:
    """The power, halved until the weights keep enough of the particles that are possible."""
    possible = log_weights[log_weights > -np.inf]
    while Weights.from_log(power * possible)[0].ess < KEPT * len(possible):
        power /= 2
    return power


def _paired_noise(size: int, rank: int, rng: np.random.Generator) -> Array:
    """Standard normal rows in pairs ±z, which mostly fall to one kernel."""
    half = rng.standard_normal(((size + 1) // 2, rank))
    return np.hstack([half, -half]).reshape(-1, rank)[:size]
