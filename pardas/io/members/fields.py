"""One member's part of a stored variable, and of the arrays that go with it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pardas.arrays import Array, suggestion
from pardas.errors import InputError
from pardas.io.cf.coordinates import read_coordinate
from pardas.io.cf.files import Stored

# For each axis of an array, that of the variable; or None, where only its first entry is read.
Axes = tuple[int | None, ...]

# MOM6's restarts and its static file name the same dimensions differently.
_ALIASES = {"lath": "yh", "lonh": "xh", "latq": "yq", "lonq": "xq"}


class Member(NamedTuple):
    path: Path
    position: int | None  # along the member dimension, if its file holds all members

    def __str__(self) -> str:
        return str(self.path) if self.position is None else f"member {self.position}"


class Field(NamedTuple):
    """One variable, as the first member has it."""

    name: str  # in the state
    key: str  # in the file
    member_axis: int | None
    record_axis: int | None
    dimensions: tuple[str, ...]  # without those two
    shape: tuple[int, ...]
    units: str
    shared_bytes: int  # of the chunks that hold a member, if they hold other members too

    @staticmethod
    def of(name: str, stored: Stored, member_axis: int | None, record_axis: int | None) -> "Field":
        if 0 in stored.shape:
            raise InputError(f"{stored.name!r} is empty: its shape is {stored.shape}")
        own = [at for at in range(len(stored.shape)) if at not in (member_axis, record_axis)]
        dimensions = tuple(stored.dimensions[at] for at in own)
        shape, units = tuple(stored.shape[at] for at in own), stored.text("units")
        shared = 0
        if member_axis is not None and (chunks := stored.chunks) and chunks[member_axis] > 1:
            count = math.prod(math.ceil(stored.shape[at] / chunks[at]) for at in own)
            shared = count * math.prod(chunks) * stored.data.dtype.itemsize
        return Field(name, stored.name, member_axis, record_axis, dimensions, shape, units, shared)


@dataclass(frozen=True)
class Cut:
    """A variable in an open file, at one member and record."""

    variable: Stored
    fixed: Mapping[int, int]  # the places along those two axes

    @property
    def index(self) -> Any:
        if not self.fixed:
            return ...
        return tuple(self.fixed.get(at, slice(None)) for at in range(len(self.variable.shape)))

    @property
    def free(self) -> list[int]:
        return [at for at in range(len(self.variable.shape)) if at not in self.fixed]

    def along(self, axes: Axes) -> tuple[int, ...]:
        """The axes of one member on which an array varies, in rising order."""
        return tuple(at for at, axis in enumerate(self.free) if axis in axes)

    def index_in(self, axes: Axes) -> tuple[int | slice, ...]:
        return tuple(0 if at is None else self.fixed.get(at, slice(None)) for at in axes)

    def take(self, array: Stored, axes: Axes, role: str = "") -> Array:
        """An array's values, in a shape that broadcasts to one member's."""
        values = read_coordinate(role, array, self.index_in(axes) or ...)
        free = [at for at in axes if at in self.free]
        values = values.transpose(np.argsort(free)) if free else values
        return np.expand_dims(values, [n for n, at in enumerate(self.free) if at not in free])

    def axes_of(self, array: Stored, foreign: bool = False, by_length: bool = False) -> Axes | None:
        """By name; and by length where names are lacking, or if asked.

        A `foreign` array is another file's, whose records are not the variable's.
        """
        own, shape = [_ALIASES.get(n, n) for n in self.variable.dimensions], self.variable.shape
        axes: list[int | None] = []
        unknown = []
        for place, (name, length) in enumerate(zip(array.dimensions, array.shape, strict=True)):
            name = _ALIASES.get(name, name)
            at = own.index(name) if name and name in own else None
            is_spare = is_time_name(name) and (foreign or (at is None and length == 1))
            if length and (is_spare or (by_length and at is None and length == 1)):
                at = None
            elif at is None:
                unknown.append(place)
            elif shape[at] != length or at in axes:
                return None
            axes.append(at)
        if not unknown:
            return tuple(axes)
        if all(own) and not by_length:
            return None
        free, lengths = (
            [at for at in self.free if at not in axes],
            [array.shape[n] for n in unknown],
        )
        runs = [free[at : at + len(lengths)] for at in range(len(free) - len(lengths) + 1)]
        runs = [run for run in runs if lengths == [shape[at] for at in run]]
        # Models put the horizontal axes last.
        if len(runs) != 1 and not (runs and by_length and len(lengths) > 1):
            return None
        for place, at in zip(unknown, runs[-1], strict=True):
            axes[place] = at
        return tuple(axes)


def is_time_name(dimension: str) -> bool:
    return re.fullmatch(r"(ocean_|valid_)?time(_counter)?", dimension.lower()) is not None


def find(key: str, arrays: Mapping[str, Stored]) -> Stored:
    if key not in arrays:
        raise InputError(f"it holds no numeric variable {key!r}; {suggestion(key, arrays)}")
    return arrays[key]
