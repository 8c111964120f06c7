"""The innovation along the principal components of the observed forecast, so p may be any size."""

import math

import numpy as np

from pardas.arrays import Array
from pardas.density.mixture import OUTSIDE_VARIANCES, log_sum
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.principal import principal_components
from pardas.ensemble.weights import Weights
from pardas.filters.gain import ObservedForecast
from pardas.observations.observations import Observations
from pardas.parallel.random import generator


class Innovation:
    def __init__(self, prior: Ensemble, data: Observations) -> None:
        self._prior = prior
        self.observed = observed = ObservedForecast(prior, data.as_gaussian())
        self._variances, scores = principal_components(prior.with_local(observed.anomalies))
        # A sum over members with these factors is a covariance with each standard component.
        self._dual = (observed.scale[prior.rows, None] ** 2 * scores / np.sqrt(self._variances)).T
        along = prior.team.sum(self._dual @ (observed.anomalies @ observed.innovation))
        self._along = along / np.sqrt(self._variances)
        across = max(observed.innovation @ observed.innovation - self._along @ self._along, 0)
        self._constant = data.log_normaliser - across / 2
        self.rank = len(self._variances)
        # The degrees of freedom for signal, tr(HK).
        self.signal = float(np.sum(self._variances / (1 + self._variances)))

    def log_likelihood(self, widening: float = 1.0) -> float:
        """Of the data, if the forecast were Gaussian with its covariance times `widening`."""
        totals = 1 + widening * self._variances
        return float(self._constant - np.sum(self._along**2 / totals + np.log(totals)) / 2)

    def way_outside(self, log_likelihood: float, seed: int) -> Array | None:
        """From Kalman's mean to the mean given that the truth is unlike all members.

        It is None unless a draw says so, with the probability that this has after the data.
        """
        prior = self._prior
        each = np.array([self.log_likelihood(widening) for widening in OUTSIDE_VARIANCES])
        odds = float(log_sum(each)) - math.log(len(each) * prior.ess) - log_likelihood
        if not prior.team.any(odds > generator(seed, "outside").logistic()):
            return None
        widenings = np.append(1, OUTSIDE_VARIANCES)[:, None]
        means = widenings * np.sqrt(self._variances) / (1 + widenings * self._variances)
        way = (Weights.from_log(each)[0].values @ means[1:] - means[0]) * self._along
        return prior.team.sum(way @ self._dual @ prior.centred()[1])


def with_scout(posterior: Ensemble, way: Array, seed: int) -> Ensemble:
    """One member goes that way from the others, in place. The mean stays."""
    scout = posterior.weighting.ancestors(generator(seed, "scout").random(1))[0]
    shares = (np.arange(posterior.size) == scout) - posterior.weights[scout]
    for member, share in zip(posterior.local, shares[posterior.rows], strict=True):
        member += share * way
    return posterior
