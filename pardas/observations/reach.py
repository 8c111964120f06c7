"""How far each observation counts, and for which variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Indices


@dataclass(frozen=True)
class Reach:
    """A source's own settings. None leaves a radius to the filter, and updates every variable."""

    radius: float | None = None
    vertical_radius: float | None = None  # infinite for the whole column
    updates: tuple[str, ...] | None = None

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
