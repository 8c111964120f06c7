"""Resampling between cycles, and the jitter that parts the copies it makes."""

from dataclasses import dataclass

import numpy as np

from pardas.arrays import Indices, require_choice, require_number
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.weights import SCHEMES
from pardas.filters.base import Filter
from pardas.parallel.random import generator


@dataclass(frozen=True, kw_only=True)
class ResamplingFilter(Filter):
    resample_below: float = 0.5
    resampling: str = "systematic"
    jitter: float | None = None

    def __post_init__(self) -> None:
        require_number("resample_below", self.resample_below, least=0, most=1)
        require_choice("resampling", self.resampling, SCHEMES)
        if self.jitter is not None:
            require_number("jitter", self.jitter, least=0)

    def renew(self, posterior: Ensemble, seed: int) -> Ensemble:
        # The margin keeps rounding from deciding for equal weights.
        degenerate = posterior.ess < self.resample_below * posterior.size * (1 - 1e-9)
        if not posterior.team.any(degenerate):
            return posterior
        rng = generator(seed, "resample")
        ancestors = posterior.weighting.draw(posterior.size, self.resampling, rng)
        return self._resampled(posterior, ancestors, seed)

    def _resampled(self, posterior: Ensemble, ancestors: Indices, seed: int) -> Ensemble:
        return jitter_copies(posterior, ancestors, self.jitter or 0.0, seed)


def bandwidth(ensemble: Ensemble) -> float:
    """Scott's rule for a kernel's width, in units of the spread."""
    return float(ensemble.size ** (-1 / (ensemble.width + 4)))


def jitter_copies(posterior: Ensemble, ancestors: Indices, jitter: float, seed: int) -> Ensemble:
    """The sorted `ancestors` at equal weight, with noise on each that has a twin.

    The noise has the posterior's covariance times (jitter × bandwidth)².
    """
    if not jitter:
        return posterior.take(ancestors).equally_weighted()
    has_twin = np.bincount(ancestors)[ancestors] > 1
    widths = has_twin * jitter * bandwidth(posterior)
    rng, scale = posterior.random(seed, "jitter"), posterior.weighting.scale
    if posterior.width < posterior.size:
        scaled = scale[posterior.rows, None] * posterior.centred()[1]
        covariance = posterior.team.sum(scaled.T @ scaled)
        # The root is taken of the correlations, so that mixed units cost no accuracy.
        std = np.sqrt(covariance.diagonal())
        inverse = 1 / np.where(std > 0, std, np.inf)
        values, vectors = np.linalg.eigh(covariance * np.outer(inverse, inverse))
        root = (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T * std
        renewed = posterior.take(ancestors).equally_weighted()
        renewed.local[...] += widths[renewed.rows, None] * rng.normal(renewed.width) @ root
        return renewed
    noise = posterior.team.concatenate(rng.normal(posterior.size), posterior.partition)
    mixing = widths[:, None] * noise * scale
    mixing -= np.outer(mixing.sum(axis=1), posterior.weights)
    mixing[np.arange(posterior.size), ancestors] += 1
    return posterior.combine(mixing)._descended(ancestors).equally_weighted()
