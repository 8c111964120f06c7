"""netCDF, HDF5, .npy and .npz files, seen alike: as named arrays of stored values."""

import posixpath
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np

from pardas.errors import InputError
from pardas.io.cf.classic import needed_bytes

NPY_NAME = "state"
# A chunk cache is a hash table, in which a collision evicts. HDF5 advises a large prime.
_CACHE_SLOTS = 100_003


@dataclass(frozen=True, eq=False)
class Stored:
    name: str  # with its groups, as in "ocean/sst"
    dimensions: tuple[str, ...]  # "" for one without a name
    attributes: Mapping[str, Any]
    data: Any  # indexed like an array; neither masked nor unpacked

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def chunks(self) -> tuple[int, ...] | None:
        """The shape of the pieces that are read and compressed whole, if it is stored in such."""
        if hasattr(self.data, "chunking"):
            return tuple(sides) if isinstance(sides := self.data.chunking(), list) else None
        return getattr(self.data, "chunks", None)

    @property
    def short_name(self) -> str:
        return posixpath.basename(self.name)

    @property
    def is_text(self) -> bool:
        return not _is_real(self.data)

    def text(self, attribute: str) -> str:
        value = self.attributes.get(attribute, "")
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def format_of(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise InputError("it is not a regular file")
    with path.open("rb") as stream:
        signature = stream.read(6)
        if signature == b"\x93NUMPY":
            return "npy"
        if signature[:4] == b"PK\x03\x04" and path.suffix == ".npz":
            return "npz"
        if signature[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            stream.seek(0)
            if (needed := needed_bytes(stream)) > (size := path.stat().st_size):
                raise InputError(f"it is truncated: it has {size:,} of its {needed:,} bytes")
            return "netcdf"
    if not h5py.is_hdf5(path):
        raise InputError("it is not a netCDF, HDF5 or .npy file" if signature else "it is empty")
    with h5py.File(path, "r", locking=False) as file:
        return "netcdf" if "_NCProperties" in file.attrs else "hdf5"


@contextmanager
def open_arrays(
    path: Path, mode: Literal["r", "r+"] = "r", texts: bool = False, cache_bytes: int = 0
) -> Iterator[dict[str, Stored]]:
    """A file's arrays of real numbers, and with `texts` those of characters or strings too.

    Each array may keep `cache_bytes` of its chunks in memory, if that is more than by default.
    """
    kind = format_of(path)
    if kind == "npy":
        array = np.lib.format.open_memmap(path, mode=mode)
        if not _is_real(array):
            raise InputError(f"it must hold real numbers, not {array.dtype}")
        yield {NPY_NAME: Stored(NPY_NAME, ("",) * array.ndim, {}, array)}
        if mode == "r+":
            array.flush()
    elif kind == "npz":
        held = _npz_arrays(path)
        yield {
            name: Stored(name, ("",) * array.ndim, {}, array)
            for name, array in held.items()
            if _is_real(array) or (texts and array.dtype.kind in "SU")
        }
        if mode == "r+":
            with zipfile.ZipFile(path, "w") as archive:  # savez would refuse a name such as "file"
                for name, array in held.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                        np.lib.format.write_array(stream, array)
    elif kind == "hdf5" and not texts:  # netCDF's library reads both kinds of text alike
        is_larger = cache_bytes > h5py.h5p.create(h5py.h5p.FILE_ACCESS).get_cache()[2]
        cache = {"rdcc_nbytes": cache_bytes, "rdcc_nslots": _CACHE_SLOTS} if is_larger else {}
        with h5py.File(path, mode, locking=False, **cache) as file:
            yield {stored.name: stored for stored in _hdf5_arrays(file)}
    else:
        from netCDF4 import Dataset

        with Dataset(path, mode) as dataset:
            dataset.set_auto_maskandscale(False)
            dataset.set_auto_chartostring(False)
            arrays = {stored.name: stored for stored in _netcdf_arrays(dataset, texts)}
            for stored in arrays.values() if cache_bytes else ():
                if stored.chunks and cache_bytes > stored.data.get_var_chunk_cache()[0]:
                    stored.data.set_var_chunk_cache(cache_bytes, _CACHE_SLOTS)
            yield arrays


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in whatever goes wrong with it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except (OSError, RuntimeError, ValueError, LookupError, EOFError, OverflowError) as error:
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())
        raise InputError(
            f"{path} cannot be read, and may be truncated or corrupt: {cause}"
        ) from None


def written_dates(beside: Stored) -> tuple[list[str], str]:
    """The dates that WRF and MPAS write as text, one for each record, and their calendar."""
    group: Any = beside.data.group() if hasattr(beside.data, "group") else None
    for name in ("Times", "xtime") if group is not None else ():
        if (dates := group.variables.get(name)) is not None and dates.dtype == "S1":
            dates.set_auto_chartostring(False)
            rows = np.atleast_2d(dates[...])
            texts = [row.tobytes().decode(errors="replace").strip("\0 ") for row in rows]
            return texts, str(getattr(group, "config_calendar_type", ""))
    return [], ""


def drop_attribute(array: Stored, name: str) -> None:
    if isinstance(array.data, h5py.Dataset):
        array.data.attrs.pop(name, None)
    elif name in array.attributes and name in array.data.ncattrs():
        array.data.delncattr(name)


def _is_real(array: Any) -> bool:
    return isinstance(array.dtype, np.dtype) and array.dtype.kind in "iuf"


def _npz_arrays(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream, np.load(stream) as archive:
            return {name: np.asarray(archive[name]) for name in archive.files}
    except (zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(str(error)) from None
    except ValueError as error:
        if "allow_pickle" in str(error):
            raise InputError("it holds Python objects; save plain arrays") from None
        raise


def _netcdf_arrays(group: Any, texts: bool) -> Iterator[Stored]:
    from netCDF4 import default_fillvals

    for name, variable in group.variables.items():
        is_real = isinstance(variable.datatype, np.dtype) and _is_real(variable)
        if is_real or (texts and variable.dtype in (str, "S1")):
            attributes = {key: variable.getncattr(key) for key in variable.ncattrs()}
            if is_real and variable.dtype.itemsize > 1:  # what cells hold that were never written
                attributes.setdefault("_FillValue", default_fillvals[variable.dtype.str[1:]])
            full_name = f"{group.path}/{name}".lstrip("/")
            yield Stored(full_name, variable.dimensions, attributes, variable)
    for inner in group.groups.values():
        yield from _netcdf_arrays(inner, texts)


def _hdf5_arrays(file: h5py.File) -> Iterator[Stored]:
    names: list[str] = []
    file.visit(names.append)
    for name in names:
        item = file[name]
        if not (isinstance(item, h5py.Dataset) and item.shape is not None and _is_real(item)):
            continue
        # Writing to a copy of such a dataset would change the other files, which are inputs.
        if item.is_virtual or item.external:
            continue
        attributes = {key: item.attrs[key] for key in item.attrs if not key.endswith("_LIST")}
        if item.fillvalue != 0:
            attributes.setdefault("_FillValue", item.fillvalue)
        scales = [side[0].name if len(side) else side.label for side in item.dims]
        if item.ndim == 1 and attributes.get("CLASS") == b"DIMENSION_SCALE":
            scales = [name]
        stored = Stored(name, tuple(map(posixpath.basename, scales)), attributes, item)
        if not stored.text("NAME").startswith("This is a netCDF dimension but not"):
            yield stored
