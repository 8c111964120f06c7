"""Reading members, each on the rank that owns it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from pardas.arrays import Array, suggestion
from pardas.errors import InputError
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import NPY_NAME, Stored, format_of, open_arrays, reading
from pardas.io.members.fields import Cut, Field, Member, find
from pardas.io.members.records import Record, record_axis, record_of, times_of
from pardas.state.description import State, Variable


class Options(NamedTuple):
    """What the files do not say themselves: the keys of these names in [ensemble]."""

    mesh: Path | None = None
    mask: str | bool | Mapping[str, str | bool] | None = None
    missing_values: tuple[float, ...] | None = None
    record: Record = None

    def mask_of(self, field: Field) -> str | bool | None:
        if isinstance(self.mask, Mapping):
            return self.mask.get(field.key, self.mask.get(field.name))
        return self.mask


@dataclass(frozen=True)
class MemberFiles:
    files: Sequence[Path]  # all that were found, whether or not their members take part
    members: Sequence[Member]
    fields: Sequence[Field]
    options: Options

    @property
    def cells(self) -> int:
        return sum(math.prod(field.shape) for field in self.fields)

    def only(self, numbers: Sequence[int]) -> "MemberFiles":
        return replace(self, members=[self.members[at] for at in numbers])

    def by_file(self, rows: slice) -> Iterator[tuple[Path, list[tuple[int, Member]]]]:
        """Some members, with their rows in the block that they form."""
        for path, group in groupby(enumerate(self.members[rows]), key=lambda item: item[1].path):
            yield path, list(group)

    def opened(
        self, path: Path, members: int, mode: Literal["r", "r+"] = "r"
    ) -> AbstractContextManager[dict[str, Stored]]:
        """A file in which this many members will be visited.

        A chunk that several share is kept in memory, or it would be decompressed for each of them.
        That may take half as much as they do in float64.
        """
        affordable = [
            field.shared_bytes
            for field in self.fields
            if field.shared_bytes <= 4 * members * math.prod(field.shape)
        ]
        return open_arrays(path, mode, cache_bytes=max(affordable, default=0))

    def record(self, field: Field, arrays: Mapping[str, Stored]) -> int:
        return record_of(field, arrays, self.options.record)

    def cut(self, field: Field, member: Member, arrays: Mapping[str, Stored]) -> Cut:
        fixed = {field.member_axis: member.position, field.record_axis: self.record(field, arrays)}
        return Cut(arrays[field.key], {a: n or 0 for a, n in fixed.items() if a is not None})

    def read(self, state: State, rows: slice) -> Array:
        """Local work: the (m, n) block of some members."""
        block = np.empty((len(self.members[rows]), state.width))
        in_state = [present(variable) for variable in state]
        for path, members in self.by_file(rows):
            with reading(path), self.opened(path, len(members)) as arrays:
                for field, variable, kept in zip(self.fields, state, in_state, strict=True):
                    stored = arrays[field.key]
                    encoding = Encoding(stored)
                    for row, member in members:
                        raw = stored.data[self.cut(field, member, arrays).index]
                        encoding.decode(np.ravel(raw)[kept], out=block[row, variable.entries])
        return block


def present(variable: Variable) -> Any:
    """Which of the flattened cells are in the state, as an index that copies only if it must."""
    masked = variable.cells.masked
    return slice(None) if masked is None else ~masked.reshape(-1)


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
    options: Options,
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
        chosen = [find(key, arrays) for key in keys]
        axes = [None if one_each else _member_axis(stored, dimension) for stored in chosen]
        records = [
            None if options.record == "all" else record_axis(stored, arrays, axis)
            for stored, axis in zip(chosen, axes, strict=True)
        ]
        fields = [Field.of(*parts) for parts in zip(names, chosen, axes, records, strict=True)]
        if options.record not in (None, "all", 0, -1) and not any(
            field.record_axis is not None or times_of(field, arrays) for field in fields
        ):
            raise InputError(f"ensemble.record is {options.record}, but {keys[0]!r} has no records")
        for name in options.mask if isinstance(options.mask, Mapping) else ():
            if name not in (*keys, *names):
                advice = suggestion(name, names)
                raise InputError(f"ensemble.mask has {name!r}, which is not in the state; {advice}")
        if one_each:
            return MemberFiles(files, [Member(file, None) for file in files], fields, options)
        counts = {stored.shape[axis or 0] for stored, axis in zip(chosen, axes, strict=True)}
        if len(counts) > 1:
            raise InputError(f"the variables differ in their number of members: {sorted(counts)}")
    return MemberFiles(files, _Positions(path, range(counts.pop())), fields, options)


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
