"""Twin experiments: observations drawn from a simulated truth."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime

import numpy as np

from pardas.arrays import Array, Indices, require_choice
from pardas.cycle.forecast import Forecaster
from pardas.ensemble.ensemble import Ensemble
from pardas.experiment.building.initial import InitialDistribution, one_each
from pardas.experiment.building.instrument import Instrument
from pardas.experiment.building.parameters import Parameters
from pardas.experiment.building.truth import truth_of
from pardas.experiment.settings.schema import Settings
from pardas.experiment.settings.source import Source
from pardas.models.base import Model
from pardas.observations.observations import Observations
from pardas.parallel.random import derive, generator
from pardas.parallel.team import Team
from pardas.state.places import variables

_TWIN_KEYS = {"error_std", "operator", "likelihood", "degrees_of_freedom", "reject_beyond"}


class Twin:
    epoch: datetime | None = None

    def __init__(
        self,
        source: Source,
        settings: Settings,
        model: Model,
        initial: InitialDistribution,
        parameters: Parameters,
        instrument: Instrument,
        team: Team,
    ) -> None:
        assert settings.twin is not None and settings.model is not None
        for key in sorted(settings.observations.model_fields_set - _TWIN_KEYS):
            raise source.error(f"observations.{key}", "a [twin] makes its own observations")
        start_time = settings.ensemble.start_time
        if isinstance(start_time, date):
            raise source.error("ensemble.start_time", "a twin starts at a number, not at a date")
        self.start_time = start_time or 0.0
        self.times = self.start_time + settings.twin.interval * np.arange(
            1, settings.twin.cycles + 1
        )
        self._entries = _observed(source, settings, initial, instrument)
        self._instrument = instrument
        self.most = len(self._entries)
        self.outside = self.masked = np.zeros(len(self.times), np.intp)
        self.names: Mapping[int, str] = {}
        with source.at("observations.error_std"):
            self._error_std = one_each(
                settings.observations.error_std, len(self._entries), "observed entries"
            )
        self._seed, self._team = derive(settings.seed, "twin"), team
        with team.together():
            model, initial = truth_of(source, settings, model, initial, parameters.means)
            given = {**(settings.model.model_extra or {}), **(settings.twin.model or {})}
            model, start = parameters.known(source, given).join(model, initial)
        self._forecaster = Forecaster(model, subject="the twin's truth")
        self.truth: Array | None = start.draw(1, derive(self._seed, "start"), team).to_array()[0]

    def stream(self, done: int = 0) -> Iterator[tuple[float, Observations]]:
        # As an ensemble of one, the truth is advanced by rank 0 alone and fails on all ranks.
        member = Ensemble.from_array(np.atleast_2d(np.asarray(self.truth)), comm=self._team)
        now = float(self.times[done - 1]) if done else self.start_time
        for index in range(done, len(self.times)):
            time = float(self.times[index])
            member, now = self._forecaster(member, now, time, derive(self._seed, index)), time
            self.truth = truth = member.to_array()[0]
            rng = generator(self._seed, "errors", index)
            with self._team.together():
                data = self._instrument.simulate(truth, self._entries, self._error_std, rng)
            yield time, data


def _observed(
    source: Source, settings: Settings, initial: InitialDistribution, instrument: Instrument
) -> Indices:
    """Which of the instrument's quantities the twin observes."""
    assert settings.twin is not None
    name, stride = settings.twin.variable, settings.twin.stride
    if name is None:
        return np.arange(0, instrument.count, stride)
    if ":" in settings.observations.operator:
        raise source.error(
            "twin.variable",
            "the outputs of a function belong to no variable; "
            "leave out this key or observations.operator",
        )
    parts = {part.name: part for part in variables(initial.space, len(initial.mean))}
    with source.at("twin.variable"):
        require_choice("variable", name, parts)
    entries = np.arange(instrument.count)[parts[name].entries].reshape(parts[name].space.shape)
    return entries[(slice(None, None, stride),) * entries.ndim].flatten()
