"""One source of observations: its keys, its files, and how each is read."""

import math
import re
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pardas.arrays import require_choice
from pardas.errors import InputError
from pardas.experiment.building.components import least_vertical_radius
from pardas.experiment.building.observing.instrument import Instrument
from pardas.experiment.settings.schema import ObservationsTable, Settings
from pardas.experiment.settings.source import Source
from pardas.io.observations import is_netcdf, netcdf_parts, read_netcdf
from pardas.io.observed import Choices, ObservationTable
from pardas.io.perimeters import is_geojson, observe_perimeters, perimeter_parts, read_series
from pardas.io.perimeters.plane import Centre
from pardas.io.tables import TableOptions, read_table
from pardas.state.description import State

_TEXT_KEYS = {"columns", "encoding", "delimiter", "decimal", "date_format"}
_NOT_FOR_PERIMETERS = {"columns", "delimiter", "decimal", "missing_values", "value_column", "units"}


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

    @property
    def needs_heights(self) -> bool:
        radius = self.keys.vertical_radius or least_vertical_radius(self.source)
        return self.state.has_levels and radius is not None and math.isfinite(radius)

    def pieces(self) -> list[Piece]:
        """Local work."""
        key, name = "observations.file", self.keys.file
        if name is None:
            raise self.source.error(key, "required, unless there is a [twin] table")
        paths = self.source.files(key, name)
        return [Piece(path, part) for path in paths for part in self._parts(path)]

    def _parts(self, path: Path) -> list[slice | None]:
        if is_geojson(path):
            return perimeter_parts(read_series(path, self._options, self._choices), self.state)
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
        source, keys, path, options = self.source, self.keys, piece.path, self._options
        if is_geojson(path):
            return self._perimeters(piece)
        if keys.centre is not None:
            raise source.error("observations.centre", f"is for GeoJSON; {path.name} is not that")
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
        table = read_table(path, columns=self.columns, options=options, choices=self._choices)
        return self._by_names(table) if table.names and keys.columns is None else table

    def _perimeters(self, piece: Piece) -> ObservationTable:
        keys, centre = self.keys, self.keys.centre
        unfit = keys.model_fields_set & _NOT_FOR_PERIMETERS
        unfit |= {"error_from"} if keys.error_from else set()
        unfit |= set() if self.instrument.is_direct else {"operator"}
        for key in sorted(unfit):
            cause = f"is not for perimeters, and {piece.path.name} is GeoJSON"
            raise self.source.error(f"observations.{key}", cause)
        if centre is not None and (centre.keys() != {"lat", "lon"} or abs(centre["lat"]) > 90):
            cause = "must have a lat from -90 to 90 and a lon, as in { lat = 35.8, lon = -106.5 }"
            raise self.source.error("observations.centre", cause)
        series = read_series(piece.path, self._options, self._choices)
        middle = Centre(**centre) if centre else None
        return observe_perimeters(series, self.state, keys.variables, middle, piece.part)

    @property
    def _options(self) -> TableOptions:
        with self.source.at("observations"):
            return TableOptions(
                **self.keys.model_dump(include={f.name for f in fields(TableOptions)})
            )

    @cached_property
    def columns(self) -> dict[str, int] | None:
        """With the numbers of cells in place of variables' names."""
        with self.source.at("observations.columns"):
            given = self.keys.columns
            return (
                given
                and {
                    name: self._cell(at) if isinstance(at, str) else at
                    for name, at in given.items()
                }
            ) or None

    def _cell(self, reference: str) -> int:
        """Of "discharge", or of "quick[2]"."""
        if self.instrument.is_function:
            raise InputError(
                f"the outputs of observations.operator have numbers, not {reference!r}"
            )
        parts = re.fullmatch(r"(.*?)(?:\[(\d+)\])?", reference, re.DOTALL)
        assert parts is not None
        sizes = {
            part.name: math.prod(part.cells.shape) for part in self.state if not part.is_parameter
        }
        require_choice("variable", name := parts[1], sizes)
        if int(parts[2] or 0) >= sizes[name] or (parts[2] is None and sizes[name] > 1):
            raise InputError(
                f'{name} has {sizes[name]} cells, from "{name}[0]" on; name one of them'
            )
        return sum(list(sizes.values())[: list(sizes).index(name)]) + int(parts[2] or 0)

    def _by_names(self, table: ObservationTable) -> ObservationTable:
        """Among named variables, a column's position says nothing."""
        names = [part.name for part in self.state if not part.is_parameter]
        if self.settings.variables is None or len(names) == 1 or self.instrument.is_function:
            return table
        try:
            cells = np.array([self._cell(quantity.name) for quantity in table.quantities])
        except InputError:
            example = f'{{ "{table.quantities[0].name}" = "{names[-1]}" }}'
            cause = f"required, as in {example}, unless each column has a variable's name"
            raise self.source.error("observations.columns", cause) from None
        titles = {int(cell): one.name for cell, one in zip(cells, table.quantities, strict=True)}
        return replace(table, index=cells[table.quantity], names=titles)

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
