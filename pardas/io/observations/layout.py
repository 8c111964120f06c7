"""How the other arrays of a file line up with an observed one."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices, suggestion
from pardas.errors import InputError
from pardas.io.cf.coordinates import named_in
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import Stored

# Some cells of the observed variable: an array of indices for each of its dimensions.
Samples = tuple[Indices, ...]
Block = tuple[range, ...]


def is_link(array: Stored) -> bool:
    return bool(array.text("sample_dimension") or array.text("instance_dimension"))


def blocks(block: Block, most: int) -> Iterator[Block]:
    """In C order, with at most `most` cells each."""
    size = math.prod(map(len, block))
    if size <= most:
        yield block
        return
    axis = next(axis for axis, side in enumerate(block) if len(side) > 1)
    side = block[axis]
    step = max(1, most * len(side) // size)
    for at in range(0, len(side), step):
        yield from blocks((*block[:axis], side[at : at + step], *block[axis + 1 :]), most)


class Layout:
    def __init__(self, arrays: Mapping[str, Stored], variable: Stored) -> None:
        self.arrays, self.variable = arrays, variable
        self._lengths = dict(zip(variable.dimensions, variable.shape, strict=True))
        # In CF's ragged arrays: a dimension of stations -> that of their samples, and the link.
        self._links: dict[str, tuple[str, Stored]] = {}
        self._owners: dict[str, Indices] = {}
        for link in filter(is_link, arrays.values()):
            if link.dimensions and variable.name.startswith(link.name.rpartition("/")[0]):
                own, samples = link.dimensions[0], link.text("sample_dimension")
                self._links[own if samples else link.text("instance_dimension")] = (
                    samples or own,
                    link,
                )
        self.fitting = {name: array for name, array in arrays.items() if self._fits(array)}

    def along(self, array: Stored) -> set[str]:
        """The observed variable's dimensions along which the array may vary."""
        reached = (self._reached(name) for name, _ in self._sides(array))
        return {name for name in reached if name and self._lengths[name] != 1}

    def named(self, key: str, name: str) -> Stored:
        """The array that a key names, with or without its group."""
        if (array := self.find(name)) is None:
            advice = suggestion(name, self.arrays)
            raise InputError(f"observations.{key}: there is no variable {name!r}; {advice}")
        if array is not self.variable and array.name not in self.fitting:
            raise InputError(f"observations.{key}: {array.name!r} does not share its dimensions")
        return array

    def find(self, name: str) -> Stored | None:
        alike = [array for array in self.fitting.values() if array.short_name == name]
        return (
            named_in(self.variable, name, self.arrays)
            or self.arrays.get(f"{name}/{self.variable.short_name}")
            or (alike[0] if len(alike) == 1 else None)
        )

    def stored(self, array: Stored, samples: Samples) -> NDArray[Any]:
        """The array's number or text at each sample. Only their bounding box is read."""
        count, sides = len(samples[0]) if samples else 1, self._sides(array)
        if not count:
            return np.zeros(0, str if array.is_text else array.data.dtype)
        indices = [self._indices(name, length, samples) for name, length in sides]
        box = tuple(slice(index.min(), index.max() + 1) for index in indices)
        raw = np.asarray(array.data[(*box, ...)])
        if raw.dtype == "S1":
            if len(sides) < raw.ndim:
                raw = np.ascontiguousarray(raw).view(f"S{raw.shape[-1]}")[..., 0]
            raw = np.char.decode(raw, errors="replace")
        if array.is_text:
            raw = np.asarray(np.char.strip(raw.astype(str)))
        chosen = raw[tuple(index - side.start for index, side in zip(indices, box, strict=True))]
        return np.broadcast_to(chosen, (count,))

    def numbers(self, array: Stored, samples: Samples) -> Array:
        """Unpacked, with NaN where they are missing."""
        if array.is_text:
            raise InputError(f"{array.name!r} must hold numbers")
        return Encoding(array).decode(self.stored(array, samples))

    def _sides(self, array: Stored) -> list[tuple[str, int]]:
        """Without the dimension along which the characters of a text lie."""
        sides = list(zip(array.dimensions, array.shape, strict=True))
        is_spelt = array.data.dtype == "S1" and sides and not self._reached(sides[-1][0])
        return sides[:-1] if is_spelt else sides

    def _reached(self, dimension: str) -> str | None:
        """Samples may belong to profiles, and those to stations."""
        for _ in range(len(self._links)):
            if dimension not in self._lengths and dimension in self._links:
                dimension = self._links[dimension][0]
        return dimension if dimension in self._lengths else None

    def _fits(self, array: Stored) -> bool:
        return array is not self.variable and all(
            length == self._lengths[name]
            if name in self._lengths
            else length == 1 or self._reached(name)
            for name, length in self._sides(array)
        )

    def _indices(self, dimension: str, length: int, samples: Samples) -> Indices:
        if dimension in self._lengths:
            return samples[self.variable.dimensions.index(dimension)]
        if length == 1:
            return np.zeros(1, np.intp)
        if dimension not in self._owners:
            self._owners[dimension] = self._owner_of_each(dimension, length)
        owners = self._owners[dimension]
        return owners[self._indices(self._links[dimension][0], len(owners), samples)]

    def _owner_of_each(self, dimension: str, count: int) -> Indices:
        samples, link = self._links[dimension]
        values = Encoding(link).decode(link.data[...])
        lengths = {
            array.shape[array.dimensions.index(samples)]
            for array in self.arrays.values()
            if samples in array.dimensions
        }
        if link.dimensions[0] == samples:
            if ((values >= 0) & (values < count)).all():
                return values.astype(np.intp)
        # A station that is yet to be written has no samples.
        elif not (values < 0).any() and np.nansum(values) in lengths:
            return np.repeat(np.arange(count), np.nan_to_num(values).astype(np.intp))
        raise InputError(f"{link.name!r} does not give each sample a station")
