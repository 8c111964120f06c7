"""The variables that stand on one horizontal place, as layers: one for each level of each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pardas.arrays import Array, Indices
from pardas.state.description import Variable
from pardas.state.places import Columns, Grid, Place, Points


@dataclass(frozen=True, eq=False)
class Site:
    horizontal: Grid | Points
    variables: tuple[Variable, ...]
    embed: Callable[[Array], Array]  # from coordinates to the geometry's positions

    def at(self, points: Indices) -> Array:
        """The positions of some columns."""
        return self.embed(self.horizontal.coordinates_of(points))

    @property
    def positions(self) -> Array:
        return self.embed(self.horizontal.coordinates)

    @cached_property
    def layers(self) -> list[str]:
        """The variable of each layer."""
        return [
            part.name
            for part in self.variables
            for _ in (part.place.levels if isinstance(part.place, Columns) else [0])
        ]

    @cached_property
    def levels(self) -> list[Indices]:
        """The layers, in groups that have the same heights."""
        varying: list[Array] = []
        keys: list[object] = []
        for part in self.variables:
            if not isinstance(part.place, Columns):
                keys.append("surface")
            elif (heights := part.place.levels).ndim == 1:
                keys += heights.tolist()
            else:
                varying.append(heights)
                same = (at is heights or np.array_equal(at, heights, True) for at in varying)
                first = next(number for number, is_same in enumerate(same) if is_same)
                keys += [(first, level) for level in range(len(heights))]
        groups: dict[object, list[int]] = {}
        for layer, key in enumerate(keys):
            groups.setdefault(key, []).append(layer)
        return [np.array(layers) for layers in groups.values()]

    def entries(self, points: Indices) -> Indices:
        """The (layers, len(points)) entries of the state; −1 where there is no cell."""
        rows = []
        for part in self.variables:
            own = part.place.entries(points) if isinstance(part.place, Columns) else points[None]
            rows.append(np.where(own < 0, -1, own + part.start))
        return np.concatenate(rows)


def horizontal_of(place: Place) -> Grid | Points:
    return place.horizontal if isinstance(place, Columns) else place
