"""The model and the start of a twin's truth, where they differ from the members'."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pardas.experiment.building.components import build_model
from pardas.experiment.building.initial import InitialDistribution, Start, one_each
from pardas.experiment.settings.schema import ModelTable, Settings
from pardas.experiment.settings.source import Source
from pardas.models.base import Model, SteppedModel
from pardas.models.program import Program
from pardas.models.wildfire import Wildfire
from pardas.state.description import State
from pardas.state.places import are_alike


def truth_of(
    source: Source,
    settings: Settings,
    model: Model,
    initial: Start,
    estimated: Mapping[str, Any],
) -> tuple[Model, Start]:
    """From the members' model and start."""
    assert settings.twin is not None and settings.model is not None
    if changes := settings.twin.model:
        if "name" in changes:
            raise source.error("twin.model.name", "only the parameters of [model] can differ")
        if "ranks_per_member" in changes:
            raise source.error("twin.model.ranks_per_member", "the truth has as many as a member")
        under_twin = source.seen_as("model", "twin.model", changes)
        own = build_model(
            under_twin, ModelTable(**{**settings.model.model_dump(), **changes}), estimated
        )
        if isinstance(model, Program) and isinstance(own, Program):
            if "netcdf" in {own.format} ^ {model.format}:
                raise source.error("twin.model.format", "restart files are for all or for none")
            own = replace(own, restarts=model.restarts)
        if not _lie_alike(own, model):
            raise source.error("twin.model", "the truth must have the members' variables and grids")
        with source.at("twin.model"):
            start = own.initial_state()
            differs = start is not None and not np.array_equal(
                start, np.asarray(model.initial_state())
            )
            if differs and isinstance(initial, InitialDistribution):
                initial = replace(initial, mean=one_each(start, len(initial.mean), "state entries"))
        model = own
    if settings.twin.truth_noise:
        return model, initial
    if isinstance(model, Wildfire):
        return replace(model, noise_std=0.0, wind_std=0.0), initial
    if isinstance(model, SteppedModel):
        return replace(model, noise_std=0.0), initial
    if any(part.noise for part in initial.state) or (settings.forcing and settings.forcing.noise):
        return model, initial
    cause = "only a built-in model's noise, or that of [variables] and [forcing], can be left out"
    raise source.error("twin.truth_noise", cause)


def _lie_alike(one: Model, other: Model) -> bool:
    mine, theirs = ({} if at.space is None else State.of(at.space).by_name for at in (one, other))
    return list(mine) == list(theirs) and all(
        are_alike(part.place, theirs[name].place) for name, part in mine.items()
    )
