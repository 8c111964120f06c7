"""The EnKF with perturbed data (Burgers and others 1998), for weighted members."""

from dataclasses import dataclass

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.gain import KalmanGain
from pardas.filters.kalman.base import KalmanFilter, Moved
from pardas.filters.kalman.batches import batches_of
from pardas.filters.kalman.localized_gain import LocalizedGain
from pardas.filters.kalman.tapered import Coverage
from pardas.observations.observations import Observations
from pardas.observations.reach import Reach, reaches_of
from pardas.observations.tapers import check_localization


def perturbations(members: Ensemble, count: int, seed: int) -> Array:
    """This rank's (m, count) standard normal numbers, less their weighted mean."""
    noise = members.random(seed, "perturb").normal(count)
    noise -= members.team.sum(members.weights[members.rows] @ noise)
    return noise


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

    def _observes_again(self, data: Observations) -> bool:
        default = Reach(self.radius, self.vertical_radius)
        reaches = reaches_of(data.tags.get("reach"), len(data), default)[0]
        return len(reaches) > 1 or super()._observes_again(data)

    def _move(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Moved:
        noise = perturbations(prior, len(data), seed)
        # xₖ + K(d + eₖ − yₖ)
        if self.radius is None:
            gain = KalmanGain(prior, data, self.solver)
            return gain.move(noise - gain.anomalies, None, overwrite), None
        return self._move_locally(prior, data, data.errors.colour(noise), overwrite)

    def _move_locally(
        self, members: Ensemble, data: Observations, errors: Array, overwrite: bool
    ) -> Moved:
        batches = batches_of(members, data, Reach(self.radius, self.vertical_radius), self.taper)
        coverage, notes = Coverage(members, batches, inflates=self.inflation != 1), []
        for near in batches:
            gain = LocalizedGain(members, data.select(near.own) if batches[1:] else data, near)
            departures = errors[:, near.own] - gain.anomalies
            members, overwrite = gain.move(departures, self.solver, coverage, overwrite), True
            notes.append(members.diagnostics)
        posterior = members.noting(
            log_likelihood=sum(float(note["log_likelihood"]) for note in notes),
            iterations=max(float(note["iterations"]) for note in notes),
            solver="petsc" if any(note["solver"] == "petsc" for note in notes) else "lapack",
        )
        return posterior, coverage.fading()
