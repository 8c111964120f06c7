"""Recorded predictions, for a filter that observes its members again after moving them.

No operator gives those predictions from the moved members. So the filter first analyses the
predictions themselves, as a state that lies at the observations. What it sees at each look is
noted, and played back when it analyses the members. They need no copy.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.observations.localization import Geometry, WrappedPoints
from pardas.observations.observations import Observations
from pardas.observations.operators import (
    FunctionOperator,
    IndexOperator,
    MatrixOperator,
    Operator,
    RecordedOperator,
    StackedOperator,
    untransformed,
)
from pardas.observations.reach import Reach, reaches_of
from pardas.state.description import State, Variable
from pardas.state.places import Columns

# Predictions of no one variable, which every source updates.
_ANY = "any variable"


def rehearsed(
    analyse: Callable[[Ensemble, Observations], object],
    prior: Ensemble,
    data: Observations,
    local: Reach | None,
) -> Observations:
    """The data for one analysis like `analyse`. `local` has the radii of a local filter."""
    rows, looks = np.arange(len(data)), deque[Array]()
    sources, columns, state, own = rows, rows, None, data
    if local is not None:
        with prior.team.together():
            sources, columns, state, own = _at_observations(prior, data, local)

    def look(block: Array) -> Array:
        looks.append(block[:, columns])
        return looks[-1]

    block = data.predict(prior).local.take(sources, axis=1)
    analyse(
        prior.changed(local=block, described=state, memory={}, carried=None, past=None),
        own.through(FunctionOperator(look, len(data), rows)),
    )
    return data.through(RecordedOperator(looks.popleft, rows, data.operator))


def _at_observations(
    prior: Ensemble, data: Observations, local: Reach
) -> tuple[Indices, Indices, State, Observations]:
    """Each entry's datum, each datum's entry, the state of those entries, and the data on it."""
    geometry = Geometry(prior, data)
    reaches, which = reaches_of(data.tags.get("reach"), len(data), local)
    across, heights = geometry.observations, np.zeros(len(data))
    if geometry.sphere:
        x, y, z = across.T
        across = np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))
    if any(reach.vertical_radius not in (None, np.inf) for reach in reaches):
        heights = geometry.heights
    own, groups = data.through(data.operator), {_ANY: np.arange(len(data))}
    own.coordinates = np.column_stack([heights, across]) if prior.state.has_levels else across
    if any(reach.updates for reach in reaches):
        owners = _owners(data.operator, len(data), prior.state)
        names = [_ANY, *prior.state.by_name]
        groups = {name: np.flatnonzero(owners == at) for at, name in enumerate(names, -1)}
        wider = [replace(at, updates=at.updates and (*at.updates, _ANY)) for at in reaches]
        own.tags = {**data.tags, "reach": np.array(wider, dtype=object)[which]}
    variables, sources, columns = [], np.empty(0, np.intp), np.empty(len(data), np.intp)
    for name, observed in groups.items():
        columns[observed] = len(sources) + np.arange(len(observed))
        # A variable of fewer than two entries would have no place, so it gets spare ones.
        rows = np.r_[observed, np.zeros(max(0, 2 - len(observed)), np.intp)]
        sources = np.r_[sources, rows]
        points = WrappedPoints(across[rows], geometry.sphere, tuple(geometry.periods.tolist()))
        is_tall = prior.state.has_levels
        variables.append(
            Variable(name, Columns(points, heights[rows][None]) if is_tall else points)
        )
    return sources, columns, State.named(variables), own


def _owners(operator: Operator, count: int, state: State) -> Indices:
    """The number of the variable that each value mostly sees, or −1."""
    linear, owners = untransformed(operator), np.full(count, -1)
    if isinstance(linear, IndexOperator):
        return state.owners(linear.entries)
    if isinstance(linear, MatrixOperator):
        return state.owners(np.ravel(abs(linear.matrix).argmax(axis=1)))
    if isinstance(linear, StackedOperator):
        for rows, part in linear.by_part():
            if len(rows):
                owners[rows] = _owners(part, len(rows), state)
    return owners
