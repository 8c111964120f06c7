"""The [twin] table, as the truth and its observations."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from pardas.cycle.forecast import Forecaster
from pardas.cycle.twin import Twin, as_truth
from pardas.experiment.building.components import ranks_per_member
from pardas.experiment.building.initial import Start
from pardas.experiment.building.observing.feed import Feed
from pardas.experiment.building.observing.simulation import Simulation
from pardas.experiment.building.parameters import Parameters
from pardas.experiment.building.truth import truth_of
from pardas.experiment.settings.schema import Settings
from pardas.experiment.settings.source import Source
from pardas.models.base import Model
from pardas.parallel.random import derive
from pardas.parallel.team import Team
from pardas.state.description import State


def build_twin(
    source: Source,
    settings: Settings,
    model: Model,
    initial: Start,
    parameters: Parameters,
    feeds: Sequence[Feed],
    team: Team,
) -> Twin:
    assert settings.twin is not None and settings.model is not None
    start_time = settings.ensemble.start_time or 0.0
    if isinstance(start_time, date):  # which says where in the forcing its time 0 is
        if settings.forcing is None:
            raise source.error("ensemble.start_time", "a twin starts at a number, not at a date")
        start_time = 0.0
    simulation = Simulation(feeds, initial.state)
    seed = derive(settings.seed, "twin")
    with team.together():
        model, initial = truth_of(source, settings, model, initial, parameters.means)
        given = {**(settings.model.model_extra or {}), **(settings.twin.model or {})}
        model, start = parameters.known(source, given).join(model, initial)
    state = start.state
    if not settings.twin.truth_noise:
        state = State((replace(part, noise=None) for part in state), state.space)
    first = start.draw(1, derive(seed, "start"), team)
    return Twin(
        forecaster=Forecaster(
            model,
            is_truth=True,
            state=state,
            ranks_per_member=ranks_per_member(settings.model, model),
        ),
        truth=as_truth(first),
        kept=first.kept,
        width=state.width,
        predict=simulation.predict,
        observe=simulation.observe,
        count=simulation.count,
        start_time=start_time,
        moments=start_time + settings.twin.interval * np.arange(1, settings.twin.cycles + 1),
        window=simulation.window,
        seed=seed,
        team=team,
    )
