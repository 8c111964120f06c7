"""Forcing files: tables, which are read whole, and netCDF, which is read as it is needed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pardas.arrays import Array, Indices, suggestion
from pardas.errors import InputError
from pardas.io.cf.coordinates import coordinates_of, stated_role
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import Stored, open_arrays, reading
from pardas.io.cf.times import DAY, Times, decode_times
from pardas.io.observed import Choices
from pardas.io.tables import TableOptions, read_table
from pardas.io.tables.numbers import fill_values, suspected_fills
from pardas.parallel.partition import spans

_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class ForcingFile:
    path: Path
    times: Times
    lines: Indices  # of a table's rows; in netCDF, the numbers of its records
    names: Mapping[str, str]  # the file's, with the model's
    shapes: Mapping[str, tuple[int, ...]]  # of one row, by the model's names
    gaps: Mapping[str, Indices]  # the rows in which each has no value
    units: Mapping[str, str]
    columns: Mapping[str, Array] | None = None  # a table's
    time_axes: Mapping[str, int] | None = None  # a netCDF file's
    fills: Sequence[float] = ()
    # Of each field, its dimensions but time, with their coordinates.
    grids: Mapping[str, list[tuple[str, Array]]] = field(default_factory=dict)
    rounding: float = 0.0  # of times in single precision, in model time or days

    def place(self, row: int) -> str:
        return f"{self.path}, {'record' if self.columns is None else 'line'} {self.lines[row]}"

    def read(self, rows: Indices) -> dict[str, Array]:
        if self.columns is not None:
            return {name: values[rows] for name, values in self.columns.items()}
        assert self.time_axes is not None
        span = slice(rows.min(), rows.max() + 1)
        with reading(self.path), open_arrays(self.path) as arrays:
            return {
                name: _records(arrays[key], self.time_axes[key], span, self.fills)[
                    rows - span.start
                ]
                for key, name in self.names.items()
            }


def read_forcing_table(
    path: Path, names: Mapping[str, str] | None, options: TableOptions, choices: Choices
) -> ForcingFile:
    columns = {name: at for at, name in enumerate(names or ())}
    table = read_table(path, columns=columns or None, options=options, choices=choices)
    if table.times is None or not table.names:
        raise InputError(f"{path} must have a column of times; name the others in forcing.columns")
    names = names or {quantity.name: quantity.name for quantity in table.quantities}
    count = len(names)
    values = dict(zip(names.values(), table.value.reshape(-1, count).T.copy(), strict=True))
    gaps = {name: np.flatnonzero(np.isnan(column)) for name, column in values.items()}
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(values, ())
    units = {name: one.units for name, one in zip(values, table.quantities, strict=True)}
    times, lines = table.times[::count], table.line[::count]
    return ForcingFile(path, times, lines, names, shapes, gaps, units, values)


def read_forcing_netcdf(
    path: Path, names: Mapping[str, str] | None, options: TableOptions, choices: Choices
) -> ForcingFile:
    """Cells that never have a value, such as land, are NaN, and are no gaps."""
    with reading(path), open_arrays(path) as arrays:
        for key in [*(names or ()), *choices.time_column]:
            if key not in arrays:
                raise InputError(f"it holds no numeric variable {key!r}; {suggestion(key, arrays)}")
        chosen = arrays[choices.time_column[0]] if choices.time_column else None
        clocks = {key: chosen or _clock(arrays[key], arrays) for key in names or arrays}
        if names is None:
            bounds = {array.text("bounds") for array in arrays.values()}
            keys = [key for key, clock in clocks.items() if clock and key not in bounds]
            names = {
                key: key
                for key in keys
                if not stated_role(arrays[key]) and _along(arrays[key], clocks[key])
            }
        used = {clocks[key] for key in names}
        clock = used.pop() if len(used) == 1 else None
        if clock is None or not all(_along(arrays[key], clock) for key in names):
            raise InputError(
                "the forcing must lie along one time; forcing.columns names its variables, "
                "and time_column the time"
            )
        stamps = Encoding(clock).decode(clock.data[...])
        if not len(stamps):
            raise InputError("it holds no record")
        for record in np.flatnonzero(~np.isfinite(stamps))[:1]:
            raise InputError(f"record {record} has no time")
        times = decode_times(stamps, clock.text("units"), clock.text("calendar"))
        axes = {key: arrays[key].dimensions.index(clock.dimensions[0]) for key in names}
        fills = list(fill_values(options)) if options.missing_values is not None else None
        gaps = {name: _gaps(arrays[key], axes[key], fills) for key, name in names.items()}
        shapes = {
            name: tuple(np.delete(arrays[key].shape, axes[key]).tolist())
            for key, name in names.items()
        }
        units = {name: arrays[key].text("units") for key, name in names.items()}
        grids = {name: _grid(arrays[key], axes[key], arrays) for key, name in names.items()}
        rounding = _rounding(clock, stamps)
    records = np.arange(len(stamps))
    return ForcingFile(
        path, times, records, names, shapes, gaps, units, None, axes, fills or (), grids, rounding
    )


def _grid(variable: Stored, time: int, arrays: Mapping[str, Stored]) -> list[tuple[str, Array]]:
    return [
        (name, Encoding(arrays[name]).decode(arrays[name].data[...]))
        if name in arrays and not arrays[name].is_text
        else (name, np.empty(0))
        for axis, name in enumerate(variable.dimensions)
        if axis != time
    ]


def _rounding(clock: Stored, stamps: Array) -> float:
    """Whole numbers are taken to be exact."""
    if clock.data.dtype.itemsize > 4 or not (stamps % 1).any():
        return 0.0
    most = np.abs(stamps).max()
    ends = np.array([most, most + np.spacing(np.float32(most))], np.float64)
    times = decode_times(ends, clock.text("units"), clock.text("calendar"))
    return float(np.diff(times.values)[0]) / (DAY if times.calendar else 1)


def _along(variable: Stored, clock: Stored | None) -> bool:
    if clock is None or clock is variable or len(clock.shape) != 1:
        return False
    return clock.dimensions[0] in variable.dimensions


def _clock(variable: Stored, arrays: Mapping[str, Stored]) -> Stored | None:
    return coordinates_of(
        variable, arrays, lambda array, role, _: role == "time" and _along(variable, array)
    ).get("time")


def _records(variable: Stored, axis: int, span: slice, fills: Sequence[float]) -> Array:
    values = np.moveaxis(
        Encoding(variable).decode(variable.data[(*[slice(None)] * axis, span)]), axis, 0
    )
    with np.errstate(over="ignore"):
        values[np.isin(values, [*fills, *np.array(fills, np.float32)])] = np.nan
    return values


def _gaps(variable: Stored, axis: int, fills: Sequence[float] | None) -> Indices:
    records, counts, ever = variable.shape[axis], [], np.zeros((), bool)
    for span in spans(
        records, max(1, _VALUES_AT_ONCE * records // max(1, int(np.prod(variable.shape))))
    ):
        values = _records(variable, axis, span, fills or ())
        for code in (
            values.reshape(-1)[suspected_fills(values.reshape(-1, 1))[:, 0]][:1]
            if fills is None
            else ()
        ):
            raise InputError(
                f"{variable.name!r} holds {code:g}; if that marks a missing value, set "
                "forcing.missing_values, and if not, set it to []"
            )
        known = np.isfinite(values).reshape(len(values), -1)
        counts.append(known.sum(axis=1))
        ever = ever | known.any(axis=0)
    return np.flatnonzero(np.concatenate([[], *counts]) < max(1, ever.sum()))
