"""The distribution that an experiment's members, and a twin's truth, start from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pardas.arrays import Array, as_floats, suggestion
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.experiment.building.field_tables import FieldTables
from pardas.experiment.settings.schema import EnsembleTable
from pardas.experiment.settings.source import Source
from pardas.fields import RandomField
from pardas.fields.per_entry import per_entry
from pardas.fields.position import common_plane, displace
from pardas.models.base import Model
from pardas.parallel.launch import memory_per_rank, memory_under_ulimits
from pardas.parallel.random import MemberRandom, derive
from pardas.parallel.team import Team
from pardas.state.description import State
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
        for part in self.state:
            if np.isfinite(part.bounds).any():
                np.clip(block[:, part.entries], *part.bounds, out=block[:, part.entries])
        return Ensemble.from_local(block, space=self.state, comm=team)


def initial_distribution(
    source: Source, table: EnsembleTable, model: Model, bases: Mapping[str, Array], ranks: int
) -> InitialDistribution:
    assert table.size is not None
    width = None if model.space is None else State.of(model.space).width
    with source.at("ensemble.size"):
        require_memory(table.size, width or 1, ranks)  # before the model allocates a state
    with source.at("model.name"):
        own = model.initial_state()
        if own is not None and width is not None and np.size(own) != width:
            raise InputError(f"its initial state has {np.size(own)} entries, and its space {width}")
    mean = own if table.mean is None else table.mean
    if mean is None:
        raise source.error(
            "ensemble.mean", "required, as the model has no initial state of its own"
        )
    if width is None:
        listed = len(table.std) if isinstance(table.std, list) else 1
        width = np.size(own) if own is not None else max(np.size(mean), listed)
        with source.at("ensemble.size"):
            require_memory(table.size, width, ranks)
    with source.at("ensemble.mean"):
        means = one_each(mean, width, "state entries")
    space = model.space or Grid(width)
    with source.at("ensemble.std"):
        if isinstance(table.std, dict):
            std = per_entry("it", table.std, space)
        else:
            std = one_each(table.std, width, "state entries")
    field = None
    if table.field is not None:
        field = FieldTables(source, space, bases).field(table.field, table.std)
    if table.position_std:
        with source.at("ensemble.position_std"):
            common_plane(model.space)
    with source.at("model.name"):
        state = bounded(State.of(model.space, width), model.bounds)
    return InitialDistribution(means, std, state, field, table.position_std)


def bounded(state: State, bounds: object) -> State:
    """With a model's `bounds`."""
    if not isinstance(bounds, Mapping):
        raise InputError(f"its bounds must map variable names to (low, high), not be {bounds!r}")
    variables = state.by_name
    for name, given in bounds.items():
        if name not in variables:
            advice = suggestion(str(name), variables)
            raise InputError(f"its bounds name no variable {name!r}; {advice}")
        pair = as_floats(given, f"its bounds for {name!r}")
        if pair.shape != (2,) or not pair[0] <= pair[1]:
            raise InputError(f"its bounds for {name!r} must be (low, high), not {given!r}")
        variables[name] = replace(variables[name], bounds=(float(pair[0]), float(pair[1])))
    return State(variables.values(), state.space)


def one_each(given: object, count: int, things: str) -> Array:
    """A number for all of `count` things, or a list with one for each."""
    values = as_floats(given, "it")
    if values.ndim and (values.size != count or count == 0):
        raise InputError(f"{values.size} values for {count} {things}")
    return np.broadcast_to(values.reshape(-1), count)


def require_memory(members: int, width: int, ranks: int) -> None:
    # A forecast holds the members twice; weights and statistics take a few vectors more.
    needed = 8 * (2 * -(-members // ranks) * width + 4 * members + 6 * width)
    if needed > (available := memory_per_rank()):
        limits = [name for name, left in memory_under_ulimits().items() if needed > left]
        advice = (
            f"raise `{'` and `'.join(limits)}`, or use more ranks" if limits else "use more nodes"
        )
        raise InputError(
            f"{members} members of {width} entries need at least {needed / 2**30:,.1f} GiB per "
            f"rank on {ranks} rank(s), but a rank has {available / 2**30:,.1f} GiB of memory; "
            f"{advice} or fewer members"
        )
