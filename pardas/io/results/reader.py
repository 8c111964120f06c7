"""Reading results.h5, of which only the finished cycles count."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.cf.times import REAL, decode_times
from pardas.io.hdf5 import open_stored
from pardas.io.results.layout import FORMAT_VERSION, NUMBERED
from pardas.io.results.writer import RESULTS
from pardas.state.cells import Measure


@dataclass(frozen=True)
class Meaning:
    """Of a quantity's values."""

    units: str = ""
    limits: tuple[float, float] = (-math.inf, math.inf)
    period: float | None = None

    def difference(self, one: Any, other: Any) -> Array:
        """Of angles, the short way round."""
        gap = np.asarray(one - other)
        return gap - self.period * np.rint(gap / self.period) if self.period else gap

    def wrapped(self, values: Any) -> Array:
        low = self.limits[0] if math.isfinite(self.limits[0]) else 0.0
        return low + (values - low) % self.period if self.period else values


@dataclass(frozen=True)
class Observable:
    """A variable of the run, whether or not its fields are stored."""

    name: str
    cells: range  # as `observation_index` counts them
    meaning: Meaning


@dataclass(frozen=True)
class StoredVariable:
    name: str
    axes: Mapping[str, Array]
    positions: Mapping[str, Array]  # coordinates that belong to no one axis
    first_cell: int
    meaning: Meaning
    is_parameter: bool
    vertical: Measure  # of the coordinate "z", as far as the file says

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class StoredResults:
    def __init__(self, file: h5py.File) -> None:
        self._file, self.attributes = file, dict(file.attrs)
        self.done, self.planned = int(file.attrs["cycles_done"]), len(file["time"])
        self.is_calibration = "method" in file.attrs  # its fields have no time
        self.members = len(file["member"])
        self.times = self.series("time")
        self.epoch = _epoch(file)
        names = json.loads(file.attrs["observation_names"])
        self.observation_names = {int(cell): str(name) for cell, name in names.items()}
        self._told = json.loads(file.attrs.get("observables", "{}"))
        self.variables: list[StoredVariable] = []
        for name in json.loads(file.attrs["variables"]):
            self.variables.append(self._variable(name, sum(v.size for v in self.variables)))

    def _variable(self, name: str, first_cell: int) -> StoredVariable:
        mean = self._file[f"{name}_mean"]
        scales = [dimension[0] for dimension in list(mean.dims)[not self.is_calibration :]]
        axes = {scale.name[1:]: scale[()] for scale in scales}
        positions = {key: self._file[key][()] for key in mean.attrs.get("coordinates", "").split()}
        told = {one.name: one.meaning for one in self._told_variables()}
        low, high = mean.attrs.get("limits", Meaning().limits)
        own = Meaning(mean.attrs.get("units", ""), (low, high), mean.attrs.get("period"))
        return StoredVariable(
            name,
            {key.removeprefix(f"{name}_"): values for key, values in axes.items()},
            {key.removeprefix(f"{name}_"): values for key, values in positions.items()},
            first_cell,
            told.get(name, own),
            # Before roles were stored, only parameters had no axes.
            mean.attrs.get("role", "state" if axes else "parameter") == "parameter",
            self._vertical([key for key in (*axes, *positions) if key in ("z", f"{name}_z")]),
        )

    def _vertical(self, names: list[str]) -> Measure:
        told = self._file[names[0]].attrs if names else {}
        units = told.get("units", "")
        return Measure(
            told.get("long_name", ""), units, told.get("positive", ""), units == NUMBERED
        )

    def _told_variables(self) -> Iterator[Observable]:
        first = 0
        for one in self._told.get("variables", ()):
            low, high = one["limits"]
            limits = (-math.inf if low is None else low, math.inf if high is None else high)
            meaning = Meaning(one["units"], limits, one["period"])
            yield Observable(one["name"], range(first, first + one["size"]), meaning)
            first += one["size"]

    @property
    def observables(self) -> list[Observable]:
        return list(self._told_variables()) or [
            Observable(one.name, range(one.first_cell, one.first_cell + one.size), one.meaning)
            for one in self.variables
        ]

    def columns(self, source: int) -> Mapping[int, str]:
        """What a source's table calls each index that it observes."""
        if not self._told:
            return self.observation_names
        return {int(at): name for at, name in self._told["columns"].get(str(source), {}).items()}

    def __contains__(self, name: str) -> bool:
        return name in self._file

    def datasets(self) -> Iterable[tuple[str, h5py.Dataset]]:
        return self._file.items()

    def series(self, name: str) -> Array:
        return self.read(name, slice(self.done))

    def read(self, name: str, *index: Any) -> Array:
        stored = self._file[name]
        return np.asarray(read_written(stored, index, self.written(stored)), dtype=np.float64)

    def texts(self, name: str) -> np.ndarray:
        return np.asarray(self._file[name].asstr()[()])

    def written(self, stored: h5py.Dataset) -> int | None:
        """How many of a dataset's rows count, if the others do not hold NaN."""
        if "unwritten" not in stored.attrs and "counted_by" not in stored.attrs:
            return None
        axis = stored.dims[0][0].name[1:]
        if axis == "member":
            return self.members * bool(np.isfinite(self._file["weights"][()]).all())
        if axis == "lead":
            return int(self.attributes["leads_done"])
        done = min(self.done, self.attributes[stored.attrs.get("counted_by", "cycles_done")])
        return int(np.sum(self._file[axis][()] <= self.times[done - 1])) if done else 0

    def width(self, name: str) -> int:
        return math.prod(self._file[name].shape[1:])

    def meanings(self, name: str) -> list[str]:
        return self._file[name].attrs["flag_meanings"].split()


def read_written(stored: h5py.Dataset, index: tuple[Any, ...], rows: int | None) -> Any:
    """`stored[index]`, with NaN in place of all but the first `rows` rows."""
    values = np.asarray(stored[index])
    if rows is not None:
        values[np.arange(len(stored))[index[:1]] >= rows] = np.nan
    return values


@contextmanager
def stored_results(path: Path) -> Iterator[StoredResults]:
    with open_stored(path, FORMAT_VERSION, "name the folder of a run's results") as file:
        yield StoredResults(file)


def stored_epoch(folder: Path) -> Any:
    """The date of time 0 in a folder's results. None without one, or if they cannot be read."""
    with suppress(InputError), stored_results(folder / RESULTS) as results:
        return results.epoch
    return None


def _epoch(file: h5py.File) -> Any:
    attributes = file["time"].attrs
    if "units" not in attributes:
        return None
    return decode_times(np.zeros(1), attributes["units"], attributes.get("calendar", REAL)).moment()
