"""The EnKF with perturbed data (Burgers and others 1998), for weighted members."""

from dataclasses import dataclass

from pardas.ensemble.ensemble import Ensemble
from pardas.filters.gain import KalmanGain
from pardas.filters.kalman.base import KalmanFilter, Moved
from pardas.filters.kalman.localized_gain import LocalizedGain
from pardas.observations.observations import Observations
from pardas.observations.tapers import check_localization


@dataclass(frozen=True, kw_only=True)
class EnKF(KalmanFilter):
    """Ensemble Kalman filter with perturbed observations.

    With a `radius`, its covariances are multiplied by a `taper` that is zero past that distance.
    """

    radius: float | None = None
    taper: str = "gaspari-cohn"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_localization(self.radius, self.taper)

    def _move(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Moved:
        noise = prior.random(seed, "perturb").normal(len(data))
        noise -= prior.team.sum(prior.weights[prior.rows] @ noise)
        # xₖ + K(d + eₖ − yₖ)
        if self.radius is None:
            gain = KalmanGain(prior, data, self.solver)
            return gain.move(noise - gain.anomalies, None, overwrite), None
        local = LocalizedGain(prior, data, self.radius, self.taper)
        return local.move(data.errors.colour(noise) - local.anomalies, self.solver, overwrite)
