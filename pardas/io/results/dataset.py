"""results.h5 as an xarray Dataset."""

from __future__ import annotations

import os
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pardas.errors import InputError
from pardas.io.results.layout import TIMES
from pardas.io.results.reader import StoredResults, stored_results
from pardas.io.results.writer import RESULTS

if TYPE_CHECKING:
    from xarray import Dataset

# Larger results are read piece by piece, as they are used.
_MOST_LOADED_BYTES = 2**27
_HDF5_ATTRIBUTES = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "coordinates"}
_ABOUT_ROWS = {"unwritten", "counted_by"}


def results_file(folder: str | Path) -> Path:
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"results are named by their folder, not by a {type(folder).__name__}")
    path = Path(folder).expanduser()
    return path if os.path.isfile(path) else path / RESULTS


def open_results(folder: str | Path) -> Dataset:
    """The results in a run's folder, cut to the cycles that are done. It needs no MPI.

    The run may still be going on. Its final members are NaN until it ends.
    """
    import xarray

    from pardas.io.results.lazy import OpenFile

    path = results_file(folder)
    with stored_results(path) as results:
        held, variables, positions = OpenFile(path), {}, set()
        for name, stored in results.datasets():
            axes = (name,) if stored.is_scale else [side[0].name[1:] for side in stored.dims]
            shown = stored.attrs.keys() - _HDF5_ATTRIBUTES - _ABOUT_ROWS
            attributes = {key: stored.attrs[key] for key in shown}
            is_text = stored.dtype.kind == "O"
            values = (
                stored.asstr()[()].astype(str)
                if is_text
                else held.array(stored, results.written(stored))
            )
            variables[name] = xarray.Variable(axes, values, attributes)
            positions |= {*stored.attrs.get("coordinates", "").split()}
        dataset = xarray.Dataset(variables, attrs=results.attributes).set_coords(positions)
        dataset = _with_dates(_finished(dataset, results), results)
    if dataset.nbytes <= _MOST_LOADED_BYTES:
        dataset.load()
        held.close()
    else:
        dataset.set_close(held.close)
    return dataset


def _finished(dataset: Dataset, results: StoredResults) -> Dataset:
    done: dict[str, Any] = {"time": slice(results.done)}
    last = results.times[-1] if results.done else -np.inf
    for name in {*TIMES[1:]} & {*dataset.dims}:
        done[name] = slice(int(np.sum(dataset[name].values <= last)))
    return dataset.isel(done)


def _with_dates(dataset: Dataset, results: StoredResults) -> Dataset:
    """To the millisecond, so that a third of a day is 08:00, and can be selected as such."""
    for name in {*TIMES, "observation_time"} & {*dataset.variables} if results.epoch else ():
        elapsed = np.rint(dataset[name].values * 86_400_000).astype("m8[ms]")
        if isinstance(results.epoch, datetime):
            dates = np.datetime64(results.epoch, "us") + elapsed
        else:
            dates = np.array([results.epoch + step for step in elapsed.tolist()])
        dataset = dataset.assign_coords({name: (dataset[name].dims, dates)})
    return dataset
