"""The variables that stand on one horizontal place, as layers: one for each level of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pardas.arrays import Array, Indices
from pardas.state.description import Variable
from pardas.state.places import Columns, Grid, Place, Points


@dataclass(frozen=True, eq=False)
class Site:
    horizontal: Grid | Points
    positions: Array  # of its columns, as the geometry embeds them
    variables: tuple[Variable, ...]

    @cached_property
    def layers(self) -> list[str]:
        """The variable of each layer."""
        return [
            part.name
            for part in self.variables
            for _ in (part.place.levels if isinstance(part.place, Columns) else [0])
        ]

    @property
    def starts(self) -> tuple[int, ...]:
        return tuple(part.start for part in self.variables)

    def entries(self, points: Indices) -> Indices:
        """The (layers, len(points)) entries of the state; −1 where there is no cell."""
        rows = []
        for part in self.variables:
            own = part.place.entries(points) if isinstance(part.place, Columns) else points[None]
            rows.append(np.where(own < 0, -1, own + part.start))
        return np.concatenate(rows)


def horizontal_of(place: Place) -> Grid | Points:
    return place.horizontal if isinstance(place, Columns) else place


def coincide(one: Grid | Points, other: Grid | Points) -> bool:
    if isinstance(one, Points) and isinstance(other, Points):
        return one is other or np.array_equal(one.coordinates, other.coordinates)
    return one == other
