"""One source of observations: its keys, its files, and how each is read."""

import glob
from dataclasses import dataclass, fields
from datetime import date
from pathlib import Path
from typing import NamedTuple

from pardas.experiment.building.observing.instrument import Instrument
from pardas.experiment.settings.schema import ObservationsTable, Settings
from pardas.experiment.settings.source import Source
from pardas.io.members import find_files
from pardas.io.observations import is_netcdf, netcdf_parts, read_netcdf
from pardas.io.observed import Choices, ObservationTable
from pardas.io.tables import TableOptions, read_table
from pardas.state.description import State

_TEXT_KEYS = {"columns", "encoding", "delimiter", "decimal", "date_format"}


class Piece(NamedTuple):
    """As much of a source as is read at once."""

    path: Path
    part: slice | None = None


@dataclass(frozen=True, eq=False)
class Feed:
    source: Source  # its view, in which it is the only [observations]
    settings: Settings
    instrument: Instrument
    state: State

    @property
    def keys(self) -> ObservationsTable:
        return self.settings.observations

    @property
    def name(self) -> str:
        name = str(self.keys.file)
        return f"the {self.source.saved[name].name}" if name in self.source.saved else name

    def pieces(self) -> list[Piece]:
        """Local work."""
        key, name = "observations.file", self.keys.file
        if name is None:
            raise self.source.error(key, "required, unless there is a [twin] table")
        paths = [self.source.path(key, name)]
        if glob.has_magic(name) and name not in self.source.saved:
            pattern = self.source.pattern(key, name)
            if not (paths := find_files(pattern)):
                raise self.source.error(key, f"no file matches {pattern}")
        return [Piece(path, part) for path in paths for part in self._parts(path)]

    def _parts(self, path: Path) -> list[slice | None]:
        return (
            netcdf_parts(path, self.keys.variables, self._shapes, self._choices)
            if is_netcdf(path)
            else [None]
        )

    @property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {part.name: part.cells.shape for part in self.state}

    def read(self, piece: Piece) -> ObservationTable:
        """Local work."""
        source, keys, path = self.source, self.keys, piece.path
        with source.at("observations"):
            options = TableOptions(
                **keys.model_dump(include={f.name for f in fields(TableOptions)})
            )
        if is_netcdf(path):
            for key in sorted(keys.model_fields_set & _TEXT_KEYS):
                cause = f"is for text tables; {path.name} is netCDF"
                raise source.error(f"observations.{key}", cause)
            return read_netcdf(
                path, keys.variables, self._shapes, options, self._choices, piece.part
            )
        if keys.variables is not None:
            cause = f"is for netCDF files; {path.name} is not one"
            raise source.error("observations.variables", cause)
        return read_table(path, columns=keys.columns, options=options, choices=self._choices)

    @property
    def _choices(self) -> Choices:
        keys, start = self.keys, self.settings.ensemble.start_time
        time = keys.time_column or ()
        return Choices(
            time_column=[time] if isinstance(time, str) else time,
            value_column=keys.value_column,
            error_from=keys.error_from,
            keep={
                name: flags if isinstance(flags, list) else [flags]
                for name, flags in (keys.keep or {}).items()
            },
            times_are_numbers=not isinstance(start, date | None) or self.settings.model is None,
            indexes_outputs=self.instrument.count > 1 and self.instrument.is_function,
        )
