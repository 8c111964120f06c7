"""The EnKF with perturbed data (Burgers and others 1998), for weighted members."""

from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.gain import KalmanGain
from pardas.filters.kalman.base import KalmanFilter, Moved
from pardas.filters.kalman.batches import batches_of
from pardas.filters.kalman.localized_gain import LocalizedGain
from pardas.observations.observations import Observations
from pardas.observations.reach import Reach
from pardas.observations.tapers import check_localization
from pardas.parallel.transpose import even_rounds


@dataclass(frozen=True, kw_only=True)
class EnKF(KalmanFilter):
    """Ensemble Kalman filter with perturbed observations.

    With a `radius`, its covariances are multiplied by a `taper` that is zero past that distance.
    A `vertical_radius` multiplies it by a second one, of the difference in height.
    """

    radius: float | None = None
    taper: str = "gaspari-cohn"
    vertical_radius: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_localization(self.radius, self.taper, self.vertical_radius)

    def _move(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Moved:
        noise = prior.random(seed, "perturb").normal(len(data))
        noise -= prior.team.sum(prior.weights[prior.rows] @ noise)
        # xₖ + K(d + eₖ − yₖ)
        if self.radius is None:
            gain = KalmanGain(prior, data, self.solver)
            return gain.move(noise - gain.anomalies, None, overwrite), None
        return self._move_locally(prior, data, data.errors.colour(noise), overwrite)

    def _move_locally(
        self, members: Ensemble, data: Observations, errors: Array, overwrite: bool
    ) -> Moved:
        batches = batches_of(members, data, Reach(self.radius, self.vertical_radius), self.taper)
        notes, reach = [], np.zeros(members.width)
        for near in batches:
            gain = LocalizedGain(members, data.select(near.own) if batches[1:] else data, near)
            members, own = gain.move(errors[:, near.own] - gain.anomalies, self.solver, overwrite)
            reach = reach if own is None else np.maximum(reach, own)
            notes.append(members.diagnostics)
            overwrite = True
        return members.noting(
            log_likelihood=sum(float(note["log_likelihood"]) for note in notes),
            iterations=max(float(note["iterations"]) for note in notes),
            solver="petsc" if any(note["solver"] == "petsc" for note in notes) else "lapack",
        ), (
            (deal, reach[deal[members.team.rank]])
            for deal in even_rounds(len(reach), members.partition)
        )
