"""The distribution that an experiment's members, and a twin's truth, start from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pardas.arrays import Array, as_floats
from pardas.cycle.constraints import Constraints
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.experiment.building.field_tables import FieldTables
from pardas.experiment.building.memory import require_memory
from pardas.experiment.building.priors import Prior
from pardas.experiment.building.variables import Variables
from pardas.experiment.settings.schema import EnsembleTable
from pardas.experiment.settings.source import Source
from pardas.fields import RandomField
from pardas.fields.per_entry import per_entry
from pardas.fields.position import common_plane, displace
from pardas.models.base import Model
from pardas.parallel.partition import chunk_length, spans
from pardas.parallel.random import MemberRandom, derive
from pardas.parallel.team import Team
from pardas.state.description import State, Variable
from pardas.state.places import Grid


class Start(Protocol):
    """Where an experiment's first members come from."""

    @property
    def mean(self) -> Array:
        """A typical (n,) state."""

    @property
    def state(self) -> State: ...

    def draw(self, size: int, seed: int, team: Team) -> Ensemble: ...


@dataclass(frozen=True)
class InitialDistribution:
    mean: Array
    std: Array
    state: State
    field: RandomField | None = None
    position_std: float = 0.0

    def draw(self, size: int, seed: int, team: Team) -> Ensemble:
        members = self.unbounded(size, seed, team)
        Constraints(self.state).hold(members.local)
        return members

    def unbounded(self, size: int, seed: int, team: Team) -> Ensemble:
        """Before any value is clipped or wrapped."""
        members = team.split(size)[team.rank]
        rng = MemberRandom(seed, members)
        if self.field is None:
            block = rng.normal(len(self.mean))
            block *= self.std
        else:
            block = self.field.draw(rng)
        block += self.mean
        if self.position_std:
            grid = common_plane(self.state.space)
            displace(block, grid, self.position_std, derive(seed, "position"), members)
        return Ensemble.from_local(block, space=self.state, comm=team)


def initial_distribution(
    source: Source,
    table: EnsembleTable,
    model: Model,
    variables: Variables,
    bases: Mapping[str, Array],
    ranks: int,
) -> InitialDistribution:
    assert table.size is not None
    is_twin = "twin" in source.values
    state = State.named(variables.new()) if variables.priors else None
    if model.space is not None:
        state = State.of(model.space)
    with source.at("ensemble.size"):
        # Before a state is made.
        require_memory(table.size, state.width if state else 1, ranks, is_twin=is_twin)
    with source.at("model.name"):
        own = model.initial_state()
        if own is not None and state is not None and np.size(own) != state.width:
            raise InputError(
                f"its initial state has {np.size(own)} entries, and its space {state.width}"
            )
    mean = own if table.mean is None else table.mean
    if state is None:
        listed = len(table.std) if isinstance(table.std, list) else 1
        state = State.of(
            None, int(np.size(own)) if own is not None else max(np.size(mean or 0), listed)
        )
        with source.at("ensemble.size"):
            require_memory(table.size, state.width, ranks, is_twin=is_twin)
    with source.at("model.name"):
        state = state.with_bounds(model.bounds)
    state, space = variables.described(state), state.space or Grid(state.width)
    with source.at("ensemble.mean"):
        if mean is None and not variables.priors:
            raise InputError("required, as the model has no initial state of its own")
        given = None if mean is None else one_each(mean, state.width, "state entries")
    with source.at("ensemble.std"):
        if isinstance(table.std, dict):
            std = per_entry("it", table.std, space)
        else:
            std = one_each(table.std, state.width, "state entries")
    means, std = variables.per_entry("mean", state, given), variables.per_entry("std", state, std)
    field = None
    if table.field is not None:
        sizes = std if variables.priors else table.std
        field = FieldTables(source, space, bases).field(table.field, sizes)
    if table.position_std:
        with source.at("ensemble.position_std"):
            common_plane(state.space)
    return InitialDistribution(means, std, state, field, table.position_std)


@dataclass(frozen=True)
class Extended:
    """A start with further variables at its end, drawn from their priors."""

    start: Start
    variables: Sequence[Variable]
    priors: Sequence[Prior]
    purpose: str

    @cached_property
    def state(self) -> State:
        return State.named([*self.start.state, *self.variables])

    @property
    def mean(self) -> Array:
        pairs = zip(self.variables, self.priors, strict=True)
        means = [
            np.resize(0.0 if prior.mean is None else prior.mean, part.place.size)
            for part, prior in pairs
        ]
        return np.concatenate([self.start.mean, *means])

    def draw(self, size: int, seed: int, team: Team) -> Ensemble:
        members = self.with_normals(self.start.draw(size, seed, team), seed)
        for part, prior in self.added:
            for rows in spans(len(members.local), chunk_length(part.place.size)):
                members.local[rows, part.entries] = prior.values(members.local[rows, part.entries])
        Constraints(self.state).hold(members.local)
        return members

    @property
    def added(self) -> list[tuple[Variable, Prior]]:
        return list(zip(self.state.variables[-len(self.priors) :], self.priors, strict=True))

    def with_normals(self, members: Ensemble, seed: int) -> Ensemble:
        """Those of the inner start, with standard normal numbers for the further variables."""
        block, first = np.empty((len(members.local), self.state.width)), members.rows.start
        block[:, : members.width] = members.local
        seed, count = derive(seed, self.purpose), self.state.width - members.width
        for rows in spans(len(block), chunk_length(count)):
            numbers = slice(first + rows.start, first + rows.stop)
            block[rows, members.width :] = MemberRandom(derive(seed), numbers).normal(count)
            for part, prior in self.added:
                if prior.field is not None:
                    rng = MemberRandom(derive(seed, part.name), numbers)
                    block[rows, part.entries] = prior.field.draw(rng)
        return members.changed(local=block, described=self.state)


def one_each(given: object, count: int, things: str) -> Array:
    """A number for all of `count` things, or a list with one for each."""
    values = as_floats(given, "it")
    if values.ndim and (values.size != count or count == 0):
        raise InputError(f"{values.size} values for {count} {things}")
    return np.broadcast_to(values.reshape(-1), count)
