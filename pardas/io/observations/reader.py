"""A netCDF file's observations as the rows of a long table."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from pardas.errors import InputError, about
from pardas.io.cf.coordinates import measure_of
from pardas.io.cf.files import open_arrays, reading
from pardas.io.cf.times import Times
from pardas.io.observations.choosing import observed_in
from pardas.io.observations.sampling import Columns, Sampler, Shapes
from pardas.io.observed import Choices, ObservationTable, Quantity
from pardas.io.tables import TableOptions
from pardas.io.tables.numbers import fill_advice, fill_values, suspected_fills
from pardas.io.tables.roles import COORDINATES
from pardas.state.cells import Measure

# A file with more cells is read in parts, and its empty cells are passed over.
MAX_VALUES = 10_000_000
# Of one part, empty or not. The finest global grids of the sea surface have 650 million.
MAX_CELLS = 1_000_000_000


def is_netcdf(path: Path) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def netcdf_parts(
    path: Path, variables: Mapping[str, str] | None, shapes: Shapes, choices: Choices
) -> list[slice | None]:
    """The parts in which `read_netcdf` takes a file; None is all of it."""
    with _opened(path, variables, shapes, choices) as samplers:
        cells, (_, length) = sum(one.size for one in samplers), _time_axis(list(samplers))
    if cells <= MAX_VALUES or length == 1:
        return [None]
    if cells > 1000 * MAX_CELLS:
        raise InputError(f"{path}: too large: {cells:,} cells; the limit is {1000 * MAX_CELLS:,}")
    step = max(1, MAX_VALUES // 5 * length // cells)
    return [slice(at, min(at + step, length)) for at in range(0, length, step)]


def read_netcdf(
    path: Path,
    variables: Mapping[str, str] | None,
    shapes: Shapes,
    options: TableOptions,
    choices: Choices,
    part: slice | None = None,
) -> ObservationTable:
    """`variables` maps the file's variables to the state's, which have `shapes`."""
    with _opened(path, variables, shapes, choices) as targets:
        samplers, quantities, pieces = list(targets), list[Quantity](), []
        names = ", ".join(one.variable.name for one in samplers)
        if len({one.places.keys().isdisjoint(COORDINATES) for one in samplers}) > 1:
            raise InputError(f"of {names}, only some have coordinates")
        room, is_sparse = MAX_VALUES, sum(one.size for one in samplers) > MAX_VALUES
        for sampler, target in targets.items():
            with about(f"variable {sampler.variable.name!r}"):
                block = sampler.block(_time_axis(samplers)[0], part)
                if (cells := math.prod(map(len, block))) > MAX_CELLS:
                    raise InputError(f"too large: {cells:,} cells, and the limit is {MAX_CELLS:,}")
                own = []
                for columns in sampler.read(block, _fills(options), shapes, target, is_sparse):
                    own.append(columns)
                    if (room := room - len(columns["value"])) < 0:
                        raise InputError(f"too large: over {MAX_VALUES:,} values at one time")
                pieces.append(_finished(_joined(own), sampler, target, options, quantities))
        if len({one.times and (one.times.calendar,) for one in samplers}) > 1:
            raise InputError(f"the times of {names} differ in kind; make each a source of its own")
        columns, doubts = _joined(pieces), [doubt for one in samplers for doubt in one.doubts]
        if part is None and not (~np.isnan(columns["value"]) | columns.get("has_time", True)).any():
            raise InputError("it has no data")
        times = None
        if clock := samplers[0].times:
            if not columns["has_time"].any() and not np.isnan(columns["value"]).all():
                doubts.append(f"{path} has values without any time, which are not used")
            columns = _timed(columns)
            times = Times(columns["time"], clock.calendar, clock.zone)
        return ObservationTable(
            path=path,
            times=times,
            value=columns["value"],
            line=columns["number"],
            quantities=quantities,
            quantity=columns["variable"],
            index=columns.get("index"),
            coordinates={name: columns[name] for name in COORDINATES if name in columns},
            measures=_measures(samplers),
            error_std=columns.get("error_std"),
            flagged=columns["flagged"] if choices.keep else None,
            time_name=", ".join(array.name for array in samplers[0].clock),
            doubts=list(dict.fromkeys(doubts)),
            unit="observation",
        )


@contextmanager
def _opened(
    path: Path, variables: Mapping[str, str] | None, shapes: Shapes, choices: Choices
) -> Iterator[dict[Sampler, str]]:
    """Each observed variable, and the state's that it observes."""
    with reading(path), open_arrays(path, texts=True) as stored:
        arrays = {_grouped(name): replace(one, name=_grouped(name)) for name, one in stored.items()}
        given = {_grouped(name): target for name, target in (variables or {}).items()}
        observed, samplers = observed_in(arrays, given, shapes, choices), {}
        for name, target in observed.items():
            with about(f"variable {name!r}"):
                samplers[Sampler(arrays, name, observed, choices)] = target
        yield samplers


def _grouped(name: str) -> str:
    """IODA's first format writes "ObsValue/sst" as "sst@ObsValue"."""
    return "/".join(reversed(name.split("@")))


def _time_axis(samplers: Sequence[Sampler]) -> tuple[str, int]:
    """The first dimension along which the times of all vary, and its length."""
    first = samplers[0].variable
    sides = zip(first.dimensions, first.shape, strict=True)
    return next((side for side in sides if all(side[0] in one.timed for one in samplers)), ("", 1))


def _fills(options: TableOptions) -> list[float]:
    fills = fill_values(options)
    with np.errstate(over="ignore"):
        return [*fills, *np.array(fills, np.float32).tolist()]


def _joined(parts: Sequence[Columns]) -> Columns:
    return {
        key: np.concatenate(
            [part[key] if key in part else np.full(len(part["value"]), np.nan) for part in parts]
        )
        for key in {key for part in parts for key in part}
    }


def _finished(
    columns: Columns, sampler: Sampler, target: str, options: TableOptions, found: list[Quantity]
) -> Columns:
    """Checked, and with its quantities added to those `found`."""
    value, number = np.where(columns["flagged"], np.nan, columns["value"]), columns["number"]
    if options.missing_values is None and value.size:
        for at in np.flatnonzero(suspected_fills(value[:, None]))[:1]:
            raise InputError(f"observation {number[at]}, {value[at]:g}, {fill_advice(value[at])}")
    for at in np.flatnonzero(np.isinf(value))[:1]:
        raise InputError(f"observation {number[at]} is infinite")
    targets, codes = [target], np.zeros(len(value), np.intp)
    if "variable" in columns:
        words, codes = np.unique(columns["variable"], return_inverse=True)
        targets = [str(word) for word in words]
    codes += len(found)
    variable, errors = sampler.variable, sampler.errors
    about_errors = (errors.array.name, errors.units) if errors else ()
    found += [
        Quantity(variable.name, one, variable.text("units"), *about_errors) for one in targets
    ]
    return columns | {"variable": codes}


def _timed(columns: Columns) -> Columns:
    """A value without a time is missing at the first time. Padding has neither, and goes."""
    has_time = columns["has_time"]
    if has_time.all():
        return columns
    kept = has_time | (~np.isnan(columns["value"]) & has_time.any())
    if has_time.any():
        columns["time"][~has_time] = columns["time"][has_time].min()
        columns["value"][~has_time] = np.nan
    return {key: values[kept] for key, values in columns.items()}


def _measures(samplers: Sequence[Sampler]) -> dict[str, Measure]:
    measures: dict[str, Measure] = {}
    for role, array in (place for one in samplers for place in one.places.items()):
        if role in COORDINATES:
            own = measure_of(role, array)
            first = measures.setdefault(role, own)
            if replace(own, name=first.name) != first:
                raise InputError(
                    f"{first.name!r} and {own.name!r} differ in units or direction; make each of "
                    "their variables a source of its own, in [[observations]]"
                )
    return measures
