"""Reading an experiment file and its --set overrides, and saying where a key came from."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pardas.arrays import suggestion
from pardas.errors import InputError
from pardas.experiment.settings.presets import presets
from pardas.experiment.settings.schema import TABLES, EnsembleTable, Settings
from pardas.experiment.settings.schema.ensemble import DRAWING_KEYS, READING_KEYS
from pardas.filters.registry import FILTERS
from pardas.io.text import read_text

MOST_BYTES = 2**24


@dataclass
class Source:
    name: str
    label: str
    folder: Path
    text: str
    values: dict[str, Any]
    overridden: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def place(self, key: str) -> str:
        """Where a dotted key was given, for a message."""
        if self.is_overridden(key):
            return f"{self.label}, --set {key}"
        table = ""
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := re.match(r"\s*\[\s*([\w.-]+)\s*\]", line):
                table = header[1]
            assignment = re.match(r"""\s*["']?([\w.-]+)["']?\s*=""", line)
            if key == (f"{table}.{assignment[1]}".lstrip(".") if assignment else table):
                return f"{self.label}, line {number}, {key}"
        return f"{self.label}, {key}"

    def is_overridden(self, key: str) -> bool:
        return any(f"{key}.".startswith(f"{override}.") for override in self.overridden)

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.place(key)}: {cause}")

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Add the place to errors from code that knows nothing of the file."""
        try:
            yield
        except InputError as error:
            first_word = str(error).removeprefix("unknown ").partition(" ")[0]
            table = self.values.get(key)
            if isinstance(table, dict) and first_word in table:
                key = f"{key}.{first_word}"
            raise self.error(key, str(error)) from None

    def path(self, key: str, name: str) -> Path:
        """A file named by a key: beside the experiment, or where the shell was for --set."""
        path = Path(os.path.expanduser(name))
        only_beside = os.path.exists(self.folder / path) and not os.path.exists(path)
        in_shell = self.is_overridden(key) and not only_beside
        return (path if in_shell else self.folder / path).absolute()

    def settings(self) -> Settings:
        try:
            settings = Settings.model_validate(self.values)
        except ValidationError as error:
            problems = error.errors()
        else:
            self._check_start(settings.ensemble)
            return settings
        # A misspelt key is also a missing one; the spelling is the cause.
        problem = min(problems, key=lambda item: item["type"] != "extra_forbidden")
        path = [str(part) for part in problem["loc"][:2]]
        key = ".".join(path if path[0] in TABLES else path[:1])
        if problem["type"] == "extra_forbidden":
            raise self.error(key, _unknown_key(path))
        if problem["type"] == "missing":
            what = "table" if key in TABLES else "key"
            raise self.error(key, f"this {what} is required, but missing")
        table, _, name = key.rpartition(".")
        known, values = (TABLES[table], self.values[table]) if table else (Settings, self.values)
        wanted = "a table" if key in TABLES else known.model_fields[name].description
        found = f", not {_spelling(values[name])}"
        for item in problems:
            if item["loc"][:2] == problem["loc"][:2] and isinstance(at := item["loc"][-1], int):
                found = f", but item {at + 1} is {_spelling(item['input'])}"
                break
        raise self.error(key, f"must be {wanted}{found}")

    def _check_start(self, table: EnsembleTable) -> None:
        """Members are either drawn or read, and each way has its keys."""
        given = table.model_fields_set
        if table.file is not None:
            if unused := [key for key in DRAWING_KEYS if key in given]:
                self.notes.append(f"The members come from files; not used: {', '.join(unused)}")
            return
        for key in sorted(given & {*READING_KEYS}):
            raise self.error(f"ensemble.{key}", "is for members from files; give ensemble.file")
        for key in sorted({"size", "std"} - given):
            raise self.error(f"ensemble.{key}", "this key is required, but missing")


def _spelling(value: Any) -> str:
    """A value much as TOML writes it, so that 5 and "5" can be told apart."""
    quoted = isinstance(value, str | bool | list | dict)
    text = json.dumps(value, default=str, ensure_ascii=False) if quoted else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _unknown_key(path: Sequence[str]) -> str:
    known = (TABLES[path[0]] if len(path) > 1 else Settings).model_fields
    homes = [f"[{name}]" for name, table in TABLES.items() if path[-1] in table.model_fields]
    if path[-1] in Settings.model_fields:
        homes = ["the top of the file, before any table"]
    advice = f"it belongs in {' or '.join(homes)}" if homes else suggestion(path[-1], known)
    return f"unknown key; {advice}"


def read_source(experiment: str, overrides: Sequence[str] = ()) -> Source:
    """An experiment file, or a preset by its name."""
    path, label = Path(experiment), experiment
    if not os.path.isfile(path) and experiment in presets():
        path, label = presets()[experiment], f"preset {experiment}"
    elif not os.path.exists(path):
        advice = suggestion(path.stem, presets())
        raise InputError(f"{experiment}: no such file or preset; among the presets, {advice}")
    text = read_text(path, limit=MOST_BYTES)
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{label}: not valid TOML: {error}{_culprit(text, error)}") from None
    source = Source(path.stem, label, path.absolute().parent, text, values)
    for override in overrides:
        _apply(source, override)
    _drop_arguments_of_replaced_filter(source)
    return source


def _culprit(text: str, error: Exception) -> str:
    """The line that the parser stopped at, with advice on the usual slips."""
    found = re.search(r"at line (\d+)", str(error))
    if found is None:
        return ""
    line = text.split("\n")[int(found[1]) - 1].strip()
    advice = ""
    if re.search("[“”‘’]", line):
        advice = "; use straight quotes"
    elif "\\" in line:
        advice = "; write a path with / or in single quotes"
    return f": {line[:80]!r}{advice}"


def _apply(source: Source, override: str) -> None:
    key, equals, text = override.partition("=")
    *tables, last = names = [name.strip() for name in key.split(".")]
    if not equals or not all(names):
        raise InputError(f"--set {override}: expected TABLE.KEY=VALUE, as in filter.name=etkf")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        value = text.strip()
    table = source.values
    for name in tables:
        table = table.setdefault(name, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {override}: {name} is not a table")
    table[last] = value
    source.overridden.append(".".join(names))


def _drop_arguments_of_replaced_filter(source: Source) -> None:
    """So that `--set filter.name=sir` works on a file that tunes a Kalman filter."""
    if "filter.name" not in source.overridden or not isinstance(source.values["filter"], dict):
        return
    table = source.values["filter"]
    arguments = {name: {item.name for item in fields(kind)} for name, kind in FILTERS.items()}
    if str(table.get("name")) in arguments:
        for key in sorted(set().union(*arguments.values()) - arguments[table["name"]]):
            if key in table and f"filter.{key}" not in source.overridden:
                del table[key]
                source.notes.append(f"{table['name']} takes no {key}, so that key is left out")
