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
from pardas.io.results.layout import FORMAT_VERSION
from pardas.io.results.writer import RESULTS


@dataclass(frozen=True)
class StoredVariable:
    name: str
    axes: Mapping[str, Array]
    positions: Mapping[str, Array]  # coordinates that belong to no one axis
    first_cell: int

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
        self.members = len(file["member"])
        self.times = self.series("time")
        self.epoch = _epoch(file)
        names = json.loads(file.attrs["observation_names"])
        self.observation_names = {int(cell): str(name) for cell, name in names.items()}
        self.variables: list[StoredVariable] = []
        for name in json.loads(file.attrs["variables"]):
            self.variables.append(self._variable(name, sum(v.size for v in self.variables)))

    def _variable(self, name: str, first_cell: int) -> StoredVariable:
        mean = self._file[f"{name}_mean"]
        scales = [dimension[0] for dimension in list(mean.dims)[1:]]
        axes = {scale.name[1:]: scale[()] for scale in scales}
        positions = {key: self._file[key][()] for key in mean.attrs.get("coordinates", "").split()}
        return StoredVariable(
            name,
            {key.removeprefix(f"{name}_"): values for key, values in axes.items()},
            {key.removeprefix(f"{name}_"): values for key, values in positions.items()},
            first_cell,
        )

    def __contains__(self, name: str) -> bool:
        return name in self._file

    def datasets(self) -> Iterable[tuple[str, h5py.Dataset]]:
        return self._file.items()

    def series(self, name: str) -> Array:
        return self.read(name, slice(self.done))

    def read(self, name: str, *index: Any) -> Array:
        return np.asarray(self._file[name][index], dtype=np.float64)

    def width(self, name: str) -> int:
        return math.prod(self._file[name].shape[1:])

    def meanings(self, name: str) -> list[str]:
        return self._file[name].attrs["flag_meanings"].split()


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
