"""From the tables as they were written to `Settings`, or to one clear error."""

import json
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from pardas.arrays import suggestion
from pardas.experiment.settings.schema import TABLES, EnsembleTable, Settings
from pardas.experiment.settings.schema.ensemble import DRAWING_KEYS, READING_KEYS
from pardas.experiment.settings.schema.observations import CHOOSING_KEYS
from pardas.experiment.settings.source import Source


def validated(source: Source) -> Settings:
    """Of several [[observations]], give it each one's view in turn."""
    try:
        settings = Settings.model_validate(source.values)
    except ValidationError as error:
        problems = error.errors()
    else:
        _check_start(source, settings.ensemble)
        _check_choice(source, settings)
        return settings
    # A misspelt key is also a missing one; the spelling is the cause.
    problem = min(problems, key=lambda item: item["type"] != "extra_forbidden")
    path = [str(part) for part in problem["loc"][:2]]
    key = ".".join(path if path[0] in TABLES else path[:1])
    if problem["type"] == "extra_forbidden":
        raise source.error(key, _unknown_key(path))
    if problem["type"] == "missing":
        what = "table" if key in TABLES else "key"
        raise source.error(key, f"this {what} is required, but missing")
    table, _, name = key.rpartition(".")
    known, values = (TABLES[table], source.values[table]) if table else (Settings, source.values)
    wanted = "a table" if key in TABLES else known.model_fields[name].description
    found = f", not {_spelling(values[name])}"
    for item in problems:
        if item["loc"][:2] == problem["loc"][:2] and isinstance(at := item["loc"][-1], int):
            found = f", but item {at + 1} is {_spelling(item['input'])}"
            break
    raise source.error(key, f"must be {wanted}{found}")


def _check_start(source: Source, table: EnsembleTable) -> None:
    """Members are either drawn or read, and each way has its keys."""
    given = table.model_fields_set
    if table.file is not None:
        if unused := [key for key in DRAWING_KEYS if key in given]:
            source.notes.append(f"The members come from files; not used: {', '.join(unused)}")
        return
    for key in sorted(given & {*READING_KEYS}):
        raise source.error(f"ensemble.{key}", "is for members from files; give ensemble.file")
    for key in sorted(({"size"} if "variables" in source.values else {"size", "std"}) - given):
        raise source.error(f"ensemble.{key}", "this key is required, but missing")


def _check_choice(source: Source, settings: Settings) -> None:
    for key in sorted(settings.observations.model_fields_set & {*CHOOSING_KEYS}):
        if settings.twin is None:
            cause = "is for a [twin]; of a file, `variables` or `columns` choose what is observed"
            raise source.error(f"observations.{key}", cause)


def _spelling(value: Any) -> str:
    """A value much as TOML writes it, so that 5 and "5" can be told apart."""
    quoted = isinstance(value, str | bool | list | dict)
    text = json.dumps(value, default=str, ensure_ascii=False) if quoted else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _unknown_key(path: Sequence[str]) -> str:
    known = (TABLES[path[0]] if len(path) > 1 else Settings).model_fields
    homes = [f"[{name}]" for name, table in TABLES.items() if path[-1] in table.model_fields]
    if path[-1] in Settings.model_fields and not homes:
        homes = ["the top of the file, before any table"]
    advice = f"it belongs in {' or '.join(homes)}" if homes else suggestion(path[-1], known)
    return f"unknown key; {advice}"
