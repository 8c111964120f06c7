"""A user's program, run once per member, as a model."""

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pardas.arrays import Array, require_choice, require_integer, require_number, suggestion
from pardas.ensemble.kept import NOTHING, Blob, sealed
from pardas.errors import InputError
from pardas.models.base import Model
from pardas.models.starting.launch import Launch
from pardas.models.starting.reading import Reading, read_command
from pardas.models.starting.work_folders import WorkFolder
from pardas.models.state_files import (
    SUFFIXES,
    RestartFiles,
    read_state,
    require_written,
    write_field,
    write_forcing,
    write_state,
)
from pardas.parallel.crews import Crews
from pardas.parallel.random import MemberRandom

SETTINGS = ("command", "timeout", "format", "folder", "work_folder", "ranks_per_member")
_PER_RUN = ("input", "output", "t0", "t1", "seed", "member")
_PLACEHOLDER = re.compile(r"\{([\w-]+)\}")


@dataclass(frozen=True)
class Program(Model):
    """Relative paths start from `folder`. `parameters` fill the placeholders of their names."""

    command: Sequence[str]
    folder: Path
    parameters: Mapping[str, Any] = field(default_factory=dict)
    timeout: float | None = None
    format: str = "text"
    work_folder: str | None = None
    ranks_per_member: int = 1
    reading: Reading = field(default_factory=Reading)
    restarts: RestartFiles | None = None  # for the format "netcdf", once the members are known
    most_kept: int | None = None  # work folders of failed members

    @staticmethod
    def checked(keys: Mapping[str, Any], folder: Path) -> "Program":
        """From the keys of [model]. An error's first word is the key at fault."""
        for key in keys.keys() & {"folder", "work_folder"}:
            if not isinstance(keys[key], str) or not os.path.isdir(_within(folder, keys[key])):
                raise InputError(f"{key} must name a folder that exists, not {keys[key]!r}")
        settings = {key: keys[key] for key in SETTINGS if key in keys}
        if "work_folder" in keys:
            settings["work_folder"] = str(_within(folder, keys["work_folder"]))
        settings["folder"] = _within(folder, keys.get("folder", ""))
        others = {key: value for key, value in keys.items() if key not in SETTINGS}
        # Where command has a placeholder of that name, it is the program's own parameter.
        launcher = (
            None if "{launcher}" in str(keys.get("command")) else others.pop("launcher", None)
        )
        program = Program(parameters=others, **settings)
        program._check()
        words = program._words({name: Path(name) for name in ("input", "output")})
        reading = read_command(words, program.folder, program.ranks_per_member, launcher)
        return replace(program, reading=reading)

    def _check(self) -> None:
        command = self.command
        is_list = isinstance(command, list | tuple) and len(command) > 0
        if not is_list or not all(isinstance(word, str) and "\0" not in word for word in command):
            raise InputError(
                'command must be a list of words in quotes, such as ["./model", "{input}", '
                f'"{{output}}"], since no shell splits it; not {command!r}'
            )
        if self.timeout is not None:
            require_number("timeout", self.timeout, above=0)
        require_integer("ranks_per_member", self.ranks_per_member, least=1)
        require_choice("format", self.format, SUFFIXES)
        if self.work_folder and not os.access(self.work_folder, os.W_OK | os.X_OK):
            raise InputError(f"work_folder {self.work_folder} cannot be written to")
        for name, value in self.parameters.items():
            self._require_used(name)
            if isinstance(value, dict):
                raise InputError(f"{name} is a table, which cannot be an argument of a program")

    def _require_used(self, name: str) -> None:
        if name in (*_PER_RUN, *SETTINGS):
            raise InputError(f"{name} has its own meaning for a program; choose another name")
        used = {found for word in self.command for found in _PLACEHOLDER.findall(word)}
        if name not in used:
            advice = suggestion(
                name, [*sorted(used - {*_PER_RUN, *SETTINGS}), *SETTINGS, "launcher"]
            )
            raise InputError(f"{name} is an unknown key, as command has no {{{name}}}; {advice}")

    def _executable(self) -> str:
        word = _fill(self.command[0], self._constants)
        beside = _within(self.folder, word)
        if found := shutil.which(beside if "/" in word else word) or shutil.which(beside):
            return str(Path(found).absolute())
        if os.path.isfile(beside):
            raise InputError(f"command names {beside}, which is not executable; try chmod +x")
        where = beside if "/" in word else f"{word!r} on the PATH or in {self.folder}"
        advice = "; give each argument as an item of its own" if " " in word else ""
        raise InputError(f"command cannot start: there is no program {where}{advice}")

    @cached_property
    def _constants(self) -> dict[str, Any]:
        settings = {key: getattr(self, key) for key in SETTINGS[1:]}
        return {key: at for key, at in settings.items() if at is not None} | {**self.parameters}

    @property
    def one_by_one(self) -> bool:
        return True

    def _inputs(self) -> frozenset[str]:
        named = {found for word in self.command for found in _PLACEHOLDER.findall(word)}
        own = {"_crews", "_restarts"} if self.format == "netcdf" else {"_crews"}
        return frozenset(own | {"forcing"} & named - self.parameters.keys())

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        for name in values:
            self._require_used(name)
        return replace(self, parameters={**self.parameters, **values})

    def advance(
        self,
        block: Array,
        t0: float,
        t1: float,
        rng: MemberRandom,
        forcing: Mapping[str, Array] | None = None,
        _crews: Crews | None = None,
        _restarts: list[Blob] | None = None,
    ) -> Array:
        blobs = _restarts or [NOTHING] * len(block)
        launch = Launch.of(self.reading, _crews)
        for row, member in enumerate(rng.members):
            seed = int(rng.generator(row).integers(1, 2**31 - 1))  # fits a C int or Fortran integer
            values = {"t0": float(t0), "t1": float(t1), "seed": seed, "member": member}
            block[row], blobs[row] = self._run(block[row], blobs[row], values, forcing, launch)
        return block

    def _run(
        self,
        state: Array,
        restart: Blob,
        values: Mapping[str, Any],
        forcing: Mapping[str, Array] | None,
        launch: Launch,
    ) -> tuple[Array, Blob]:
        label = f"{self.folder} {self.command}"
        parent = self.work_folder or launch.shared_folder(self.folder)
        with WorkFolder(parent, values["member"], label, self.most_kept) as work:
            files = {name: work / (name + SUFFIXES[self.format]) for name in ("input", "output")}
            if self.restarts is None:
                write_state(files["input"], state)
            else:
                given = self.restarts.write(files["input"], restart, state)
            for name, field_values in self.parameters.items():
                if isinstance(field_values, np.ndarray):
                    files[name] = work / (name + SUFFIXES[self.format])
                    write_field(files[name], name, field_values)
            if forcing is not None:
                files["forcing"] = write_forcing(work, forcing)
            launch.run(self._words({**values, **files}), work, self.timeout)
            if self.restarts is None:
                return read_state(files["output"], len(state)), NOTHING
            require_written(files["output"])
            return self.restarts.read(files["output"], given), sealed(files["output"].read_bytes())

    def _words(self, values: Mapping[str, Any]) -> list[str]:
        return [self._executable(), *(self._argument(word, values) for word in self.command[1:])]

    def _argument(self, word: str, values: Mapping[str, Any]) -> str:
        """With placeholders filled, and with its full path if it names one of the user's files."""
        everything = self._constants | {**values}
        text = _fill(word, everything)
        filled = [everything[name] for name in _PLACEHOLDER.findall(word) if name in everything]
        is_number = len(filled) == 1 and not isinstance(filled[0], str) and text == _word(filled[0])
        if is_number or Path(text).parts in [(values[name].name,) for name in ("input", "output")]:
            return text
        path = self.folder / text
        # A bare word such as "run" is more likely an option than the folder of that name.
        is_path = os.path.isfile(path) or ("/" in text and os.path.isdir(path))
        return os.path.join(self.folder, text) if is_path else text


def _within(folder: Path, name: str) -> Path:
    return (folder / os.path.expanduser(name)).absolute()


def _fill(word: str, values: Mapping[str, Any]) -> str:
    """In one pass, so that braces in a value stay text, as do all that name no value."""
    return _PLACEHOLDER.sub(lambda found: _word(values.get(found[1], found[0])), word)


def _word(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_word, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
