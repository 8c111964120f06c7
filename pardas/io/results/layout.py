"""The datasets and dimensions of a results file.

HDF5 survives a kill only if its structure does not change. So the whole file is laid out before the
run, which afterwards writes nothing but values in place. Large datasets of states are not filled
first, as that would write the file twice: until their turn they hold zeros, which the reader hides.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.cf.times import REAL
from pardas.io.hdf5 import allocate
from pardas.state.description import Variable
from pardas.version import __version__

FORMAT_VERSION = 1
TIMES = ("time", "snapshot", "field_time")
MOST_FILLED_VALUES = 2**17
SMOOTHED = ("smoothed_mean", "smoothed_spread")
SMOOTHED_RMSE, SMOOTHED_DONE = "smoothed_rmse", "smoothed_done"
NUMBERED = "level"  # the units of a vertical coordinate that is no length or pressure
UNWRITTEN = (
    "Rows that are not written yet hold 0. Those along time count up to cycles_done, and those "
    "along lead up to leads_done; members count once their weights are not NaN. A "
    "dataset with counted_by counts up to that attribute instead."
)


@dataclass(frozen=True)
class ResultsLayout:
    variables: Sequence[Variable]  # those that are stored
    times: Array
    epoch: Any  # a datetime, a date of cftime's, or None
    members: int
    snapshot_times: Array
    fields: Sequence[str]  # one (time, *shape) dataset each, per variable
    scalars: Sequence[str]  # one (time,) dataset each
    observed: Sequence[str]  # one (time, observation) dataset each
    observations: int
    attributes: Mapping[str, str | int]
    meanings: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of scalars that are codes
    field_times: Array | None = None  # those that have fields, unless all do
    quantiles: Array = field(default_factory=lambda: np.empty(0))
    leads: Array = field(default_factory=lambda: np.empty(0))
    is_smoothed: bool = False

    def __post_init__(self) -> None:
        names = [name for name, _ in self.datasets()]
        for variable in self.variables:
            if not re.fullmatch(r"\w[^/\x00-\x1f]*", variable.name):
                raise InputError(f"{variable.name!r} cannot name a variable in the results file")
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"two variables' names both lead to the dataset {name!r}")

    @property
    def bytes(self) -> int:
        lengths = {name: len(values) for name, values in self._coordinates().items()}
        return 8 * sum(math.prod(lengths[name] for name in axes) for _, axes in self.datasets())

    def fits(self, file: h5py.File) -> bool:
        """Whether `create` would lay this very file out again."""
        return (
            file.attrs["experiment"] == self.attributes["experiment"]
            and all(name in file for name, _ in self.datasets())
            and all(np.array_equal(file[name], at) for name, at in self._coordinates().items())
        )

    def create(self, file: h5py.File) -> None:
        file.attrs.update(self.attributes)
        file.attrs["variables"] = json.dumps([variable.name for variable in self.variables])
        file.attrs.update(format_version=FORMAT_VERSION, pardas_version=__version__, cycles_done=0)
        if len(self.leads):
            file.attrs["leads_done"] = 0
        always_filled = {*self.scalars, *self.observed, "weights", "snapshot_weights"}
        always_filled.add(SMOOTHED_RMSE)
        for name, values in self._coordinates().items():
            # Tracking lifts the 64 KiB limit on the attribute that lists a scale's datasets.
            file.create_dataset(name, data=values, track_order=True).make_scale(name)
            if self.epoch is not None and name in TIMES:
                file[name].attrs["units"] = f"days since {self.epoch.isoformat(' ')}"
                file[name].attrs["calendar"] = getattr(self.epoch, "calendar", REAL)
        for name, axes in self.datasets():
            shape = tuple(len(file[axis]) for axis in axes)
            is_filled = name in always_filled or math.prod(shape) <= MOST_FILLED_VALUES
            dataset = allocate(file, name, shape, is_filled)
            if not is_filled:
                dataset.attrs["unwritten"] = UNWRITTEN
            for dimension, axis in zip(dataset.dims, axes, strict=True):
                dimension.attach_scale(file[axis])
        if self.is_smoothed:
            file.attrs[SMOOTHED_DONE] = 0
        for name in self.smoothed_fields():
            file[name].attrs["counted_by"] = SMOOTHED_DONE
        for name, words in self.meanings.items():
            codes = np.arange(len(words), dtype=np.float64)
            file[name].attrs.update(flag_values=codes, flag_meanings=" ".join(words))
        for variable in self.variables:
            self._store_positions(file, variable)
            self._store_vertical(file, variable)
            self._store_meaning(file, variable)

    def smoothed_fields(self) -> list[str]:
        names = SMOOTHED if self.is_smoothed else ()
        return [f"{part.name}_{name}" for part in self.variables for name in names]

    def datasets(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Each dataset's name and dimensions."""
        yield from ((name, ("time",)) for name in self.scalars)
        yield from ((name, ("time", "observation")) for name in self.observed)
        if self.is_smoothed and "rmse" in self.scalars:
            yield SMOOTHED_RMSE, ("time",)
        yield "weights", ("member",)
        if len(self.snapshot_times):
            yield "snapshot_weights", ("snapshot", "member")
        for variable in self.variables:
            axes = tuple(self._axes(variable))
            for name, leading in self._statistics():
                yield f"{variable.name}_{name}", (*leading, *axes)
            yield f"{variable.name}_members", ("member", *axes)
            if len(self.snapshot_times):
                yield f"{variable.name}_snapshots", ("snapshot", "member", *axes)

    def _statistics(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """What is stored of each variable, and the dimensions that come before its own."""
        time = "time" if self.field_times is None else "field_time"
        yield from ((name, (time,)) for name in self.fields)
        if self.is_smoothed:
            yield from ((name, (time,)) for name in SMOOTHED)
        if len(self.quantiles):
            yield "quantiles", (time, "quantile")
        if len(self.leads):
            yield from ((f"outlook_{name}", ("lead",)) for name in ("mean", "spread"))
        if len(self.leads) and len(self.quantiles):
            yield "outlook_quantiles", ("lead", "quantile")

    def _coordinates(self) -> dict[str, np.ndarray]:
        coordinates: dict[str, np.ndarray] = {"time": self.times, "member": np.arange(self.members)}
        coordinates["observation"] = np.arange(self.observations)
        if len(self.snapshot_times):
            coordinates["snapshot"] = self.snapshot_times
        optional = {"field_time": self.field_times, "quantile": self.quantiles, "lead": self.leads}
        coordinates |= {name: at for name, at in optional.items() if at is not None and len(at)}
        for variable in self.variables:
            coordinates |= self._axes(variable)
        return coordinates

    def _prefix(self, variable: Variable) -> str:
        """Variables on the first one's cells share its dimensions; the others name their own."""
        return "" if variable.cells.lies_like(self.variables[0].cells) else f"{variable.name}_"

    def _axes(self, variable: Variable) -> dict[str, np.ndarray]:
        prefix = self._prefix(variable)
        own = {name: prefix + name for name in variable.cells.axes}
        # A member file's axis may bear a name that this file uses for something else.
        taken = {*TIMES, "member", "observation", "quantile", "lead", *self.scalars, "weights"}
        return {
            own[name] + "_" * (own[name] in taken): at for name, at in variable.cells.axes.items()
        }

    def _store_meaning(self, file: h5py.File, variable: Variable) -> None:
        """Not `valid_min` and `valid_max`, by which readers would mask a spread."""
        told = {"units": variable.units, "role": variable.role, "period": variable.period}
        for suffix in (*dict(self._statistics()), "members", "snapshots"):
            if (name := f"{variable.name}_{suffix}") in file:
                file[name].attrs.update({key: value for key, value in told.items() if value})
        if variable.is_bounded and f"{variable.name}_mean" in file:
            file[f"{variable.name}_mean"].attrs["limits"] = variable.bounds

    def _store_vertical(self, file: h5py.File, variable: Variable) -> None:
        cells = variable.cells
        if (measure := cells.measures.get("z")) and "z" in (*cells.axes, *cells.positions):
            units = NUMBERED if measure.counts_levels else measure.units
            told = {"long_name": measure.name, "units": units, "positive": measure.positive}
            file[self._prefix(variable) + "z"].attrs.update({k: v for k, v in told.items() if v})

    def _store_positions(self, file: h5py.File, variable: Variable) -> None:
        prefix, axes = self._prefix(variable), tuple(self._axes(variable))
        for name, values in variable.cells.positions.items():
            if prefix + name not in file:
                dataset = file.create_dataset(prefix + name, data=values)
                for dimension, axis in zip(dataset.dims, axes, strict=True):
                    dimension.attach_scale(file[axis])
        # The CF attribute by which xarray takes the positions for coordinates.
        for name, own in self.datasets():
            if variable.cells.positions and own[-len(axes) :] == axes:
                file[name].attrs["coordinates"] = " ".join(
                    prefix + p for p in variable.cells.positions
                )
