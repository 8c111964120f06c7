"""How far each observation counts, and for which variables."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Indices, require_choice, require_number
from pardas.errors import InputError


@dataclass(frozen=True)
class Reach:
    """A source's own settings. None leaves a radius to the filter, and updates every variable."""

    radius: float | None = None
    vertical_radius: float | None = None  # infinite for the whole column
    updates: tuple[str, ...] | None = None

    @staticmethod
    def of(radius: Any, vertical_radius: Any, updates: Any) -> "Reach":
        """From a user's arguments."""
        if radius is not None:
            require_number("radius", radius, above=0)
        if vertical_radius is not None and not np.array_equal(vertical_radius, np.inf):
            require_number("vertical_radius", vertical_radius, above=0)
        names = [updates] if isinstance(updates, str) else updates
        if names is not None and not (
            isinstance(names, Collection) and len(names) and all(isinstance(n, str) for n in names)
        ):
            raise InputError(f'updates must name variables, as in ["temp"], not be {updates!r}')
        radii = (None if own is None else float(own) for own in (radius, vertical_radius))
        return Reach(next(radii), next(radii), None if names is None else tuple(names))

    @property
    def keys(self) -> list[str]:
        """Those that are set."""
        return [key for key, own in vars(self).items() if own is not None]

    def check(self, variables: Collection[str]) -> None:
        for name in self.updates or ():
            require_choice("variable", name, variables)

    def over(self, default: "Reach") -> "Reach":
        return replace(default, **{k: own for k, own in vars(self).items() if own is not None})

    def tag(self, count: int) -> NDArray[Any]:
        """For `Observations.tags["reach"]`."""
        return np.full(count, self, dtype=object)


def reaches_of(
    tag: NDArray[Any] | None, count: int, default: Reach
) -> tuple[Sequence[Reach], Indices]:
    """The distinct reaches, completed by the filter's, and which of them each observation has."""
    if tag is None or not count:
        return [default], np.zeros(count, np.intp)
    identities = np.fromiter(map(id, tag), np.intp, count)
    starts = np.flatnonzero(np.diff(identities, prepend=0))
    numbers: dict[Reach, int] = {}
    runs = [numbers.setdefault(own.over(default), len(numbers)) for own in tag[starts]]
    return list(numbers), np.repeat(runs, np.diff(starts, append=count))
