"""The ETKF (Bishop and others 2001) with the symmetric square root, for weighted members."""

from dataclasses import dataclass

from pardas.arrays import require_flag
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.filters.gain import KalmanGain
from pardas.filters.kalman.base import MOST_ROTATED_MEMBERS, KalmanFilter, Moved, rotate
from pardas.observations.observations import Observations


@dataclass(frozen=True, kw_only=True)
class ETKF(KalmanFilter):
    """Ensemble transform Kalman filter: Kalman's mean and covariance, with no sampling noise."""

    rotate: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag("rotate", self.rotate)

    def check(self, members: int) -> None:
        super().check(members)
        if self.rotate and members > MOST_ROTATED_MEMBERS:
            raise InputError(
                f"rotate needs an N × N matrix, and takes at most {MOST_ROTATED_MEMBERS} members, "
                f"not {members}"
            )

    def _move(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Moved:
        gain = KalmanGain(prior, data, self.solver)
        # aₖ − K f(C) bₖ, with f(λ) = √(1 + λ) / (1 + √(1 + λ))
        posterior = gain.move(-gain.anomalies, lambda root: root / (1 + root), overwrite)
        return (rotate(posterior, seed) if self.rotate else posterior), None
