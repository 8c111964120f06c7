"""One observed variable's samples, as the columns of a long table."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.cf.coordinates import read_coordinate
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import Stored
from pardas.io.cf.flags import passing
from pardas.io.cf.times import Times
from pardas.io.observations import placing, quality
from pardas.io.observations.clock import read_times
from pardas.io.observations.layout import Block, Layout, Samples, blocks
from pardas.io.observed import Choices

Columns = dict[str, NDArray[Any]]
Shapes = Mapping[str, tuple[int, ...]]

BLOCK_CELLS = 2_000_000
# A smaller code for a missing value, such as 0 or −99, may well be a true coordinate.
_LEAST_CODE = {"lat": 91, "lon": 361, "z": 999, "y": 999, "x": 999, "index": 999}


class Sampler:
    """What was understood of a variable, and its reading block by block."""

    def __init__(
        self, arrays: Mapping[str, Stored], name: str, observed: Collection[str], choices: Choices
    ) -> None:
        self.variable = arrays[name]
        self.layout = layout = Layout(arrays, self.variable)
        self.clock = [layout.named("time_column", part) for part in choices.time_column]
        if not self.clock and (time := placing.time_of(layout, observed)):
            self.clock = [time]
        self.timed = set[str]().union(*map(layout.along, self.clock))
        self.places = placing.places_of(
            layout, self.timed, {*observed, *choices.time_column}, choices.indexes_outputs
        )
        self.errors, self.doubts = quality.chosen_errors(layout, choices, observed)
        self._kept = quality.chosen_flags(layout, choices, observed)
        self.doubts += quality.unread_flags(layout, self._kept)
        self._offset = None if choices.time_column else layout.fitting.get("sst_dtime")
        self.times: Times | None = None  # of the last block, for their calendar and zone
        left = placing.unplaced(layout, self.places.values(), self.timed)
        if left and self.places and (self.timed or layout.along(self.variable) - left):
            self.doubts.append(
                f"{name!r} varies along {min(left)!r}, which has no coordinate, so all of its "
                "values along it are taken for one time and place"
            )

    def read(
        self, whole: Block, fills: Sequence[float], shapes: Shapes, target: str, is_sparse: bool
    ) -> Iterator[Columns]:
        names = None if target else placing.column_of(self.layout, "variable")
        if names and not names.is_text:
            raise InputError(f"{names.name!r} must hold the names of variables")
        for block in blocks(whole, BLOCK_CELLS):
            samples, value = self._values(block, fills, is_sparse)
            columns = self._columns(samples, value, fills)
            if not self.places:
                columns |= self._cell_by_cell(samples, shapes, target)
            if names:
                columns["variable"] = self.layout.stored(names, samples)
            yield columns

    def _values(
        self, block: Block, fills: Sequence[float], is_sparse: bool
    ) -> tuple[Samples, Array]:
        raw = self.variable.data[(*(slice(side.start, side.stop) for side in block), ...)]
        value = Encoding(self.variable).decode(np.reshape(raw, -1))
        value[np.isin(value, fills)] = np.nan
        kept = ~np.isnan(value) if is_sparse else np.ones(len(value), bool)
        shape = tuple(map(len, block))
        if is_sparse and len(self.timed) <= 1:  # a time with no values is still a time
            sides = zip(self.variable.dimensions, block, strict=True)
            first = (slice(None if name in self.timed else int(not at.start)) for name, at in sides)
            kept.reshape(shape)[tuple(first)] = True
        indices = np.nonzero(kept.reshape(shape)) if shape else ()
        samples = tuple(index + side.start for index, side in zip(indices, block, strict=True))
        return samples, value[kept]

    def _columns(self, samples: Samples, value: Array, fills: Sequence[float]) -> Columns:
        layout, shape = self.layout, self.variable.shape
        number = np.ravel_multi_index(samples, shape) if shape else np.zeros(1, np.intp)
        columns: Columns = {"value": value, "number": number, "flagged": np.zeros(len(value), bool)}
        for role, array in self.places.items():
            if array.is_text:
                raise InputError(f"{array.name!r} must hold numbers")
            found = read_coordinate(role, replace(array, data=layout.stored(array, samples)))
            found[np.isin(found, fills) & (np.abs(found) >= _LEAST_CODE[role])] = np.nan
            columns[role] = found
        if self.errors:
            size = layout.numbers(self.errors.array, samples)
            size[np.isin(size, fills)] = np.nan
            # A negative variance stays negative, to be refused.
            root = np.copysign(np.sqrt(np.abs(size)), size)
            columns["error_std"] = root if self.errors.are_variances else size
        for array, wanted in self._kept.items():
            columns["flagged"] |= ~passing(array, layout.stored(array, samples), wanted)
        if self.clock:
            self.times, columns["has_time"] = read_times(layout, self.clock, samples)
            columns["time"] = self.times.values
        is_used = ~(np.isnan(value) | columns["flagged"])
        if shape and is_used.any():
            self.doubts += self._doubts_of(tuple(index[is_used] for index in samples))
        return columns

    def _doubts_of(self, used: Samples) -> Iterator[str]:
        places = [*self.places.values(), *self.clock]
        yield from quality.unread_flags_of_places(self.layout, places, self._kept, used)
        # Added unasked, it would turn one analysis into thousands.
        if self._offset and self.clock and (abs(self.layout.numbers(self._offset, used)) > 0).any():
            base, offset = self.clock[0].name, self._offset.name
            yield (
                f"every pixel is taken at {base!r}, though {offset!r} gives each its own time; "
                f'observations.time_column = ["{base}", "{offset}"] adds it, and "{base}" does not'
            )

    def _cell_by_cell(self, samples: Samples, shapes: Shapes, target: str) -> Columns:
        """The index of a field without coordinates, which must have the state variable's shape."""
        left = placing.unplaced(self.layout, (), self.timed)
        axes = [axis for axis, name in enumerate(self.variable.dimensions) if name in left]
        if not (shape := tuple(self.variable.shape[axis] for axis in axes)):
            return {}
        fields = [shapes.get(target, ())] if target else [side for side in shapes.values() if side]
        if [tuple(length for length in side if length != 1) for side in fields] != [shape]:
            raise InputError(
                "it has no coordinates, no index, and not the shape of the state variable"
            )
        index = np.ravel_multi_index([samples[axis] for axis in axes], shape)
        return {"index": np.asarray(index, np.float64)}

    def block(self, dimension: str, part: slice | None) -> Block:
        sides = zip(self.variable.dimensions, self.variable.shape, strict=True)
        return tuple(
            range(length)[part if part and name == dimension else slice(None)]
            for name, length in sides
        )

    @property
    def size(self) -> int:
        return math.prod(self.variable.shape)
