"""Datasets that xarray reads only as far as they are used. Importing this loads xarray."""

import weakref
from pathlib import Path
from typing import Any

import h5py
from xarray.backends import BackendArray
from xarray.core import indexing

from pardas.io.results.reader import read_written


class OpenFile:
    """Held open, without a lock, so that a run which replaces the file changes nothing here."""

    def __init__(self, path: Path) -> None:
        self.stream = path.open("rb", buffering=0)
        self.close = weakref.finalize(self, self.stream.close)

    def array(self, stored: h5py.Dataset, rows: int | None) -> Any:
        return indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_Array(self, stored, rows)))


class _Array(BackendArray):
    def __init__(self, file: OpenFile, stored: h5py.Dataset, rows: int | None) -> None:
        self._file, self._name, self._rows = file, stored.name, rows
        self.shape, self.dtype = stored.shape, stored.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def __deepcopy__(self, _: object) -> "_Array":
        return self

    def _read(self, key: tuple[Any, ...]) -> Any:
        with h5py.File(self._file.stream, "r") as file:
            return read_written(file[self._name], key, self._rows)
