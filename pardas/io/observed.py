"""Observations as every kind of file is read into them, and the keys that guide the reading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.errors import InputError
from pardas.io.cf.times import Times
from pardas.state.cells import Measure


@dataclass(frozen=True)
class Choices:
    """The keys of [observations] that say which column or variable is what."""

    time_column: Sequence[str] = ()  # one name, or the parts of a date from coarse to fine
    value_column: str | None = None
    error_from: str | bool | None = None  # False ignores the file's errors
    keep: Mapping[str, Sequence[str | float]] = field(default_factory=dict)
    # Whether start_time is a number, so that times which look like dates are meant as numbers.
    times_are_numbers: bool = False
    # Whether an index chooses among a function's outputs, so that it goes with coordinates.
    indexes_outputs: bool = False


@dataclass(frozen=True)
class Quantity:
    """One observed column or variable of a file."""

    name: str  # in the file
    variable: str = ""  # the state's that it observes; "" where the file does not say
    units: str = ""
    error_name: str = ""  # the column or variable that its errors came from
    error_units: str = ""  # of the standard deviations; "" is the values' own


@dataclass(frozen=True, eq=False)
class ObservationTable:
    """R values in the file's order and units. Nothing here depends on the run's start."""

    path: Path
    times: Times | None  # None if the file has no time
    value: Array  # NaN where missing, so that a time with no values is still there
    line: Indices  # the line of the file, from 1
    quantities: Sequence[Quantity]
    quantity: Indices  # into `quantities`
    index: Array | Indices | None = None  # the cell observed, unless coordinates say; NaN if empty
    # Cell -> column name, for a wide table only. Its rows come line by line, by `quantities`.
    names: Mapping[int, str] = field(default_factory=dict)
    coordinates: Mapping[str, Array] = field(default_factory=dict)  # by "lat", "lon", "z", "y", "x"
    measures: Mapping[str, Measure] = field(default_factory=dict)  # of the coordinates
    error_std: Array | None = None  # NaN where the file gives none; the roots of its variances
    flagged: NDArray[np.bool_] | None = None  # True where `keep` refuses the row
    time_name: str = ""  # the columns or the variable that the times came from
    doubts: Sequence[str] = ()  # what is legal but probably unmeant, for warnings
    unit: str = "line"  # what `line` counts
    notes: Sequence[tuple[str, str]] = ()  # by topic, what the reader made of the file

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, {self.unit} {self.line[row]}: {cause}")
