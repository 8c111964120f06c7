"""The tables `ensemble.field` and `filter.norm`, as objects."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pardas.arrays import Array, as_floats, require_choice, suggestion
from pardas.density.norms import Norm
from pardas.errors import InputError
from pardas.experiment.settings import user_code
from pardas.experiment.settings.source import Source
from pardas.fields import RandomField, ScaledNorm, SobolevNorm
from pardas.fields.per_entry import PerEntry
from pardas.state.description import Space

T = TypeVar("T")

_NORM_KEYS = {"sobolev": ("name", "basis", "decay", "scales"), "scaled": ("name", "scales")}


def names_basis_file(key: str, value: Any) -> bool:
    is_basis = key.endswith((".field.basis", ".norm.basis"))
    return is_basis and isinstance(value, str) and value.lower().endswith(".npy")


def read_bases(source: Source, value: Any, key: str = "") -> dict[str, Array]:
    """The arrays of all basis files that are named within `value`, by key."""
    if names_basis_file(key, value):
        with source.at(key):
            return {key: _read_npy(source.path(key, value))}
    found: dict[str, Array] = {}
    if isinstance(value, dict) and key not in ("model", "twin.model"):
        for name, item in value.items():
            found |= read_bases(source, item, f"{key}.{name}".lstrip("."))
    return found


def _read_npy(path: Path) -> Array:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    try:
        # Mapping checks the header's shape against the file before anything is allocated.
        stored = np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path} cannot be read as a .npy file of numbers: {error}") from None
    return as_floats(stored, str(path)).copy()


@dataclass(frozen=True)
class FieldTables:
    """Builds what needs the state's `space`. `bases` come from `read_bases`."""

    source: Source
    space: Space
    bases: Mapping[str, Array]

    def field(
        self, table: Mapping[str, Any], std: PerEntry, key: str = "ensemble.field"
    ) -> RandomField:
        self._check_keys(key, table, ("basis", "decay", "modes"), required=("basis", "decay"))
        return self._build(key, RandomField, {**table, "std": std})

    def norm(self, key: str, given: Any) -> Norm:
        """From a name, a table, or a reference to a function."""
        if isinstance(given, str) and ":" in given:
            with self.source.at(key):
                if not callable(function := user_code.load(self.source, key, given)):
                    raise InputError(f"must name a function, but {given} is {function!r}")
            return function
        if not (isinstance(given, dict) or (isinstance(given, str) and given in _NORM_KEYS)):
            choices = 'as in "norms.py:cubed", or be "scaled" or { name = "sobolev", ... }'
            raise self.source.error(key, f"must name a function, {choices}, not {given!r}")
        table = dict(given) if isinstance(given, dict) else {"name": given}
        with self.source.at(f"{key}.name"):
            require_choice("norm", name := table.get("name", ""), _NORM_KEYS)
        required = ("basis", "decay") if name == "sobolev" else ()
        self._check_keys(key, table, _NORM_KEYS[name], required)
        del table["name"]
        kind: Callable[..., Norm] = SobolevNorm if name == "sobolev" else ScaledNorm
        return self._build(key, kind, table)

    def _check_keys(
        self, key: str, table: Mapping[str, Any], known: Collection[str], required: Collection[str]
    ) -> None:
        for name in table:
            if name not in known:
                raise self.source.error(f"{key}.{name}", f"unknown key; {suggestion(name, known)}")
        for name in required:
            if name not in table:
                raise self.source.error(f"{key}.{name}", "this key is required, but missing")

    def _build(self, key: str, kind: Callable[..., T], table: Mapping[str, Any]) -> T:
        arguments = {name: self.bases.get(f"{key}.{name}", item) for name, item in table.items()}
        try:
            return kind(space=self.space, **arguments)
        except InputError as error:
            # Messages begin with the argument that they refuse.
            name = str(error).removeprefix("unknown ").partition(" ")[0]
            place = "ensemble.std" if name == "std" else f"{key}.{name}" if name in table else key
            raise self.source.error(place, str(error)) from None
