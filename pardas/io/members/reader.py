"""Reading members, each on the rank that owns it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pardas.arrays import Array, suggestion
from pardas.errors import InputError, warn
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import NPY_NAME, Stored, format_of, open_arrays, reading
from pardas.io.members.coordinates import Coordinate, coordinates_of
from pardas.io.members.geometry import cells_of, place_of
from pardas.parallel.team import Team
from pardas.state.description import State, Variable
from pardas.state.places import Grid, Points


class Member(NamedTuple):
    path: Path
    position: int | None  # along the member dimension, if its file holds all members


class Field(NamedTuple):
    """One variable, as the first member has it."""

    name: str  # in the state
    key: str  # in the file
    member_axis: int | None
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    units: str

    def part(self, member: Member) -> Any:
        """The index of one member in the stored array."""
        if self.member_axis is None:
            return ...
        return (*[slice(None)] * self.member_axis, member.position)


@dataclass(frozen=True)
class MemberFiles:
    files: Sequence[Path]  # all that were found, whether or not their members take part
    members: Sequence[Member]
    fields: Sequence[Field]

    @property
    def cells(self) -> int:
        return sum(math.prod(field.shape) for field in self.fields)

    def only(self, numbers: Sequence[int]) -> "MemberFiles":
        return replace(self, members=[self.members[at] for at in numbers])

    def by_file(self, rows: slice) -> Iterator[tuple[Path, list[tuple[int, Member]]]]:
        """Some members, with their rows in the block that they form."""
        for path, group in groupby(enumerate(self.members[rows]), key=lambda item: item[1].path):
            yield path, list(group)

    def survey(self, team: Team, prefer_grid: bool) -> State:
        """Check every member against the first, and keep the cells that all of them have."""
        coordinates = team.on_root(self._first_coordinates)
        absent = [np.zeros(field.shape) for field in self.fields]
        with team.together():
            for path, members in self.by_file(team.split(len(self.members))[team.rank]):
                with reading(path), open_arrays(path) as arrays:
                    for field, expected, count in zip(
                        self.fields, coordinates, absent, strict=True
                    ):
                        self._compare(field, expected, arrays)
                        for _, member, values in _values(field, arrays, members):
                            count += _missing(field, member, values)
        absent = [team.sum(count) for count in absent]
        variables: list[Variable] = []
        with team.together(), reading(self.members[0].path):
            for field, given, count in zip(self.fields, coordinates, absent, strict=True):
                cells = cells_of(self._masked(field, count), field.dimensions, given)
                cells, place = place_of(field.name, cells, prefer_grid)
                # A local filter solves once for all the variables that share a place.
                shared = (other.place for other in variables if _same_points(other.place, place))
                variables.append(Variable(field.name, next(shared, place), cells, field.units))
        return State.named(variables)

    def read(self, state: State, rows: slice) -> Array:
        """Local work: the (m, n) block of some members."""
        block = np.empty((len(self.members[rows]), state.width))
        for path, members in self.by_file(rows):
            with reading(path), open_arrays(path) as arrays:
                for field, variable in zip(self.fields, state, strict=True):
                    kept = present(variable)
                    for row, _, values in _values(field, arrays, members):
                        block[row, variable.entries] = values.reshape(-1)[kept]
        return block

    def _first_coordinates(self) -> list[dict[str, Coordinate]]:
        with reading(path := self.members[0].path), open_arrays(path) as arrays:
            return [coordinates_of(arrays[f.key], arrays, f.member_axis) for f in self.fields]

    def _compare(
        self, field: Field, expected: Mapping[str, Coordinate], arrays: Mapping[str, Stored]
    ) -> None:
        stored, first = _find(field.key, arrays), self.members[0].path
        own = _field(field.name, stored, field.member_axis)
        for what in ("shape", "dimensions", "units"):
            here, there = getattr(own, what), getattr(field, what)
            if here != there:
                raise InputError(f"{field.key!r} has the {what} {here!r}, but {there!r} in {first}")
        found = coordinates_of(stored, arrays, field.member_axis)
        for role in sorted(found.keys() | expected.keys()):
            if not _same_coordinate(found.get(role), expected.get(role)):
                raise InputError(f"the {role} of {field.key!r} differs from that in {first}")

    def _masked(self, field: Field, absent: Array) -> Any:
        kept = absent == 0
        if not kept.any():
            raise InputError(f"no cell of {field.key!r} has a value in every member")
        if partly := np.count_nonzero(~kept & (absent < len(self.members))):
            warn(
                f"{partly} cell(s) of {field.key!r} are missing in only some members; "
                "they are left out for all"
            )
        return ~kept


def present(variable: Variable) -> Any:
    """Which of the flattened cells are in the state."""
    return variable.cells.entries.reshape(-1) >= 0


def _values(
    field: Field, arrays: Mapping[str, Stored], members: Sequence[tuple[int, Member]]
) -> Iterator[tuple[int, Member, Array]]:
    stored = arrays[field.key]
    encoding = Encoding(stored)
    for row, member in members:
        yield row, member, encoding.decode(stored.data[field.part(member)])


def _missing(field: Field, member: Member, values: Array) -> Any:
    whose = repr(field.key) + ("" if member.position is None else f" of member {member.position}")
    if (infinite := np.isinf(values)).any():
        raise InputError(f"{whose} is infinite at {np.argwhere(infinite)[0].tolist()}")
    if (missing := np.isnan(values)).all():
        raise InputError(f"{whose} has only missing values; ensemble.exclude leaves members out")
    return missing


def _same_coordinate(one: Coordinate | None, other: Coordinate | None) -> bool:
    if one is None or other is None or one.along != other.along:
        return False
    return np.allclose(one.values, other.values, rtol=2e-7, atol=0, equal_nan=True)


def _same_points(one: Grid | Points, other: Grid | Points) -> bool:
    if not (isinstance(one, Points) and isinstance(other, Points)):
        return False
    return one.sphere == other.sphere and np.array_equal(one.coordinates, other.coordinates)


def _find(key: str, arrays: Mapping[str, Stored]) -> Stored:
    if key not in arrays:
        raise InputError(f"it holds no numeric variable {key!r}; {suggestion(key, arrays)}")
    return arrays[key]


def _field(name: str, stored: Stored, member_axis: int | None) -> Field:
    own = [at for at in range(len(stored.shape)) if at != member_axis]
    dimensions = tuple(stored.dimensions[at] for at in own)
    shape = tuple(stored.shape[at] for at in own)
    if 0 in stored.shape:
        raise InputError(f"{stored.name!r} is empty: its shape is {stored.shape}")
    return Field(name, stored.name, member_axis, dimensions, shape, stored.text("units"))


def _member_axis(stored: Stored, dimension: str | int | None) -> int:
    if isinstance(dimension, int) and dimension < len(stored.shape):
        return dimension
    if dimension in stored.dimensions:
        return stored.dimensions.index(dimension)
    choices = ", ".join(repr(name or at) for at, name in enumerate(stored.dimensions)) or "none"
    problem = "it is the only file" if dimension is None else f"there is no dimension {dimension!r}"
    raise InputError(
        f"{problem}; ensemble.member_dimension must be the one along which {stored.name!r} "
        f"has its members (it has {choices})"
    )


def open_members(
    files: Sequence[Path],
    variables: Sequence[str] | None,
    dimension: str | int | None,
    one_each: bool,
) -> MemberFiles:
    """Local work, on the first file's header alone. With `one_each`, a file is a member."""
    with reading(path := files[0]), open_arrays(path) as arrays:
        keys = [name.strip("/") for name in variables or ()]
        names = [key.replace("/", "_") for key in keys]
        if format_of(path) == "npy":
            if len(keys) > 1:
                raise InputError(f"a .npy file holds one variable, not {len(keys)}")
            keys, names, dimension = [NPY_NAME], names or [NPY_NAME], dimension or 0
        if not keys:
            raise InputError(f"ensemble.variables must choose the state from {', '.join(arrays)}")
        if len({*names}) < len(names):
            raise InputError(f"ensemble.variables names {max(names, key=names.count)!r} twice")
        chosen = [_find(key, arrays) for key in keys]
        axes = [None if one_each else _member_axis(stored, dimension) for stored in chosen]
        fields = [_field(*parts) for parts in zip(names, chosen, axes, strict=True)]
        if one_each:
            return MemberFiles(files, [Member(file, None) for file in files], fields)
        counts = {stored.shape[axis or 0] for stored, axis in zip(chosen, axes, strict=True)}
        if len(counts) > 1:
            raise InputError(f"the variables differ in their number of members: {sorted(counts)}")
    return MemberFiles(files, _Positions(path, range(counts.pop())), fields)


@dataclass(frozen=True)
class _Positions(Sequence[Member]):
    """The members of one file, which take no memory before their number has been checked."""

    path: Path
    positions: range

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return _Positions(self.path, self.positions[at])
        return Member(self.path, self.positions[at])
