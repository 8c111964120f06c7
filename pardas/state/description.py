"""A state as a sequence of variables.

Models and member files produce it; interpolation, localization and results consume it.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from pardas.arrays import Array, Indices, as_floats, suggestion
from pardas.errors import InputError
from pardas.state.cells import Cells
from pardas.state.places import Columns, Grid, Place

# The short ways in which users write a state.
Space = Place | Mapping[str, Place]


@dataclass(frozen=True)
class Noise:
    """Model error, as a standard deviation per square root of unit time."""

    std: float
    of: str = "unit"  # or "value", for a share of it; or "transformed", to step in that space


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    place: Place  # where its entries are
    layout: Cells | None = None  # how its values lie in files, if its place does not say all
    units: str = ""
    bounds: tuple[float, float] = (-math.inf, math.inf)
    period: float | None = None  # of an angle, whose values lie from its lower bound, or from 0
    transform: str | None = None  # "log" or "logit": the space in which Kalman filters move it
    noise: Noise | None = None
    # An "output" is computed by the model and needs no start; a "parameter" is given to it.
    role: str = "state"
    widest: float = math.inf  # the spread, after any transform, past which inflation stops
    start: int = 0  # its first entry, which `State` sets

    @staticmethod
    def of_shape(name: str, shape: tuple[int, ...] = ()) -> "Variable":
        """Without a shape it is a number, which has no axes in results."""
        return Variable(name, Grid(shape)) if shape else Variable(name, Grid(1), Cells({}))

    @cached_property
    def entries(self) -> slice:
        return slice(self.start, self.start + self.place.size)

    @cached_property
    def cells(self) -> Cells:
        return self.layout or Cells.of(self.place)

    @property
    def is_parameter(self) -> bool:
        return self.role == "parameter"

    @property
    def is_bounded(self) -> bool:
        return self.period is None and self.bounds != (-math.inf, math.inf)

    def entry_of_cell(self) -> Indices:
        """The state entry of each cell, in C order; −1 where it is masked."""
        own = self.cells.entries.reshape(-1)
        return np.where(own < 0, -1, own + self.start)

    def unpack(self, states: Array) -> Array:
        """This variable of (m, n) states, as (m, *shape) with NaN in masked cells."""
        return self.cells.unpack(states[:, self.entries])


class State:
    """Variables whose entries lie one after the other. `space` is its short form, if it has one."""

    def __init__(self, variables: Iterable[Variable], space: Space | None = None) -> None:
        given = list(variables)
        *starts, self.width = accumulate((part.place.size for part in given), initial=0)
        self.variables = [replace(part, start=at) for part, at in zip(given, starts, strict=True)]
        self.space = space

    @staticmethod
    def of(space: "State | Space | None", width: int | None = None) -> "State":
        """Without a space, one variable of `width` entries that are nowhere in particular."""
        if isinstance(space, State):
            state = space
        else:
            places = Grid(width or 0) if space is None else space
            named = places if isinstance(places, Mapping) else {"state": places}
            if not all(isinstance(key, str) and isinstance(at, Place) for key, at in named.items()):
                raise InputError(
                    "space must be a Grid, Points, Columns, or a dict of variable names to those"
                )
            state = State((Variable(name, place) for name, place in named.items()), space)
        if width not in (None, state.width):
            raise InputError(f"the space has {state.width} entries, but a member has {width}")
        return state

    @staticmethod
    def named(variables: Iterable[Variable]) -> "State":
        """With a dict for its short form."""
        given = list(variables)
        return State(given, {part.name: part.place for part in given})

    def __iter__(self) -> Iterator[Variable]:
        return iter(self.variables)

    def __repr__(self) -> str:
        return f"State({', '.join(f'{part.name} on {part.place}' for part in self)})"

    @property
    def by_name(self) -> dict[str, Variable]:
        return {part.name: part for part in self}

    @property
    def has_levels(self) -> bool:
        """Whether positions have a height first."""
        placed = [part for part in self if part.place.size > 1] or self.variables
        return any(isinstance(part.place, Columns) for part in placed)

    def with_bounds(self, bounds: object) -> "State":
        """With a model's `bounds`."""
        if not isinstance(bounds, Mapping):
            raise InputError(
                f"its bounds must map variable names to (low, high), not be {bounds!r}"
            )
        variables = self.by_name
        for name, given in bounds.items():
            if name not in variables:
                advice = suggestion(str(name), variables)
                raise InputError(f"its bounds name no variable {name!r}; {advice}")
            pair = as_floats(given, f"its bounds for {name!r}")
            if pair.shape != (2,) or not pair[0] <= pair[1]:
                raise InputError(f"its bounds for {name!r} must be (low, high), not {given!r}")
            variables[name] = replace(variables[name], bounds=(float(pair[0]), float(pair[1])))
        return State(variables.values(), self.space)

    def owners(self, entries: Indices) -> Indices:
        """The number of the variable that each entry belongs to."""
        return np.searchsorted([part.start for part in self], entries, side="right") - 1

    def coordinates(self, entries: Indices) -> Array | None:
        """(p, axes) positions, unless some entries have none, or other axes than the rest.

        In a state with levels the height comes first, and is NaN for a field that has none.
        """
        owners = self.owners(entries)
        parts = {number: self.variables[number] for number in np.unique(owners)}
        places = {}
        for number, part in parts.items():
            own = part.place.coordinates_of(entries[owners == number] - part.start)
            if self.has_levels and not isinstance(part.place, Columns):
                own = np.column_stack([np.full(len(own), np.nan), own])
            places[number] = own
        axes = {at.shape[1] for at in places.values()}
        if len(axes) != 1 or any(part.is_parameter for part in parts.values()):
            return None
        has_fields = any(part.place.size > 1 for part in self)
        if has_fields and any(not part.cells.shape for part in parts.values()):
            return None  # a number beside fields is nowhere, not at 0
        found = np.empty((len(entries), axes.pop()))
        for number, own in places.items():
            found[owners == number] = own
        return found


def mixed_units(units: Iterable[str]) -> str:
    """In words, if the variables that one figure pools state more than one. Else nothing."""
    stated = [*dict.fromkeys(filter(None, units))]
    return " and ".join(stated) if len(stated) > 1 else ""
