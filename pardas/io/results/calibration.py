"""A calibration's results.h5. Each step writes it anew, and replaces the last one's at once."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.io.durable import partial
from pardas.io.hdf5 import (
    Piece,
    drafted,
    open_alone,
    open_stored,
    require_space,
    reserve,
    shifted,
    write_pieces,
    writing,
)
from pardas.io.results.cells import VariableCells
from pardas.io.results.layout import FORMAT_VERSION, ResultsLayout
from pardas.io.results.writer import RESULTS
from pardas.parallel.partition import chunk_length, spans
from pardas.parallel.shares import Shares
from pardas.state.description import Variable

METHOD = "es-mda"
# A dataset's dimensions, and its values, which every rank has.
Column = tuple[tuple[str, ...], np.ndarray]
_ADVICE = "name the folder of a calibration's results"
_OWN_AXES = ("step", "prior_member", "failure", "axis")


@dataclass(frozen=True)
class CalibrationLayout(ResultsLayout):
    """Its `fields` have no time. Outputs have only an outlook."""

    survivors: Indices = field(default_factory=lambda: np.arange(0))
    columns: Mapping[str, Column] = field(default_factory=dict)

    @property
    def fitted(self) -> list[Variable]:
        return [part for part in self.variables if part.role != "output"]

    def datasets(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        for part in self.variables:
            axes, is_fitted = tuple(self._axes(part)), part.role != "output"
            for name, leading in (*self._statistics(), ("members", ("member",))):
                if is_fitted or "lead" in leading:
                    yield f"{part.name}_{name}", (*leading, *axes)

    def _statistics(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        yield from ((name, ()) for name in self.fields)
        yield from (pair for pair in super()._statistics() if "lead" in pair[1])

    def _coordinates(self) -> dict[str, np.ndarray]:
        coordinates = super()._coordinates() | {"member": self.survivors}
        for axes, values in self.columns.values():
            for axis, length in zip(axes, values.shape, strict=True):
                coordinates.setdefault(axis, np.arange(length))
        return coordinates

    def _axes(self, variable: Variable) -> dict[str, np.ndarray]:
        own = super()._axes(variable)
        return {name + "_" * (name in _OWN_AXES): values for name, values in own.items()}

    def create(self, file: h5py.File) -> None:
        super().create(file)
        file.attrs["variables"] = json.dumps([part.name for part in self.fitted])
        file.attrs.modify("cycles_done", len(self.times))
        for name, axes in self.datasets():
            if "lead" not in axes:  # the rest is whole before the file is published
                file[name].attrs.pop("unwritten", None)
        for name, (axes, values) in self.columns.items():
            kind = h5py.string_dtype() if values.dtype == object else values.dtype
            if values.dtype == object:  # a program's last words may hold anything
                values = np.array([_storable(text) for text in values], object)
            dataset = file.create_dataset(name, data=values, dtype=kind)
            for dimension, axis in zip(dataset.dims, axes, strict=True):
                dimension.attach_scale(file[axis])
        for key in file["time"].attrs.keys() & {"units", "calendar"}:
            file["observation_time"].attrs[key] = file["time"].attrs[key]


def _storable(text: str) -> str:
    return text.replace("\0", " ").encode(errors="replace").decode()


class CalibrationWriter:
    """Every method is collective. A rank gives its `shares` of the statistics."""

    def __init__(
        self, folder: Path, layout: CalibrationLayout, shares: Shares, is_shared: bool
    ) -> None:
        self.layout, self._path, self._is_shared = layout, folder / RESULTS, is_shared
        self._shares, self._team = shares, shares.team

    def write(self, statistics: Mapping[str, Array], members: Ensemble) -> None:
        path, draft, team, parts = self._path, partial(self._path), self._team, self.layout.fitted

        def lay_out() -> None:
            with writing(path):
                require_space(path, self.layout.bytes)
                with open_alone(draft, "w") as file:
                    self.layout.create(file)
                reserve(draft)

        def pieces() -> Iterator[Piece]:
            for (name, place), values in self._own(parts, statistics, 0):
                yield (name, place[1:]), values[0]
            whole = slice(0, members.width)
            yield from _pieces(parts, "members", members.local, members.rows.start, whole)

        with drafted(path, team, self._is_shared):
            team.on_root(lay_out)
            names = _names(parts, [*statistics, "members"])
            write_pieces(draft, names, pieces(), team, self._is_shared)

    def write_outlook(self, lead: int, statistics: Mapping[str, Array]) -> None:
        named = {f"outlook_{name}": values for name, values in statistics.items()}
        parts, team = self.layout.variables, self._team
        own = self._own(parts, named, lead)
        write_pieces(self._path, _names(parts, [*named]), own, team, self._is_shared)
        with team.together(), writing(self._path):
            if team.rank == 0:
                with open_alone(self._path, "r+") as file:
                    file.attrs.modify("leads_done", lead + 1)

    def _own(
        self, parts: Sequence[Variable], statistics: Mapping[str, Array], row: int
    ) -> Iterator[Piece]:
        if self._shares.is_split or self._team.rank == 0:
            for suffix, values in statistics.items():
                yield from _pieces(parts, suffix, values[None], row, self._shares.entries)


def _names(parts: Sequence[Variable], suffixes: Sequence[str]) -> list[str]:
    return [f"{part.name}_{suffix}" for suffix in suffixes for part in parts]


def _pieces(
    parts: Sequence[Variable], suffix: str, rows: Array, first: int, owned: slice
) -> Iterator[Piece]:
    for part in parts:
        for place, values in VariableCells(part).pieces(rows, owned):
            yield (f"{part.name}_{suffix}", (shifted(place[0], first), *place[1:])), values


@dataclass(frozen=True)
class StoredPosterior:
    members: int
    start: str
    shapes: Mapping[str, tuple[int, ...]]
    parameters: list[str]
    origins: list[str]  # the members' files, if the model kept state from them


def start_label(epoch: Any, start_time: float) -> str:
    return repr(float(start_time)) if epoch is None else str(epoch.isoformat(" "))


def survey_posterior(path: Path) -> StoredPosterior:
    """Local work."""
    with open_stored(path, FORMAT_VERSION, _ADVICE) as file:
        if file.attrs.get("method") != METHOD:
            raise InputError(f"{path} holds the results of a run; {_ADVICE}")
        if (done := file.attrs["steps_done"]) < (steps := file.attrs["steps"]):
            raise InputError(f"{path} has {done} of {steps} steps; finish it with --resume")
        found = {name: file[f"{name}_members"] for name in json.loads(file.attrs["variables"])}
        return StoredPosterior(
            len(file["member"]),
            str(file.attrs["start"]),
            {name: dataset.shape[1:] for name, dataset in found.items()},
            [name for name, dataset in found.items() if dataset.attrs["role"] == "parameter"],
            json.loads(file.attrs.get("origins", "[]")),
        )


def read_posterior(path: Path, parts: Sequence[Variable], rows: slice, block: Array) -> None:
    """Local work. These rows of the stored members, into `block`."""
    with open_stored(path, FORMAT_VERSION, _ADVICE) as file:
        for part in parts:
            dataset, masked = file[f"{part.name}_members"], part.cells.masked
            for own in spans(len(block), chunk_length(part.place.size)):
                values = dataset[shifted(own, rows.start)]
                values = values.reshape(len(values), -1) if masked is None else values[:, ~masked]
                if np.isnan(values).any():
                    raise InputError(f"{path} has no values for some cells of {part.name}")
                block[own, part.entries] = values
