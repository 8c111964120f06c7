"""The ETKF with importance sampling (Nakano & Ueno 2012), stabilised, and its serial form."""

from dataclasses import dataclass

import numpy as np

from pardas.arrays import require_flag, require_integer
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.weights import warn_if_collapsed
from pardas.errors import InputError, RunError, warn
from pardas.filters.base import Records
from pardas.filters.corrected.joint import Fit, etkf_proposal, sample
from pardas.filters.corrected.serial import SerialUpdate
from pardas.filters.corrected.subspace import Map, Subspace, particle_log_density
from pardas.filters.kalman.base import KalmanFilter, Moved, with_past
from pardas.observations.observations import Observations
from pardas.parallel.random import derive
from pardas.solvers.choice import dense_solver

LEAST_PARTICLES = 16


@dataclass(frozen=True, kw_only=True)
class ETKFIS(KalmanFilter):
    """For nonlinear operators and non-Gaussian errors, with few members.

    The forecast is taken for Gaussian. Weighted particles give the posterior's mean and
    covariance, and the members are shifted and scaled to have them; their weights pass through.
    `serial` does so for one observation at a time. By default there are 32 `particles` for each
    dimension sampled, and at least 2048; or 512 where a serial step samples a line.
    """

    particles: int | None = None
    serial: bool = False

    @property
    def records(self) -> Records:
        return {**super().records, "particle_ess": (), "tempering": ()}

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag("serial", self.serial)
        if self.particles is not None:
            require_integer("particles", self.particles, least=LEAST_PARTICLES)

    def _move_with_past(
        self, prior: Ensemble, data: Observations, seed: int, overwrite: bool
    ) -> Moved:
        """The particles sample the present alone. A smoother's queue follows by regression."""
        return self._move(prior, data, seed, overwrite)

    def _move(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Moved:
        seed = derive(seed, "particles")
        space = Subspace(prior, data, seed)
        warn_if_collapsed(prior.weighting)
        space.warn_if_too_coarse(_log_density(data))
        particles = self.particles or max(2048, 32 * space.rank)
        if particles < 4 * space.rank:
            raise InputError(
                f"particles must be at least {4 * space.rank} for the {space.rank} dimensions of "
                f"the ensemble that the observations see, not {particles}"
            )
        if self.serial and space.rank:
            fit = SerialUpdate(space, data, self.solver, seed).run(self.particles or 512, particles)
        else:
            fit = self._jointly(space, data, particles, seed)
        if fit.tempering < 1:
            warn(
                "the particles' weights stayed uneven and were tempered, so the analysis is "
                "approximate; use more particles" + ("" if self.serial else ", or serial=True")
            )

        def rebuild(members: Ensemble, _: Observations, __: int, overwrite: bool) -> Moved:
            return space.rebuild(members, fit.mean, fit.root, overwrite), None

        posterior = with_past(rebuild, prior, data, seed, overwrite)[0]
        if not self.serial:
            posterior = posterior.noting(solver=dense_solver(self.solver).name)
        return posterior.noting(
            log_likelihood=fit.log_likelihood, particle_ess=fit.ess, tempering=fit.tempering
        ), None

    def _jointly(self, space: Subspace, data: Observations, particles: int, seed: int) -> Fit:
        log_density = _log_density(data)
        if space.rank == 0:  # nothing to move: all particles are the same
            log = float(space.evaluate_shared(np.empty((1, 0)), log_density)[0])
            if log == -np.inf:
                raise RunError("the data have likelihood zero for every particle")
            return Fit(np.empty(0), np.empty((0, 0)), log, particles)
        centre, anomalies = space.predicted.centred()
        mean, root = etkf_proposal(
            space.members,
            space.predicted.with_local(data.errors.whiten(anomalies)),
            data.errors.whiten((data.values - centre)[None])[0],
            self.solver,
        )
        return sample(
            lambda points, partition: space.evaluate(points, partition, log_density),
            mean,
            root,
            particles,
            space.team,
            seed,
        )


def _log_density(data: Observations) -> Map:
    return lambda block: particle_log_density(data.likelihood, data.values, block, data.errors)
