"""Which of a column's observations count for a cell: by height, by variable, and up to a cap."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pardas.arrays import Array, Indices
from pardas.filters.local.neighbours import Neighbours
from pardas.observations.localization import Geometry
from pardas.observations.observations import Observations
from pardas.observations.reach import Reach, reaches_of
from pardas.observations.tapers import TAPERS


class Selection:
    def __init__(
        self, geometry: Geometry, data: Observations, default: Reach, taper: str, most: int | None
    ) -> None:
        self.geometry, self.taper, self.most = geometry, taper, most
        self._reaches, self._which = reaches_of(data.tags.get("reach"), len(data), default)
        self.radii = np.array([own.radius for own in self._reaches], float)[self._which]
        upright = [own.vertical_radius or np.inf for own in self._reaches]
        self.vertical_radii = np.array(upright, float)[self._which]
        self.is_vertical = bool(np.isfinite(upright).any())
        self._heights = geometry.heights if self.is_vertical else np.empty(0)

    def at_heights(self, near: Neighbours, heights: Array) -> Neighbours:
        """For a cell in each column. One whose height is NaN has no neighbours."""
        observed, radii = self._heights[near.wanted], self.vertical_radii[near.wanted]
        low, high = (
            np.fmin.reduce(heights, initial=np.inf),
            np.fmax.reduce(heights, initial=-np.inf),
        )
        with np.errstate(invalid="ignore"):
            least = np.maximum(np.maximum(low - observed, observed - high), 0) / radii
        tapers = TAPERS[self.taper](least)
        near = near.only((tapers > 0)[near.rows])
        if (is_absent := np.isnan(heights)).any():
            near = near.only(np.repeat(~is_absent, near.counts))
        if low == high:
            fractions, roots = least[near.rows], np.sqrt(tapers)[near.rows]
        else:
            gaps = np.abs(np.repeat(heights, near.counts) - observed[near.rows])
            fractions = gaps / radii[near.rows]
            roots = np.sqrt(TAPERS[self.taper](fractions))
        whole = None if near.fractions is None else np.hypot(near.fractions, fractions)
        return replace(near, roots=near.roots * roots, fractions=whole).only(roots > 0)

    def by_variable(
        self, near: Neighbours, names: Sequence[str]
    ) -> Iterator[tuple[Indices | slice, Neighbours]]:
        """Layers that the same sources update, given each one's variable, and their neighbours."""
        if all(own.updates is None for own in self._reaches):
            yield slice(None), self._capped(near)
            return
        groups: dict[tuple[bool, ...], list[int]] = {}
        for layer, name in enumerate(names):
            pattern = tuple(own.updates is None or name in own.updates for own in self._reaches)
            groups.setdefault(pattern, []).append(layer)
        for pattern, layers in groups.items():
            counts = np.array(pattern)[self._which[near.wanted]]
            yield np.array(layers), self._capped(near.only(counts[near.rows]))

    def _capped(self, near: Neighbours) -> Neighbours:
        return near if self.most is None else near.nearest(self.most)
