"""An experiment as ES-MDA sees it: all data at once, and a model without added noise."""

import zlib
from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from pardas.arrays import Array
from pardas.cycle.recording import record
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, warn
from pardas.experiment.building.memory import require_memory
from pardas.experiment.building.method import build_method, is_static
from pardas.experiment.calibrating.latent import Latent
from pardas.experiment.experiment import Experiment
from pardas.experiment.running.resume import checksummed
from pardas.observations.joining import joined, places_of
from pardas.observations.localization import Geometry
from pardas.observations.observations import Observations
from pardas.parallel.random import derive
from pardas.parallel.team import Team
from pardas.state.description import State


class Problem:
    """Every method is collective. Whatever would be refused later is refused here."""

    def __init__(self, experiment: Experiment, team: Team) -> None:
        self.experiment, self.team = experiment, team
        settings, source, state = experiment.settings, experiment.source, experiment.start.state
        self.method = build_method(source, settings, experiment.size)
        self.latent, measurements = Latent(experiment.start), experiment.measurements
        self._require_memory(0)
        self.truth = measurements.truth  # at the start
        streamed = list(checksummed(experiment, measurements.stream()))
        self.checksum = zlib.crc32(measurements.times.astype("<f8").data, streamed[-1][2])
        self.data = joined([_timed(data, time) for time, data, _ in streamed], state)
        # A window stops where a value is missing too, as an output is that of the last stretch.
        self._stops = [time for _, data, _ in streamed for time in data._stops]
        if not len(self.data):
            raise source.error("observations.file", "it has no usable value to calibrate on")
        self.data.coordinates = places_of(self.data, state)
        self._require_memory(len(self.data))
        forcing = experiment.forcing
        if forcing is not None:  # a class still gets an axis of members where there was noise
            calm = {name: replace(noise, std=0) for name, noise in forcing.noise.items()}
            forcing = replace(forcing, noise={} if forcing.is_for_one else calm)
        quiet = State((replace(part, noise=None) for part in state), state.space)
        self.forecaster = replace(
            experiment.forecaster,
            on_failure="stop",
            state=quiet,
            forcing=forcing,
            is_static=is_static(settings, state),
        )

    def run(
        self,
        latent: Ensemble,
        between: Callable[[], None] = lambda: None,
        cycles: int | None = None,
    ) -> tuple[Ensemble, Array, dict[int, str]]:
        """The members at the last time, or that of the first few `cycles`; this rank's (m, p)
        predictions; and the causes of its failures.

        The model stops at the times of a run, and gets the same random numbers whenever it is run.
        """
        measurements, data = self.experiment.measurements, self.data
        times = measurements.times[:cycles].tolist()
        if cycles is not None:
            data = data.select(np.flatnonzero(data.tags["time"] <= times[-1]))
        found = record(
            replace(self.forecaster, in_place=self.experiment.model.one_by_one),
            self.latent.values(latent),
            data,
            measurements.start_time,
            times[-1],
            derive(self.experiment.settings.seed, "history"),
            drops=True,
            also=[*times, *(time for time in self._stops if time <= times[-1])],
            between=between,
        )
        # Angles go by whole periods to their data, so that those are the same in every step.
        return found.members, found.predicted - (found.data.values - data.values), found.failures

    def prior(self) -> Ensemble:
        """The latent members."""
        experiment, source = self.experiment, self.experiment.source
        seed = derive(experiment.settings.seed, "start")
        members = self.latent.draw(experiment.size, seed, self.team)
        values = self.latent.values(members)
        first = values.member(0)
        if not self.team.any(any((row != first).any() for row in values.local)):
            cause = "nothing is uncertain; give [parameters], or a std for the initial state"
            raise source.error("parameters", cause)
        self._check_start(values)
        if self.method.radius is not None:
            with self.team.together(), source.at("calibration.radius"):
                if self.data.coordinates is None:
                    raise InputError(
                        "the observations need positions: observe cells of a grid, or give the "
                        "file columns such as time, x, y and value"
                    )
                Geometry(members, self.data)
        return members

    def _check_start(self, members: Ensemble) -> None:
        """Data at the start see the initial state, which may be a mere placeholder."""
        start = self.experiment.measurements.start_time
        early = np.flatnonzero(self.data.tags["time"] == start)
        if self.forecaster.is_static or not len(early):
            return
        with self.team.together():
            operator, rows = self.data.operator.select(early), members.local
            seen = operator(rows) if len(rows) else np.empty((0, len(early)))
        highest, negated_lowest = self.team.max(
            np.array([seen.max(0, initial=-np.inf), -seen.min(0, initial=np.inf)])
        )
        if not (count := np.count_nonzero(highest == -negated_lowest)):
            return
        cause = (
            f"{count} of {len(self.data)} observations fit nothing: they are at the start, before "
            "the model has run, and see an initial state without spread. If the model computes "
            "them, give an earlier ensemble.start_time, or output = true in [variables]"
        )
        if count == len(self.data):
            raise self.experiment.source.error("ensemble.start_time", cause)
        warn(cause)

    def _require_memory(self, observations: int) -> None:
        """The latent members and their values, and two copies of those unless each runs alone."""
        experiment, ranks = self.experiment, self.team.size
        size, width = experiment.size, experiment.start.state.width
        held = -(-size // ranks)
        rows = 6 * held + 4 * size * (self.method.localization == "adaptive")
        values = rows * observations + 2 * held * width * (not experiment.model.one_by_one)
        with self.team.together(), experiment.source.at("ensemble.size"):
            is_twin = experiment.settings.twin is not None
            require_memory(size, width, ranks, is_twin=is_twin, besides=8 * values)


def _timed(data: Observations, time: float) -> Observations:
    """Those of a window have their own times already."""
    timed = copy(data)
    timed._stops = ()
    timed.tags = {"time": np.full(len(data), time), **data.tags}
    return timed
