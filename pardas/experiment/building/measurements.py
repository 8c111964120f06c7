"""An experiment's observations, read from a table or a netCDF file."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Protocol

import numpy as np

from pardas.arrays import Array, Indices
from pardas.errors import warn
from pardas.experiment.building.initial import one_each
from pardas.experiment.building.instrument import Instrument
from pardas.experiment.building.placement import Placement, place
from pardas.experiment.settings.schema import ObservationsTable, Settings
from pardas.experiment.settings.source import Source
from pardas.io.observations import is_netcdf, read_netcdf
from pardas.io.tables import ObservationTable, TableOptions, read_table
from pardas.io.tables.times import Start
from pardas.observations.observations import Observations
from pardas.parallel.team import Team
from pardas.state.description import State

_TEXT_KEYS = {"columns", "encoding", "delimiter", "decimal", "date_format"}


class Measurements(Protocol):
    times: Array
    start_time: float
    epoch: datetime | None  # the date of time 0, if times count days
    truth: Array | None  # a twin's state at the time that `stream` yielded last
    most: int  # no time has more observations than this
    outside: Indices  # for each time, how many were dropped as outside the domain
    masked: Indices  # and how many as on masked cells
    names: Mapping[int, str]  # what the table calls the state entries that it observes

    def stream(self, done: int = 0) -> Iterator[tuple[float, Observations]]:
        """Each time after the first `done`, with its observations."""


@dataclass
class TableMeasurements:
    times: Array
    start_time: float
    epoch: datetime | None
    bounds: Indices  # the rows of time t are kept[bounds[t] : bounds[t + 1]]
    kept: Indices  # the table's rows that are neither outside nor masked
    values: Array
    error_std: Array
    placement: Placement
    instrument: Instrument
    most: int
    outside: Indices
    masked: Indices
    names: Mapping[int, str]
    truth: Array | None = None

    def stream(self, done: int = 0) -> Iterator[tuple[float, Observations]]:
        placement = self.placement
        for index in range(done, len(self.times)):
            rows = self.kept[self.bounds[index] : self.bounds[index + 1]]
            chosen, coordinates = placement.entries[rows], None
            if (chosen < 0).any():
                chosen = placement.matrix[rows]
                coordinates = None if placement.coordinates is None else placement.coordinates[rows]
            data = self.values[rows], chosen, self.error_std[rows], coordinates
            yield float(self.times[index]), self.instrument.observations(*data)


def read_measurements(
    source: Source,
    settings: Settings,
    instrument: Instrument,
    state: State,
    team: Team,
    one_time: bool = False,
) -> TableMeasurements:
    """With `one_time`, all rows form one analysis at `start_time`."""
    table = _shared(team, lambda: _read(source, settings, state, one_time))
    with team.together():
        placement = place(table, state, instrument)
        error_std = _error_std(source, settings.observations, table)
    times, starts = np.unique(table.time, return_index=True)
    kept = np.flatnonzero(~(placement.outside | placement.masked))
    bounds = np.append(np.searchsorted(kept, starts), len(kept))
    outside, masked = (
        np.add.reduceat(flags, starts, dtype=np.intp)
        for flags in (placement.outside, placement.masked)
    )
    if np.isnan(table.value[kept]).all():
        warn(
            f"{table.path} has no usable observation: {len(kept)} missing, "
            f"{outside.sum()} outside the domain, {masked.sum()} on masked cells"
        )
    return TableMeasurements(
        times,
        table.start_time,
        table.epoch,
        bounds,
        kept,
        table.value,
        error_std,
        placement,
        instrument,
        int(np.diff(bounds).max()),
        outside,
        masked,
        table.names if instrument.is_function else _by_entry(table.names, state),
    )


def _read(source: Source, settings: Settings, state: State, one_time: bool) -> ObservationTable:
    given, start = settings.observations, settings.ensemble.start_time
    if given.file is None:
        raise source.error("observations.file", "required, unless there is a [twin] table")
    path = source.path("observations.file", given.file)
    with source.at("observations"):
        options = TableOptions(**given.model_dump(include={f.name for f in fields(TableOptions)}))
    if is_netcdf(path):
        for key in sorted(given.model_fields_set & _TEXT_KEYS):
            raise source.error(f"observations.{key}", f"is for text tables; {path.name} is netCDF")
        shapes = {part.name: part.cells.shape for part in state}
        return read_netcdf(path, given.variables, shapes, Start(start, one_time), options)
    if given.variables is not None:
        raise source.error("observations.variables", f"is for netCDF files; {path.name} is not one")
    return read_table(
        path, columns=given.columns, start_time=start, options=options, one_time=one_time
    )


def _shared(team: Team, read: Callable[[], ObservationTable]) -> ObservationTable:
    """Rank 0's table on every rank. Its arrays travel in pieces, outside the pickle."""
    buffers: list[pickle.PickleBuffer] = []

    def outline() -> tuple[bytes, list[int]]:
        pickled = pickle.dumps(read(), protocol=5, buffer_callback=buffers.append)
        return pickled, [buffer.raw().nbytes for buffer in buffers]

    pickled, sizes = team.on_root(outline)
    pieces: list[Any] = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
    pieces = pieces or [np.empty(size, np.uint8) for size in sizes]
    for piece in pieces:
        team.broadcast(piece, 0)
    table: ObservationTable = pickle.loads(pickled, buffers=pieces)
    return table


def _error_std(source: Source, given: ObservationsTable, table: ObservationTable) -> Array:
    key, count = "observations.error_std", len(table.value)
    if given.error_std is None and table.error_std is None:
        raise source.error(key, f"this key is required, as {table.path.name} gives no errors")
    if table.names:
        with source.at(key):
            columns = len(given.columns or table.names)
            by_column = one_each(given.error_std, columns, "observed columns")
        # Cells come line by line, and within a line in the order of their entries.
        if given.columns is not None:
            by_column = by_column[np.argsort(list(given.columns.values()), kind="stable")]
        return np.tile(by_column, count // len(by_column))
    if np.size(given.error_std or 1) > 1 or given.error_std == []:
        raise source.error(key, "must be one number here; errors that differ go in the file")
    std = np.full(count, np.nan) if table.error_std is None else table.error_std
    if given.error_std is not None:
        std = np.where(np.isnan(std), given.error_std, std)
    std = np.where(np.isnan(table.value), 1.0, std)
    for row in np.flatnonzero(np.isnan(std))[:1]:
        raise table.error(row, f"error_std is missing; give it, or set {key} for such rows")
    for row in np.flatnonzero((std <= 0) | np.isinf(std))[:1]:
        raise table.error(row, f"error_std must be a finite number above 0, not {std[row]:g}")
    return std


def _by_entry(names: Mapping[int, str], state: State) -> dict[int, str]:
    entries = np.concatenate([part.entry_of_cell() for part in state if not part.is_parameter])
    return {int(entries[cell]): name for cell, name in names.items() if entries[cell] >= 0}
