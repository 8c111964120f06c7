"""Unknown parameters of the model, estimated as further variables of the state."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pardas.arrays import Array, require_number, suggestion
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, RunError, describe
from pardas.experiment.building.initial import Start
from pardas.experiment.settings.source import Source
from pardas.models.base import Model
from pardas.models.function import as_result
from pardas.parallel.random import MemberRandom, derive, generator
from pardas.parallel.team import Team
from pardas.state.cells import Cells
from pardas.state.description import State, Variable
from pardas.state.places import Grid


@dataclass(frozen=True)
class Prior:
    mean: float
    std: float
    noise_std: float = 0.0
    min: float = -math.inf
    max: float = math.inf


@dataclass(frozen=True)
class Parameters:
    priors: Mapping[str, Prior]

    @property
    def means(self) -> dict[str, float]:
        return {name: float(prior.mean) for name, prior in self.priors.items()}

    def column(self, key: str) -> Array:
        return np.array([getattr(prior, key) for prior in self.priors.values()], dtype=np.float64)

    def clipped(self, values: Array) -> Array:
        return np.clip(values, self.column("min"), self.column("max"))

    def known(self, source: Source, given: Mapping[str, Any]) -> "Parameters":
        """For a twin's truth: the values that are `given` are certain, and none drifts."""
        priors = {name: replace(prior, noise_std=0) for name, prior in self.priors.items()}
        for name in priors.keys() & given.keys():
            with source.at(f"model.{name}"):
                require_number("the true value of an estimated parameter", given[name])
            priors[name] = Prior(given[name], 0)
        if source.values["twin"].get("truth_noise") is False:
            priors |= dict.fromkeys(priors.keys() & {"noise_std", "wind_std"}, Prior(0, 0))
        return Parameters(priors)

    def join(self, model: Model, start: Start) -> tuple[Model, Start]:
        """The model and the first members of a state that ends in the parameters."""
        if not self.priors:
            return model, start
        with_means(model, self.means)  # refuses names that it does not know
        for part in start.state:
            if part.name in self.priors:
                raise InputError(f"{part.name} is also the name of a state variable")
        return Estimating(model, self), _StartWithParameters(start, self)


def with_means(model: Model, means: Mapping[str, float]) -> Model:
    try:
        changed = model.with_parameters(means)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the model does not take {dict(means)}: {describe(error)}") from None
    if not isinstance(changed, Model) or changed is model:
        raise InputError("the model's with_parameters must return a new pardas.Model")
    return changed


def read_parameters(source: Source, table: Mapping[str, Any] | None) -> Parameters:
    keys, priors = [item.name for item in fields(Prior)], {}
    for name, given in (table or {}).items():
        with source.at(f"parameters.{name}"):
            if not name.isidentifier():
                raise InputError("a parameter's name has only letters, digits and underscores")
            for key, value in given.items() if isinstance(given, dict) else ():
                if key not in keys:
                    raise InputError(f"unknown key {key!r}; {suggestion(key, keys)}")
                require_number(key, value, least=0 if key.endswith("std") else -math.inf)
            if not (isinstance(given, dict) and {"mean", "std"} <= given.keys()):
                raise InputError("must be a table such as { mean = 0.1, std = 0.05 }")
            priors[name] = prior = Prior(**given)
            if prior.min >= prior.max:
                raise InputError(f"min = {prior.min:g} must be below max = {prior.max:g}")
            require_number("mean", prior.mean, least=prior.min, most=prior.max)
        if name in source.values["model"] and "twin" not in source.values:
            source.notes.append(f"{name} is estimated, so its value in [model] is not used")
    return Parameters(priors)


@dataclass(frozen=True)
class Estimating(Model):
    """Advances each member with its own parameters, which follow a random walk."""

    model: Model
    parameters: Parameters

    @property
    def one_by_one(self) -> bool:
        return True

    def advance(self, block: Array, t0: float, t1: float, rng: MemberRandom) -> Array:
        names = list(self.parameters.priors)
        steps = self.parameters.column("noise_std") * math.sqrt(t1 - t0)
        for row, member in enumerate(block):
            state, values = member[None, : -len(names)], member[-len(names) :]
            if steps.any():
                own = generator(int(rng.generator(row).integers(2**62)), "parameters")
                values += steps * own.standard_normal(len(names))
            values[...] = self.parameters.clipped(values)
            try:
                model = self.model.with_parameters(dict(zip(names, values.tolist(), strict=True)))
            except InputError as error:
                raise RunError(f"{error}; min and max in [parameters] limit it") from None
            state[...] = as_result(model.advance(state, t0, t1, rng.only(row)), state.shape)
        return block


@dataclass(frozen=True)
class _StartWithParameters:
    start: Start
    parameters: Parameters

    @property
    def mean(self) -> Array:
        return np.append(self.start.mean, self.parameters.column("mean"))

    @cached_property
    def state(self) -> State:
        numbers = (
            Variable(name, Grid(1), Cells({}), bounds=(prior.min, prior.max))
            for name, prior in self.parameters.priors.items()
        )
        return State.named([*self.start.state, *numbers])

    def draw(self, size: int, seed: int, team: Team) -> Ensemble:
        members, column = self.start.draw(size, seed, team), self.parameters.column
        noise = members.random(derive(seed, "parameters")).normal(len(self.parameters.priors))
        values = self.parameters.clipped(column("mean") + column("std") * noise)
        return members.changed(local=np.hstack([members.local, values]), described=self.state)
