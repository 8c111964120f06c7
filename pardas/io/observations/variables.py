"""What a netCDF file's variables are, by the CF conventions or else by their names."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.angles import WEST_OR_SOUTH
from pardas.io.tables.roles import COORDINATES, role_of
from pardas.io.tables.times import names_time

_PLACING = ("time", "index", "variable", *COORDINATES)
_STANDARD_NAMES = {"time": "time", "latitude": "lat", "longitude": "lon", "depth": "z"}
_DEGREES = {"lat": r"degrees?_?n(orth)?", "lon": r"degrees?_?e(ast)?"}
_OTHER_ANGLES = f"rad(ians?)?|{WEST_OR_SOUTH}"
_AXES = {"T": "time", "X": "x", "Y": "y", "Z": "z"}


def attribute(variable: Any, name: str) -> str:
    return str(variable.getncattr(name)).strip() if name in variable.ncattrs() else ""


def is_numeric(variable: Any) -> bool:
    return isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "iuf"


def dimensions(variable: Any) -> tuple[str, ...]:
    """Without the one along which the characters of a text lie."""
    return tuple(variable.dimensions[:-1] if variable.dtype == "S1" else variable.dimensions)


def role(variable: Any) -> str | None:
    units = attribute(variable, "units")
    for name, pattern in _DEGREES.items():
        if re.fullmatch(pattern, units, re.IGNORECASE):
            return name
    if names_time(variable.name) or variable.name == "t" == "".join(variable.dimensions):
        return "time"
    return (
        _STANDARD_NAMES.get(attribute(variable, "standard_name"))
        or ("time" if " since " in units else None)
        or role_of(variable.name)
        or _AXES.get(attribute(variable, "axis").upper())
    )


def numbers(variable: Any) -> Array:
    """Unpacked, with NaN for fill values and for what is outside the valid range."""
    if not is_numeric(variable):
        raise InputError(f"{variable.name!r} must hold numbers")
    return np.asarray(np.ma.filled(np.ma.asarray(variable[...]).astype(np.float64), np.nan))


def texts(variable: Any) -> NDArray[np.str_]:
    from netCDF4 import chartostring

    if is_numeric(variable):
        raise InputError(f"{variable.name!r} must hold the names of variables")
    values = np.ma.filled(variable[...], b"") if variable.dtype == "S1" else variable[...]
    values = np.asarray(values)
    return np.char.strip(np.asarray(chartostring(values) if values.dtype == "S1" else values, str))


class Layout:
    """The variables that describe one observed variable, spread out to its shape."""

    def __init__(self, file: Any, observed: Any) -> None:
        self.file, self.observed = file, observed
        # In CF's ragged arrays: dimension of stations -> that of samples, and each one's station.
        self._owners: dict[str, tuple[str, Any]] = {}
        for variable in file.variables.values():
            if samples := attribute(variable, "sample_dimension"):
                self._owners[variable.dimensions[0]] = samples, variable
            elif stations := attribute(variable, "instance_dimension"):
                self._owners[stations] = variable.dimensions[0], variable
        self.placing = self._placing()

    def along(self, variable: Any) -> tuple[str, ...]:
        own = self.observed.dimensions
        return tuple(
            self._owners[name][0] if name in self._owners and name not in own else name
            for name in dimensions(variable)
        )

    def fits(self, variable: Any) -> bool:
        return variable is not self.observed and all(
            name in self.observed.dimensions or len(self.file.dimensions[name]) == 1
            for name in self.along(variable)
        )

    def spread(self, variable: Any, values: NDArray[Any]) -> NDArray[Any]:
        """The variable's `values`, one for each of the observed variable's, flattened."""
        along, own = self.along(variable), self.observed.dimensions
        for axis, (name, other) in enumerate(zip(dimensions(variable), along, strict=True)):
            if name != other:
                values = np.take(values, self._stations(name), axis)
        values = values[tuple(slice(None) if name in own else 0 for name in along)]
        along = tuple(name for name in along if name in own)
        values = np.transpose(values, [along.index(name) for name in own if name in along])
        values = values[tuple(slice(None) if name in along else None for name in own)]
        return np.broadcast_to(values, self.observed.shape).reshape(-1)

    def error_std(self, alone: bool) -> Any:
        """The variable with the errors. One that serves any variable needs this to be `alone`."""
        name, ancillary = self.observed.name, attribute(self.observed, "ancillary_variables")
        found = [
            variable
            for key, variable in self.file.variables.items()
            if self.fits(variable)
            and (
                (key.startswith(f"{name}_") and role_of(key[len(name) + 1 :]) == "error_std")
                or (key in ancillary.split() and is_error(variable))
                or key == "error_std"
                or (alone and role_of(key) == "error_std")
            )
        ]
        if len(found) > 1:
            raise InputError(f"both {found[0].name!r} and {found[1].name!r} may be its errors")
        return found[0] if found else None

    def _stations(self, dimension: str) -> NDArray[np.intp]:
        samples, link = self._owners[dimension]
        values, count = numbers(link), len(self.file.dimensions[dimension])
        if (values >= 0).all():
            whole = values.astype(np.intp)
            if link.dimensions[0] == samples and (whole < count).all():
                return whole
            if link.dimensions[0] != samples and whole.sum() == len(self.file.dimensions[samples]):
                return np.repeat(np.arange(count), whole)
        raise InputError(f"{link.name!r} does not give each sample a station")

    def _placing(self) -> dict[str, Any]:
        declared = {*attribute(self.observed, "coordinates").split(), *self.observed.dimensions}
        links = [link.name for _, link in self._owners.values()]
        found: dict[str, list[Any]] = {}
        for variable in self.file.variables.values():
            kind = role(variable)
            if kind in _PLACING and self.fits(variable) and variable.name not in links:
                found.setdefault(str(kind), []).append(variable)
        placing = {}
        for kind, choices in found.items():
            best = [variable for variable in choices if variable.name in declared] or choices
            best = [variable for variable in best if variable.name == kind] or best
            if len(best) > 1:
                raise InputError(f"both {best[0].name!r} and {best[1].name!r} may be its {kind}")
            units = attribute(best[0], "units")
            if kind in _DEGREES and re.fullmatch(_OTHER_ANGLES, units, re.IGNORECASE):
                raise InputError(f"{best[0].name!r} must be degrees north or east, not {units!r}")
            placing[kind] = best[0]
        index = placing.pop("index", None) if placing.keys() & set(COORDINATES) else None
        # A table that went through pandas and xarray has its row numbers as such a dimension.
        if index is not None and index.name not in self.observed.dimensions:
            raise InputError("it has both an index and coordinates; keep one of the two")
        return placing


def is_error(variable: Any) -> bool:
    is_standard = attribute(variable, "standard_name").endswith(" standard_error")
    return is_standard or role_of(variable.name) == "error_std"
