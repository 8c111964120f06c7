"""A quantity given for the whole state, for each variable, or for each entry."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, as_floats, suggestion
from pardas.errors import InputError
from pardas.state.description import Space, State

PerEntry = ArrayLike | Mapping[str, ArrayLike]


def per_entry(name: str, given: PerEntry, space: Space) -> Array:
    """(n,) finite values from a number, an array, or a dict of variable names to those."""
    width = State.of(space).width
    if not isinstance(given, Mapping):
        return _spread_over(name, given, width)
    parts = {part.name: part.place.size for part in State.of(space, width)}
    for key in given:
        if key not in parts:
            raise InputError(f"{name} names no variable {key!r}; {suggestion(str(key), parts)}")
    for key in parts:
        if key not in given:
            raise InputError(f"{name} has no value for the variable {key!r}")
    return np.concatenate([_spread_over(f"{name} of {k!r}", given[k], n) for k, n in parts.items()])


def _spread_over(name: str, given: ArrayLike, count: int) -> Array:
    values = as_floats(given, name)
    if values.ndim and values.size != count:
        raise InputError(f"{name} has {values.size} values for {count} entries")
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite")
    return np.broadcast_to(values.flatten(), count)
