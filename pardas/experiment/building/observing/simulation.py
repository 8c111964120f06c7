"""A twin's sources of observations: what each sees of the truth, and with which errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array, Indices, require_choice
from pardas.experiment.building.observing.error_sizes import ErrorSizes
from pardas.experiment.building.observing.feed import Feed
from pardas.experiment.settings.schema.observations import CHOOSING_KEYS
from pardas.observations.joining import joined
from pardas.observations.observations import Observations
from pardas.state.description import State, Variable
from pardas.state.places import Columns

_TWIN_KEYS = {
    *CHOOSING_KEYS,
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


class Simulation:
    """All sources observe at the same times. `state` is without estimated parameters."""

    def __init__(self, feeds: Sequence[Feed], state: State) -> None:
        self._feeds = feeds
        self._sources = [_Simulated.of(feed, state) for feed in feeds]
        self._ends = np.cumsum([len(one.entries) for one in self._sources])
        self.count = int(self._ends[-1])
        self.window = feeds[0].keys.window
        for feed in feeds:
            if (feed.keys.window or 0) != (self.window or 0):
                cause = "a twin's sources observe at the same times, so give all the same window"
                raise feed.source.error("observations.window", cause)
        self._operators = [one.feed.instrument.chosen(one.entries) for one in self._sources]
        self._simulators = [
            one.feed.instrument.simulator(one.entries, one.sizes) for one in self._sources
        ]

    def predict(self, truth: Array) -> Array:
        return np.concatenate([operator(truth[None])[0] for operator in self._operators])

    def observe(self, exact: Array, rng: np.random.Generator) -> Observations:
        if len(self._sources) == 1:
            return self._simulators[0](exact, rng)
        limits = [feed.keys.reject_beyond for feed in self._feeds]
        parts = []
        for number, own in enumerate(np.split(exact, self._ends[:-1])):
            parts.append(data := self._simulators[number](own, rng))
            data.tags = {**data.tags, "source": np.full(len(data), number)}
            if any(limits):
                data.tags["reject_beyond"] = np.full(len(data), limits[number] or np.inf)
        return joined(parts, self._feeds[0].state)


@dataclass(frozen=True)
class _Simulated:
    feed: Feed
    entries: Indices  # among the instrument's quantities
    sizes: ErrorSizes | None  # counts have none

    @staticmethod
    def of(feed: Feed, state: State) -> "_Simulated":
        for key in sorted(feed.keys.model_fields_set - _TWIN_KEYS):
            advice = "; `variable` names what it observes" * (key == "variables")
            cause = f"a [twin] makes its own observations{advice}"
            raise feed.source.error(f"observations.{key}", cause)
        entries = _observed(feed, state)
        if feed.instrument.has_counts:
            return _Simulated(feed, entries, None)
        with feed.source.at("observations.error_std"):
            sizes = ErrorSizes.of(feed.keys, len(entries), "observed entries")
        return _Simulated(feed, entries, sizes)


def _observed(feed: Feed, state: State) -> Indices:
    source, keys, twin = feed.source, feed.keys, feed.settings.twin
    assert twin is not None
    name, stride = keys.variable or twin.variable, keys.stride or twin.stride
    name_key = "observations.variable" if keys.variable else "twin.variable"
    stride_key = "observations.stride" if keys.stride else "twin.stride"
    if name is None and keys.levels is None:
        return np.arange(0, feed.instrument.count, stride)
    if feed.instrument.is_function:
        raise source.error(
            name_key if name else "observations.levels",
            "the outputs of a function belong to no variable; "
            "leave out this key or observations.operator",
        )
    if name is None and len(state.variables) > 1:
        raise source.error("observations.levels", "needs observations.variable, to say whose")
    with source.at(name_key):
        require_choice("variable", name := name or state.variables[0].name, state.by_name)
    part = state.by_name[name]
    shape = part.cells.shape or (1,)
    upright = [] if keys.levels is None else _vertical_axes(feed, part)
    lattice = np.ix_(
        *(np.arange(0, length, 1 if at in upright else stride) for at, length in enumerate(shape))
    )
    cells = np.ravel(np.ravel_multi_index(lattice, shape))
    cells = cells[part.cells.entries_at(cells) >= 0]
    if not len(cells):
        raise source.error(stride_key, f"it meets no cell of {name!r} that is present")
    if isinstance(keys.levels, list):
        cells = _on_levels(feed, part, cells, upright, keys.levels)
    return part.start + part.cells.entries_at(cells)


def _vertical_axes(feed: Feed, part: Variable) -> list[int]:
    if not (isinstance(part.place, Columns) or "z" in part.cells.axes):
        raise feed.source.error("observations.levels", f"{part.name!r} has no levels")
    across = part.cells.spanned([name for name in part.cells.placed_by if name != "z"])
    return [at for at in range(len(part.cells.shape)) if at not in across]


def _on_levels(
    feed: Feed, part: Variable, cells: Indices, upright: list[int], levels: list[int]
) -> Indices:
    shape = part.cells.shape
    lengths = [length if at in upright else 1 for at, length in enumerate(shape)]
    count = math.prod(lengths)
    own = np.broadcast_to(np.arange(count).reshape(lengths), shape).flat[cells]
    for level in levels:
        if not -count <= level < count:
            cause = f"levels are numbers, not heights: {part.name!r} has 0 to {count - 1}"
            raise feed.source.error("observations.levels", f"{cause}, and no {level}")
        if level % count not in own:
            cause = f"no cell of {part.name!r} that the stride meets on level {level} is present"
            raise feed.source.error("observations.levels", cause)
    return cells[np.isin(own, np.mod(levels, count))]
