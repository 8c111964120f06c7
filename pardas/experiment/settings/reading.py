"""Reading an experiment, from a file, a preset or a dict, and its overrides."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from pardas.arrays import suggestion
from pardas.errors import InputError
from pardas.experiment.settings.objects import as_written, storable
from pardas.experiment.settings.presets import presets
from pardas.experiment.settings.source import Source
from pardas.filters.registry import FILTERS
from pardas.io.text import read_text
from pardas.parallel.team import Team

MOST_BYTES = 2**24

Given = str | os.PathLike[str] | Mapping[str, Any]
# The command's "TABLE.KEY=VALUE" texts, or Python's values by dotted key.
Overrides = Sequence[str] | Mapping[str, Any]


def read_source(experiment: Given, overrides: Overrides, team: Team) -> Source:
    """Collective. Only rank 0 reads a file; each rank keeps its own Python objects."""
    if isinstance(experiment, Mapping):
        source = Source("experiment", "the experiment", Path.cwd(), "", {})
    else:
        source = team.on_root(lambda: _read_file(os.fspath(experiment)))
    with team.together():
        if isinstance(experiment, Mapping):
            source.values = as_written(source, "", experiment)
        if isinstance(overrides, Mapping):
            source.overriding = "overrides"
            for key, value in overrides.items():
                _override(source, str(key), as_written(source, str(key), value))
        else:
            for override in overrides:
                _override(source, *_parsed(override))
        _drop_arguments_of_replaced_filter(source)
    text = repr(storable(source.values)).encode(errors="replace")
    team.require_same("the experiment and its overrides", np.frombuffer(text, np.uint8))
    return source


def _read_file(experiment: str) -> Source:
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
    return Source(path.stem, label, path.absolute().parent, text, values)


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


def _parsed(override: str) -> tuple[str, Any]:
    key, equals, text = override.partition("=")
    if not equals or not all(name.strip() for name in key.split(".")):
        raise InputError(f"--set {override}: expected TABLE.KEY=VALUE, as in filter.name=etkf")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key, text.strip()


def _override(source: Source, key: str, value: Any) -> None:
    """None takes the key away."""
    *tables, last = names = [name.strip() for name in key.split(".")]
    table: Any = source.values
    for name, inner in zip(tables, names[1:], strict=True):
        table = table[int(name)] if isinstance(table, list) else table.setdefault(name, {})
        if isinstance(table, list) and all(isinstance(item, dict) for item in table):
            if inner not in map(str, range(len(table))) or inner is last:
                advice = f"say which by its number from 0, as in {name}.0.file"
                raise InputError(
                    f"{source.overriding} {key}: there are {len(table)} of [[{name}]]; {advice}"
                )
        elif not isinstance(table, dict):
            raise InputError(f"{source.overriding} {key}: {name} is not a table")
    table[last] = value
    if value is None:
        del table[last]
    source.overridden.append(".".join(names))


def _drop_arguments_of_replaced_filter(source: Source) -> None:
    """So that `--set filter.name=sir` works on a file that tunes a Kalman filter."""
    table = source.values.get("filter")
    if "filter.name" not in source.overridden or not isinstance(table, dict):
        return
    arguments = {name: {*signature(kind).parameters} for name, kind in FILTERS.items()}
    if str(table.get("name")) in arguments:
        for key in sorted(set().union(*arguments.values()) - arguments[table["name"]]):
            if key in table and f"filter.{key}" not in source.overridden:
                del table[key]
                source.notes.append(f"{table['name']} takes no {key}, so that key is left out")
