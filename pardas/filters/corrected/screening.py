"""How a forecast looks from the data's side: informative, Gaussian, or far off."""

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.principal import principal_components, standardised
from pardas.ensemble.shape import non_gaussianity
from pardas.ensemble.weights import Weights
from pardas.filters.gain import ObservedForecast
from pardas.observations.observations import Observations
from pardas.observations.operators import IndexOperator, MatrixOperator

# An innovation is a surprise if a right forecast would give a larger one less often than this.
SURPRISE_BELOW = 1e-4
MOST_WIDENING = 10.0
MOST_COMPONENTS = 8


class Screening:
    """Tests on the principal components of the observed forecast, so p may be of any size."""

    def __init__(self, prior: Ensemble, data: Observations) -> None:
        self._prior = prior
        observed = ObservedForecast(prior, data.as_gaussian())
        self._variances, self._scores = principal_components(prior.with_local(observed.anomalies))
        self._standard = self._scores / np.sqrt(self._variances)
        # A sum over members with these factors is a covariance with each component.
        self._dual = (observed.scale[prior.rows, None] ** 2 * self._standard).T
        along = prior.team.sum(self._dual @ (observed.anomalies @ observed.innovation))
        self._innovation = along / np.sqrt(self._variances)
        self._residual = self._innovation / (1 + self._variances)  # what Kalman leaves of it
        signal = self._variances / (1 + self._variances)
        variances, scores = principal_components(standardised(prior))
        # (Σλ)² / Σλ² of the correlation matrix: how many entries vary independently.
        self.dimension = (
            float(variances.sum() ** 2 / (variances @ variances)) if len(variances) else 0
        )
        informed = self._standard[:, signal > signal.max(initial=0) / 2]
        leading = scores[:, variances > variances.max(initial=0) / 10]
        self._tested = [part[:, :MOST_COMPONENTS] for part in (informed, leading)]
        self.signal = float(signal.sum())  # the degrees of freedom for signal, tr(HK)
        # Precise, linear data on every direction leave the forecast's shape little to say.
        self.data_prevail = isinstance(data.operator, IndexOperator | MatrixOperator) and (
            prior.team.any(data.is_gaussian and self.signal > len(variances) - 0.05)
        )

    def non_gaussianity(self) -> float:
        """The largest K² of the best observed components and of the state's leading ones.

        It is lowered for their number, so that it passes a threshold as rarely as one would.
        """
        statistics = non_gaussianity(self._prior, np.hstack(self._tested))
        tests = max(1, *(part.shape[1] for part in self._tested))
        return float(statistics.max(initial=0) - 2 * np.log(tests))

    def kalman_falls_short_of(self, weights: Weights) -> bool:
        """Whether the members under these weights fit the data better than Kalman's mean."""
        misfits = np.sum((self._scores - self._innovation) ** 2, axis=1)
        weighted = self._prior.team.sum(weights.values[self._prior.rows] @ misfits)
        return self._prior.team.any(bool(weighted < self._residual @ self._residual))

    def kalman_agrees_with(self, weights: Weights) -> bool:
        """Whether the mean under these weights is Kalman's, within its sampling error."""
        mean = self._prior.team.sum(weights.values[self._prior.rows] @ self._scores)
        gap = mean - self._innovation + self._residual
        return not self._is_rare(weights.ess * gap @ gap, 0.01)

    def is_surprise(self) -> bool:
        """By a χ² test of the part of the innovation that the ensemble can act on."""
        return self._is_rare(self._innovation @ self._residual, SURPRISE_BELOW)

    def _is_rare(self, chi_squared: Array, below: float) -> bool:
        from scipy.special import chdtrc

        return self._prior.team.any(bool(chdtrc(len(self._variances), chi_squared) < below))

    def widened(self) -> Ensemble:
        """The forecast, with enough spread in observed directions to explain the innovation."""
        prior = self._prior
        needed = np.sum(self._innovation**2 - 1) / self._variances.sum()
        factor = np.sqrt(np.clip(needed, 1, MOST_WIDENING**2))
        patterns = prior.team.sum(self._dual @ prior.centred()[1])
        return prior.with_local(prior.local + (factor - 1) * self._standard @ patterns)
