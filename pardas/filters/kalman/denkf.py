"""The deterministic EnKF (Sakov & Oke 2008), for weighted members."""

from dataclasses import dataclass

from pardas.ensemble.ensemble import Ensemble
from pardas.filters.gain import KalmanGain
from pardas.filters.kalman.base import KalmanFilter, Moved
from pardas.observations.observations import Observations


@dataclass(frozen=True, kw_only=True)
class DEnKF(KalmanFilter):
    """Deterministic EnKF: Kalman's mean, and a spread a little wider than Kalman's."""

    def _move(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Moved:
        gain = KalmanGain(prior, data, self.solver)
        # aₖ − ½ K bₖ
        return gain.move(-gain.anomalies / 2, None, overwrite), None
