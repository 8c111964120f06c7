"""The files in which a program gets one member's state and hands it back."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from pardas.arrays import Array, as_floats
from pardas.ensemble.kept import Blob
from pardas.errors import RunError

SUFFIXES = {"text": ".txt", "npy": ".npy", "binary": ".bin", "netcdf": ".nc"}
_DOUBLE = np.dtype("<f8")
_FORTRAN_EXPONENTS = bytes.maketrans(b"Dd", b"ee")


class RestartFiles(Protocol):
    """What `io/members/restarts.py` knows: where a member's state lies in its restart file."""

    def write(self, path: Path, restart: Blob, member: Array) -> Any:
        """Returns what `read` must know of this input."""

    def read(self, path: Path, given: Any) -> Array: ...


def write_field(path: Path, name: str, values: Array) -> None:
    """An estimated parameter. Only netCDF keeps its shape."""
    if path.suffix != ".nc":
        return write_state(path, values.reshape(-1))
    from netCDF4 import Dataset

    with Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as dataset:
        axes = [dataset.createDimension(f"axis{at}", n).name for at, n in enumerate(values.shape)]
        dataset.createVariable(name, "f8", axes)[...] = values


def write_state(path: Path, state: Array) -> None:
    if path.suffix == ".npy":
        np.save(path, state)
    elif path.suffix == ".bin":
        path.write_bytes(state.astype(_DOUBLE).tobytes())
    else:
        path.write_text("".join(f"{value!r}\n" for value in state.tolist()))


def require_written(path: Path) -> None:
    if not path.is_file():
        raise RunError(f"the program wrote no {path.name}")


def read_state(path: Path, width: int) -> Array:
    require_written(path)
    if path.suffix == ".npy":
        try:
            state = as_floats(np.load(path), "it")
        except (ValueError, EOFError) as error:
            raise RunError(f"{path.name} is not a NumPy file of numbers: {error}") from None
        if state.ndim > 1:
            raise RunError(f"{path.name} has shape {state.shape} in place of ({width},)")
    elif path.suffix == ".bin":
        if (size := path.stat().st_size) != 8 * width:
            raise RunError(f"{path.name} has {size} bytes, but {width} doubles take {8 * width}")
        state = np.fromfile(path, _DOUBLE)
    else:
        state = np.array([_number(word, path) for word in path.read_bytes().split()])
    if state.size != width:
        raise RunError(f"{path.name} has {state.size} numbers in place of {width}")
    state = state.reshape(width)
    for entry in np.flatnonzero(~np.isfinite(state))[:1]:
        raise RunError(f"{path.name} has {state[entry]} in entry {entry}")
    return state


def _number(word: bytes, path: Path) -> float:
    try:
        return float(word.translate(_FORTRAN_EXPONENTS))
    except ValueError:
        text = word[:40].decode(errors="replace")
        raise RunError(f"{path.name} has {text!r}, which is not a number") from None


def write_forcing(folder: Path, forcing: Mapping[str, Array]) -> Path:
    """A CSV table with a header, "time" first; or netCDF, if any of it is a field."""
    if all(values.ndim == 1 for values in forcing.values()):
        with open(path := folder / "forcing.csv", "w", newline="", encoding="utf-8") as file:
            rows = zip(*(values.tolist() for values in forcing.values()), strict=True)
            csv.writer(file, lineterminator="\n").writerows([forcing, *rows])
        return path
    from netCDF4 import Dataset

    with Dataset(path := folder / "forcing.nc", "w", format="NETCDF3_64BIT_OFFSET") as dataset:
        dataset.createDimension("time")
        for name, values in forcing.items():
            axes = [
                dataset.createDimension(f"{name}_{at}", n).name
                for at, n in enumerate(values.shape[1:])
            ]
            dataset.createVariable(name, "f8", ["time", *axes])[...] = values
    return path
