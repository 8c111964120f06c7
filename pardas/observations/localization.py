"""Where entries and observations are, and which of them lie near each other."""

from functools import cached_property
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.observations.observations import Observations
from pardas.observations.operators import IndexOperator, untransformed
from pardas.observations.sites import Site, horizontal_of
from pardas.observations.tapers import TAPERS
from pardas.state.description import Variable
from pardas.state.places import Columns, Grid, Points, are_alike, as_coordinates

EARTH_RADIUS = 6371.0  # km


class WrappedPoints(Points):
    """Points in the box of a grid, with each axis's period, or 0."""

    def __init__(self, coordinates: Array, sphere: bool, periods: tuple[float, ...]) -> None:
        super().__init__(coordinates, sphere=sphere)
        self.periods = periods


class Geometry:
    """Positions in a flat box, which may wrap around. The sphere is embedded in three axes, in km.

    Heights stand apart, in the measure of a vertical radius. A field without levels lies at the
    surface, and so does an observation whose height is NaN.

    Variables of a single entry beside larger ones, such as parameters, are nowhere: they are
    listed in `unplaced`, and every observation bears on them.
    """

    def __init__(self, prior: Ensemble, data: Observations) -> None:
        if prior.space is None:
            raise InputError(
                "localization needs to know where the entries are: give the ensemble or the model "
                "a space, such as pardas.Grid"
            )
        parts = prior.state.variables
        placed = [part for part in parts if part.place.size > 1] or parts
        self.unplaced = np.array([p.entries.start for p in parts if p not in placed], np.intp)
        self._columns = {p.name: p.place for p in placed if isinstance(p.place, Columns)}
        kinds = [_kind(horizontal_of(part.place)) for part in placed]
        for part, kind in zip(placed, kinds, strict=True):
            if kind != kinds[0]:
                raise InputError(
                    f"{placed[0].name} and {part.name} cannot be localized together: their spaces "
                    "differ in axes, periods or sphere"
                )
        self.sphere, self.periods = kinds[0][0], np.array(kinds[0][1])  # 0 where it does not wrap
        self.sites = self._sites(placed)
        self.observations, self._stated_heights = self._place(data)

    def _sites(self, placed: list[Variable]) -> list[Site]:
        groups: dict[Grid | Points, list[Variable]] = {}
        for part in placed:
            own = horizontal_of(part.place)
            groups.setdefault(next((at for at in groups if are_alike(at, own)), own), []).append(
                part
            )
        return [Site(at, tuple(parts), self._embed) for at, parts in groups.items()]

    def _embed(self, coordinates: Array) -> Array:
        if self.sphere:
            lat, lon = np.radians(coordinates).T
            ring = np.cos(lat)
            return EARTH_RADIUS * np.column_stack(
                [ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)]
            )
        if not self.periods.any():
            return coordinates.copy()  # a tree may outlive the caller's values
        lengths = np.where(self.periods > 0, self.periods, 1)
        # Twice, as a tiny negative number wraps to the period itself.
        return np.where(self.periods > 0, coordinates % lengths % lengths, coordinates)

    def _place(self, data: Observations) -> tuple[Array, Array | None]:
        """The observations' positions, and their heights if they have any."""
        if (given := data.coordinates) is None:
            return self._place_entries(data)
        axes = len(self.periods)
        has_height = bool(self._columns) and given.shape[1] == axes + 1
        if given.shape[1] != axes and not has_height:
            raise InputError(
                f"the observations have {given.shape[1]} coordinates each, but the state's space "
                f"has {'a height and ' * bool(self._columns)}{axes} axes"
            )
        positions = self._embed(as_coordinates(given[:, -axes:], self.sphere))
        return positions, given[:, 0] if has_height else None

    def _place_entries(self, data: Observations) -> tuple[Array, Array]:
        operator = untransformed(data.operator)
        if not isinstance(operator, IndexOperator):
            raise InputError(
                "localization needs coordinates for a matrix or a function operator: give "
                "Observations its `coordinates`, or observations.file a row for each value, with "
                "columns such as time, x and value, or lat and lon in place of x"
            )
        positions = np.full((len(data), 3 if self.sphere else len(self.periods)), np.nan)
        heights = np.full(len(data), np.nan)
        for site in self.sites:
            for part in site.variables:
                own = (operator.entries >= part.start) & (operator.entries < part.entries.stop)
                points = operator.entries[own] - part.start
                if isinstance(part.place, Columns) and len(points):
                    levels, points = part.place.locate(points)
                    heights[own] = part.place.heights(levels, points)
                positions[own] = site.at(points)
        for entry in operator.entries[np.isnan(positions[:, 0])][:1]:
            raise InputError(
                f"entry {entry} has no place, so its observation needs coordinates; in a file, "
                "give it rows with columns such as time, variable, x, y and value"
            )
        return positions, heights

    @cached_property
    def _tallest(self) -> Columns:
        """The variable that says where the surface is."""
        if not self._columns:
            raise InputError(
                "vertical_radius needs a state with levels: a space of pardas.Columns, `levels` in "
                "[variables], or member files with a vertical axis"
            )
        name, tallest = max(self._columns.items(), key=lambda item: len(item[1].levels))
        for other, columns in self._columns.items():
            if columns.logarithmic != tallest.logarithmic:
                raise InputError(
                    f"one vertical_radius cannot serve {name} and {other}: only one has pressures"
                )
        return tallest

    def _measured(self, heights: Array) -> Array:
        with np.errstate(all="ignore"):  # cells that are not there may hold anything
            return np.log(heights) if self._tallest.logarithmic else heights

    def _surface(self, positions: Array) -> Array:
        """In the nearest column, the level with the highest pressure, or else that nearest 0."""
        columns = self._tallest
        levels = columns.levels.reshape(len(columns.levels), -1)
        if levels.shape[1] > 1:
            tree, points = self._columns_with_cells
            points = points[tree.query(positions)[1]]
            levels = np.where(columns.entries(points) >= 0, levels[:, points], np.nan)
        elif columns.present is not None:
            levels = levels[columns.present.any(axis=1)]
        nearest = np.nanargmin(-levels if columns.logarithmic else np.abs(levels), axis=0)
        return np.broadcast_to(levels[nearest, np.arange(len(nearest))], len(positions))

    @cached_property
    def _columns_with_cells(self) -> tuple[Any, Indices]:
        present, positions = (
            self._tallest.present,
            self._embed(self._tallest.horizontal.coordinates),
        )
        points = (
            np.arange(len(positions)) if present is None else np.flatnonzero(present.any(axis=0))
        )
        return self.tree(positions[points]), points

    @cached_property
    def heights(self) -> Array:
        """Of the observations. It refuses a state or data that have none."""
        is_logarithmic = self._tallest.logarithmic
        if self._stated_heights is None:
            raise InputError(
                "vertical_radius needs the observations' heights, as their first coordinate"
            )
        heights = self._stated_heights.copy()
        if (at_surface := np.isnan(heights)).any():
            heights[at_surface] = self._surface(self.observations[at_surface])
        for at in np.flatnonzero(is_logarithmic & (heights <= 0))[:1]:
            raise InputError(f"observation {at} is at a pressure of {heights[at]:g}, not above 0")
        return self._measured(heights)

    def heights_at(self, site: Site, points: Indices) -> Array:
        """Of the cells that `site.entries` gives. Heights by column are NaN where there is none."""
        rows = []
        for own in (part.place for part in site.variables):
            if not isinstance(own, Columns):
                rows.append(self._surface(site.at(points))[None])
                continue
            heights = own.heights(np.arange(len(own.levels))[:, None], points)
            is_known = own.levels.ndim == 1 or own.present is None or own.present[:, points]
            rows.append(np.where(is_known, heights, np.nan))
        return self._measured(np.concatenate(rows))

    def tree(self, positions: Array) -> Any:
        from scipy.spatial import KDTree

        box = self.periods if self.periods.any() else None
        return KDTree(positions, boxsize=box, balanced_tree=False, compact_nodes=False)

    def chord(self, radius: float) -> float:
        """The straight-line distance within which a tree finds all that `radius` reaches."""
        if self.sphere:
            radius = 2 * EARTH_RADIUS * np.sin(min(radius / (2 * EARTH_RADIUS), np.pi / 2))
        return radius * (1 + 1e-9)

    def distance(self, chords: Array) -> Array:
        """Along the surface, from a tree's distances."""
        if not self.sphere:
            return chords
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS), 1))

    def between(self, positions: Array, others: Array) -> Array:
        """The distance from each position to the other in its row."""
        gaps = np.abs(positions - others)
        if self.periods.any():
            gaps = np.minimum(gaps, np.where(self.periods > 0, self.periods, np.inf) - gaps)
        return self.distance(np.linalg.norm(gaps, axis=1))

    def pairs(
        self, positions: Array, tree: Any, radius: float, taper: str
    ) -> tuple[Indices, Indices, Array]:
        """Rows of `positions`, rows of the tree's, and the taper between them, in no order."""
        near = self.tree(positions).sparse_distance_matrix(
            tree, self.chord(radius), output_type="ndarray"
        )
        weights = TAPERS[taper](self.distance(near["v"]) / radius)
        kept = weights > 0
        return near["i"][kept], near["j"][kept], weights[kept]


def _kind(space: Grid | Points) -> tuple[bool, tuple[float, ...]]:
    """Whether it is the sphere, and each axis's period."""
    if isinstance(space, WrappedPoints):
        return space.sphere, space.periods
    if isinstance(space, Points):
        return space.sphere, (0.0,) * space.coordinates.shape[1]
    axes = zip(space.shape, space.spacing, space.periodic, strict=True)
    return False, tuple(length * step * wraps for length, step, wraps in axes)
