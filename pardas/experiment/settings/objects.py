"""Python objects in an experiment, which become what a file would hold.

One that no file can hold gives way to a reference, "python:step", as a file's "model.py:step".
"""

import os
import re
import sys
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import fields, is_dataclass
from datetime import date, time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pardas.errors import InputError, describe
from pardas.experiment.settings.source import Source
from pardas.filters.registry import FILTERS
from pardas.parallel.team import Team

_PLAIN = (str, int, float, date, time)
_FILTER_NAMES = {kind: name for name, kind in FILTERS.items()}


def is_models_own(key: str) -> bool:
    """A model's keys, but for its name, are its own business, whatever they look like."""
    return key.startswith(("model.", "twin.model.")) and key != "model.name"


def as_written(source: Source, key: str, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.astype("M8[us]").item() if isinstance(value, np.datetime64) else value.item()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if is_models_own(key) or value is None:
        return value
    if type(value) in _FILTER_NAMES and not key.endswith(".name"):
        given = {item.name: getattr(value, item.name) for item in fields(value)}
        value = {"name": _FILTER_NAMES[type(value)], **given}
    elif key in ("model", "filter") and not isinstance(value, Mapping):
        value = {"name": value}
    if isinstance(value, _PLAIN):
        return value.to_pydatetime() if hasattr(value, "to_pydatetime") else value
    if isinstance(value, Mapping) and not _is_from(value, "xarray"):
        return {
            str(name): as_written(source, f"{key}.{name}".lstrip("."), item)
            for name, item in value.items()
            if item is not None or is_models_own(f"{key}.{name}")
        }
    if isinstance(value, np.ndarray):
        return as_written(source, key, value.tolist())
    if isinstance(value, list | tuple | range):
        return [as_written(source, key, item) for item in value]
    reference = f"python:{label(value)}"
    while source.objects.setdefault(reference, value) is not value:
        reference += "'"
    return reference


def _is_from(value: Any, library: str) -> bool:
    kinds = {"pandas": ("DataFrame", "Series"), "xarray": ("Dataset", "DataArray")}[library]
    return isinstance(value, tuple(getattr(sys.modules.get(library), kind, ()) for kind in kinds))


def label(value: Any, depth: int = 2) -> str:
    """Alike in every process, and with the values that a resumed run must share."""
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return f"array{value.shape} #{zlib.crc32(np.ascontiguousarray(value).tobytes()):08x}"
    if value is None or isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(name := getattr(value, "__name__", None), str):
        return name
    name, parts = type(value).__name__, {}
    if isinstance(value, partial):
        name, parts = label(value.func), value.keywords
    elif is_dataclass(value):
        parts = {item.name: getattr(value, item.name, None) for item in fields(value) if item.init}
    elif isinstance(value, list | tuple) and depth:
        return f"[{', '.join(label(item, depth - 1) for item in value[:20])}]"
    if not (parts and depth):
        return name
    return f"{name}({', '.join(f'{key}={label(at, depth - 1)}' for key, at in parts.items())})"


def storable(value: Any) -> Any:
    """For TOML, which cannot hold all that Python can hand to a model."""
    if isinstance(value, dict):
        return {str(name): storable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [storable(item) for item in value]
    return value if isinstance(value, _PLAIN) else f"python:{label(value)}"


@contextmanager
def tables_in_files(source: Source, team: Team) -> Iterator[None]:
    """Save DataFrames and Datasets for a while, so that one set of rules reads all data."""
    tables = {
        reference: table
        for reference, table in source.objects.items()
        if _is_from(table, "pandas") or _is_from(table, "xarray")
    }
    if not team.any(bool(tables)):
        yield
        return
    with ExitStack() as held:
        folder = team.on_root(lambda: held.enter_context(tempfile.TemporaryDirectory()))
        for number, (reference, table) in enumerate(tables.items()):
            source.saved[reference] = Path(folder, str(number), type(table).__name__)
        # Rank 0 first. Then those that cannot see its files, as they are on other nodes.
        for has_turn in (team.rank == 0, team.rank > 0):
            with team.together():
                for reference, path in source.saved.items():
                    if has_turn and not path.exists():
                        _save(tables[reference], path, team.rank, held)
        try:
            yield
        except InputError as error:
            raise InputError(re.sub(rf"{re.escape(folder)}/\d+/", "the ", str(error))) from None


def _save(table: Any, path: Path, rank: int, held: ExitStack) -> None:
    draft = path.with_name(f"{rank}.partial")
    try:
        path.parents[1].mkdir(mode=0o700, exist_ok=True)
        path.parent.mkdir(exist_ok=True)
        if _is_from(table, "xarray"):
            table.to_netcdf(draft)
        else:
            _with_index(table).to_csv(draft, index=False, na_rep="NaN")
        held.callback(draft.replace(path).unlink, missing_ok=True)
    except Exception as error:
        raise InputError(f"the {path.name} cannot be used: {describe(error)}") from None


def _with_index(table: Any) -> Any:
    """Whole numbers without a name only count rows, unless there is nothing else for a time."""
    if table.ndim == 1:
        table = table.to_frame("value" if table.name is None else table.name)
    if table.index.names != [None]:
        return table.reset_index()
    counts_rows = table.index.dtype.kind in "iu" and table.shape[1] > 1
    return table if counts_rows else table.rename_axis("time").reset_index()
