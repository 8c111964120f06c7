"""One member as a dict of its variables, and back."""

from collections.abc import Mapping
from typing import Any

from pardas.arrays import Array, as_floats, suggestion
from pardas.errors import InputError, RunError
from pardas.state.description import State


def by_name(state: State, member: Array) -> dict[str, Any]:
    """Copies, so that a model which returns one variable under another's name does no harm."""
    return {
        part.name: part.unpack(member[None])[0].copy() if part.cells.axes else member[part.start]
        for part in state.variables
    }


def store_by_name(state: State, returned: Any, member: Array) -> None:
    if not isinstance(returned, (dict, Mapping)):
        found = "nothing" if returned is None else f"a {type(returned).__name__}"
        raise RunError(f"it returned {found}; with [variables] it must return a dict of them")
    if len(returned) > len(state.variables):
        name = next(name for name in returned if name not in state.by_name)
        raise RunError(
            f"it returned {name!r}, which [variables] lacks; {suggestion(str(name), state.by_name)}"
        )
    for part in state.variables:
        if part.name not in returned:
            raise RunError(f"it returned no {part.name!r}, only {', '.join(map(repr, returned))}")
        value, cells = returned[part.name], part.cells
        if isinstance(value, float) and not cells.axes:
            member[part.start] = value
            continue
        try:
            values = as_floats(value, f"its {part.name!r}")
        except InputError as error:
            raise RunError(str(error)) from None
        if values.shape != cells.shape and not values.size == part.place.size == 1:
            raise RunError(f"it returned {part.name!r} in shape {values.shape}, not {cells.shape}")
        member[part.entries] = values.reshape(-1) if cells.masked is None else values[~cells.masked]
