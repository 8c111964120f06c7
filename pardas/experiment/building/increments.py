"""The keys of [filter] that are the cycle's, and not the filter's own."""

import inspect
from typing import Any

from pardas.experiment.building.components import filter_named
from pardas.experiment.settings.source import Source

_KEYS = ("increment_over", "increment_steps")


def take_increment_keys(source: Source, table: dict[str, Any]) -> list[Any]:
    """Their values, out of `table`. A user's filter keeps those that its constructor takes."""
    if table.keys().isdisjoint(_KEYS):
        return [None, None]
    with source.at("filter.name"):
        kind = filter_named(source, "filter.name", table["name"])
    own = inspect.signature(kind).parameters if isinstance(kind, type) else {}
    if _KEYS[0] in own:
        return [None, None]
    if any(one.kind is one.VAR_KEYWORD for one in own.values()):
        source.notes.append("the filter takes any key, so it is left to spread its own increments")
        return [None, None]
    return [None if key in own else table.pop(key, None) for key in _KEYS]
