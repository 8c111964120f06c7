"""The [twin] table, as the truth and its observations."""

from dataclasses import replace
from datetime import date

import numpy as np

from pardas.arrays import Indices, require_choice
from pardas.cycle.forecast import Forecaster
from pardas.cycle.twin import Twin, as_truth
from pardas.experiment.building.initial import Start
from pardas.experiment.building.observing.error_sizes import ErrorSizes
from pardas.experiment.building.observing.instrument import Instrument
from pardas.experiment.building.parameters import Parameters
from pardas.experiment.building.truth import truth_of
from pardas.experiment.settings.schema import Settings
from pardas.experiment.settings.source import Source
from pardas.models.base import Model
from pardas.parallel.random import derive
from pardas.parallel.team import Team
from pardas.state.description import State

_TWIN_KEYS = {
    "error_std",
    "error_floor",
    "dispersion",
    "operator",
    "likelihood",
    "degrees_of_freedom",
    "reject_beyond",
    "radius",
    "vertical_radius",
    "updates",
    "window",
}


def build_twin(
    source: Source,
    settings: Settings,
    model: Model,
    initial: Start,
    parameters: Parameters,
    instrument: Instrument,
    team: Team,
) -> Twin:
    assert settings.twin is not None and settings.model is not None
    for key in sorted(settings.observations.model_fields_set - _TWIN_KEYS):
        raise source.error(f"observations.{key}", "a [twin] makes its own observations")
    start_time = settings.ensemble.start_time or 0.0
    if isinstance(start_time, date):  # which says where in the forcing its time 0 is
        if settings.forcing is None:
            raise source.error("ensemble.start_time", "a twin starts at a number, not at a date")
        start_time = 0.0
    entries = _observed(source, settings, initial, instrument)
    with source.at("observations.error_std"):
        error_std = (
            None
            if instrument.has_counts
            else ErrorSizes.of(settings.observations, len(entries), "observed entries")
        )
    seed = derive(settings.seed, "twin")
    with team.together():
        model, initial = truth_of(source, settings, model, initial, parameters.means)
        given = {**(settings.model.model_extra or {}), **(settings.twin.model or {})}
        model, start = parameters.known(source, given).join(model, initial)
        operator, simulate = instrument.chosen(entries), instrument.simulator(entries, error_std)
    state = start.state
    if not settings.twin.truth_noise:
        state = State((replace(part, noise=None) for part in state), state.space)
    return Twin(
        forecaster=Forecaster(model, is_truth=True, state=state),
        truth=as_truth(start.draw(1, derive(seed, "start"), team)),
        width=state.width,
        predict=lambda truth: operator(truth[None])[0],
        observe=simulate,
        count=len(entries),
        start_time=start_time,
        moments=start_time + settings.twin.interval * np.arange(1, settings.twin.cycles + 1),
        window=settings.observations.window,
        seed=seed,
        team=team,
    )


def _observed(
    source: Source, settings: Settings, initial: Start, instrument: Instrument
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
    parts = initial.state.by_name
    with source.at("twin.variable"):
        require_choice("variable", name, parts)
    cells = parts[name].cells
    shape = cells.shape or (1,)
    lattice = np.ix_(*(np.arange(0, length, stride) for length in shape))
    entries = cells.entries_at(np.ravel(np.ravel_multi_index(lattice, shape)))
    if not (entries >= 0).any():
        raise source.error("twin.stride", f"it meets no cell of {name!r} that is present")
    return parts[name].start + entries[entries >= 0]
