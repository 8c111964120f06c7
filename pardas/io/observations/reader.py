"""A netCDF file's observations as the rows of a long table."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import suggestion
from pardas.errors import InputError
from pardas.io.cf.times import decode_times
from pardas.io.observations.variables import (
    Layout,
    attribute,
    is_error,
    is_numeric,
    numbers,
    role,
    texts,
)
from pardas.io.observed import Choices, Quantity
from pardas.io.tables import ObservationTable, TableOptions
from pardas.io.tables.numbers import fill_advice, fill_values, suspected_fills
from pardas.io.tables.roles import COORDINATES, role_of

MAX_VALUES = 10_000_000

Columns = dict[str, NDArray[Any]]
Shapes = Mapping[str, tuple[int, ...]]


def is_netcdf(path: Path) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def netcdf_parts(
    path: Path, variables: Mapping[str, str] | None, shapes: Shapes
) -> list[slice | None]:
    """The parts in which `read_netcdf` takes a file; None is all of it."""
    return [None]


def read_netcdf(
    path: Path,
    variables: Mapping[str, str] | None,
    shapes: Shapes,
    options: TableOptions,
    choices: Choices,
    part: slice | None = None,
) -> ObservationTable:
    """`variables` maps the file's variables to the state's, which have `shapes`."""
    from netCDF4 import Dataset

    try:
        with Dataset(path) as file:
            _require_whole(path, file)
            return _table(path, file, variables or _observed(file, shapes), shapes, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, RuntimeError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read as netCDF: {error}") from None


def _require_whole(path: Path, file: Any) -> None:
    """The library reads zeros past the end of a netCDF-3 file that was cut short."""
    if not file.data_model.startswith("NETCDF3"):
        return

    def padded(size: int) -> int:
        return -(-size // 4) * 4

    def named(name: str) -> int:
        return 4 + padded(len(name.encode()))

    def attributes(owner: Any) -> int:
        values = {name: owner.getncattr(name) for name in owner.ncattrs()}
        return sum(
            named(name) + 8 + padded(len(value) if isinstance(value, str | bytes) else value.nbytes)
            for name, value in values.items()
        )

    least = 32 + attributes(file) + sum(named(name) + 4 for name in file.dimensions)
    for name, variable in file.variables.items():
        least += named(name) + 24 + 4 * variable.ndim + attributes(variable)
        least += math.prod(variable.shape) * variable.dtype.itemsize
    if path.stat().st_size < least:
        raise InputError("the file is cut short; copy or download it again")


def _observed(file: Any, shapes: Shapes) -> dict[str, str]:
    """File variable -> state variable, or "" for the default one."""
    everything = file.variables
    serving = {
        name
        for variable in everything.values()
        for key in ("bounds", "ancillary_variables", "coordinates")
        for name in attribute(variable, key).split()
    }
    data = [
        name
        for name, variable in everything.items()
        if is_numeric(variable)
        and variable.ndim
        and name not in {*serving, *file.dimensions}
        and role(variable) in (None, "value")
        and not is_error(variable)
        and not any(role_of(name.removeprefix(f"{other}_")) == "error_std" for other in everything)
        and not {"sample_dimension", "instance_dimension"} & set(variable.ncattrs())
    ]
    state = {name.casefold(): name for name in shapes}
    if alike := {name: state[name.casefold()] for name in data if name.casefold() in state}:
        return alike
    data = [name for name in data if role_of(name) == "value"] or data
    if len(data) != 1:
        example = f'{{ {data[0] if data else "NAME"} = "{next(iter(shapes))}" }}'
        raise InputError(
            f"say which of its variables ({', '.join(data or everything)[:200]}) are observed, "
            f"as in observations.variables = {example}"
        )
    return {data[0]: ""}


def _table(
    path: Path,
    file: Any,
    observed: Mapping[str, str],
    shapes: Shapes,
    options: TableOptions,
) -> ObservationTable:
    for name in observed:
        if name not in file.variables:
            raise InputError(f"it has no variable {name!r}; {suggestion(name, file.variables)}")
    count = sum(math.prod(file[name].shape) for name in observed)
    if count > MAX_VALUES:
        raise InputError(f"too large: {count:,} values, and the limit is {MAX_VALUES:,}")
    names: dict[str, int] = {}
    parts, clocks = [], []
    for name, target in observed.items():
        try:
            layout = Layout(file, file[name])
            part = _columns(layout, len(observed) == 1, options)
            if not part.keys() & {"index", *COORDINATES}:
                part |= _cell_by_cell(layout, shapes, target)
            part["variable"] = _variable_codes(layout, target, names)
        except InputError as error:
            raise InputError(f"variable {name!r}: {error}") from None
        parts.append(part)
        clocks.append(layout.placing.get("time"))
    if len({part.keys().isdisjoint(COORDINATES) for part in parts}) > 1:
        raise InputError(f"of {', '.join(observed)}, only some have coordinates")
    if len({clock is not None and attribute(clock, "units") for clock in clocks}) > 1:
        raise InputError(f"the times of {', '.join(observed)} have different units")

    columns = {
        key: np.concatenate([part.get(key, np.full(len(part["value"]), np.nan)) for part in parts])
        for key in {key for part in parts for key in part}
    }
    # Stations with fewer samples than others are padded with neither time nor value.
    kept = np.flatnonzero(np.isfinite(columns.get("time", np.zeros(count))))
    if not len(kept):
        raise InputError("it has no data")
    columns = {key: values[kept] for key, values in columns.items()}
    times = None
    if "time" in columns:
        meaning = (attribute(clocks[0], key) for key in ("units", "calendar"))
        times = decode_times(columns["time"], *meaning)
    return ObservationTable(
        path=path,
        times=times,
        value=columns["value"],
        line=columns["number"],
        quantities=[Quantity(name or next(iter(observed)), name) for name in names],
        quantity=columns["variable"],
        index=columns.get("index"),
        coordinates={name: columns[name] for name in COORDINATES if name in columns},
        error_std=columns.get("error_std"),
        unit="observation",
    )


def _columns(layout: Layout, alone: bool, options: TableOptions) -> Columns:
    value = numbers(layout.observed).reshape(-1)
    if options.missing_values is not None:
        fills = fill_values(options)
        with np.errstate(over="ignore"):
            value[np.isin(value, [*fills, *np.array(fills, np.float32)])] = np.nan
    elif value.size:
        for at in np.flatnonzero(suspected_fills(value[:, None]))[:1]:
            raise InputError(f"observation {at}, {value[at]:g}, {fill_advice(value[at])}")
    for at in np.flatnonzero(np.isinf(value))[:1]:
        raise InputError(f"observation {at} is infinite")
    columns: Columns = {"value": value, "number": np.arange(len(value))}
    for key, variable in {**layout.placing, "error_std": layout.error_std(alone)}.items():
        if variable is not None and key != "variable":
            columns[key] = layout.spread(variable, numbers(variable))
    if "time" in columns:
        for at in np.flatnonzero(~np.isfinite(columns["time"]) & ~np.isnan(value))[:1]:
            raise InputError(f"observation {at} has no time")
    return columns


def _variable_codes(layout: Layout, target: str, names: dict[str, int]) -> NDArray[np.intp]:
    if target or "variable" not in layout.placing:
        return np.full(math.prod(layout.observed.shape), names.setdefault(target, len(names)))
    variable = layout.placing["variable"]
    words = texts(variable)
    unique, back = np.unique(words, return_inverse=True)
    codes = np.array([names.setdefault(str(word), len(names)) for word in unique], np.intp)
    return layout.spread(variable, codes[back].reshape(words.shape))


def _cell_by_cell(layout: Layout, shapes: Shapes, target: str) -> Columns:
    """The index of a field without coordinates, which must have the state variable's shape."""
    clock = layout.along(layout.placing["time"]) if "time" in layout.placing else ()
    sides = zip(layout.observed.dimensions, layout.observed.shape, strict=True)
    each_time = [1 if name in clock else length for name, length in sides]
    shape = tuple(length for length in each_time if length != 1)
    if not shape:
        return {}
    choices = [shapes.get(target, ())] if target else [side for side in shapes.values() if side]
    if [tuple(length for length in side if length != 1) for side in choices] != [shape]:
        raise InputError("it has no coordinates, no index, and not the shape of the state variable")
    index = np.arange(math.prod(shape), dtype=np.float64).reshape(each_time)
    return {"index": np.broadcast_to(index, layout.observed.shape).reshape(-1)}
