"""Where entries and observations are, and how much an observation counts at a distance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices, require_choice, require_number
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.observations.observations import Observations
from pardas.observations.operators import IndexOperator, untransformed
from pardas.state.places import Grid, Points, as_coordinates

EARTH_RADIUS = 6371.0  # km


def gaspari_cohn(fraction: Array) -> Array:
    """Gaspari & Cohn's (1999) fifth-order function, of distance / radius."""
    z = 2 * np.minimum(fraction, 1)
    near = 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    far = (2 - z) ** 4 * (z * (2 * z + 4) - 1) / (24 * np.maximum(z, 1))  # factored: never negative
    return np.where(z <= 1, near, far)


def boxcar(fraction: Array) -> Array:
    # The margin keeps a point on the edge inside, however its distance was rounded.
    return (fraction <= 1 + 1e-12).astype(np.float64)


TAPERS = {"gaspari-cohn": gaspari_cohn, "boxcar": boxcar}


def check_localization(radius: float | None, taper: str) -> None:
    if radius is not None:
        require_number("radius", radius, above=0)
    require_choice("taper", taper, TAPERS)


@dataclass(frozen=True)
class Site:
    """One space, and the first entry of each variable that lives in it."""

    positions: Array
    starts: tuple[int, ...]


class Geometry:
    """Positions in a flat box, which may wrap around. The sphere is embedded in three axes, in km.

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
        kinds = [_kind(part.place) for part in placed]
        for part, kind in zip(placed, kinds, strict=True):
            if kind != kinds[0]:
                raise InputError(
                    f"{placed[0].name} and {part.name} cannot be localized together: their spaces "
                    "differ in axes, periods or sphere"
                )
        self.sphere, self.periods = kinds[0][0], np.array(kinds[0][1])  # 0 where it does not wrap
        starts: dict[Grid | Points, list[int]] = {}
        for part in placed:
            starts.setdefault(part.place, []).append(part.entries.start)
        self.sites = [Site(self._embed(s.coordinates), tuple(at)) for s, at in starts.items()]
        self.observations = self._place(data)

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

    def _place(self, data: Observations) -> Array:
        if data.coordinates is not None:
            if data.coordinates.shape[1] != len(self.periods):
                raise InputError(
                    f"the observations have {data.coordinates.shape[1]} coordinates each, but the "
                    f"state's space has {len(self.periods)} axes"
                )
            return self._embed(as_coordinates(data.coordinates, self.sphere))
        operator = untransformed(data.operator)
        if not isinstance(operator, IndexOperator):
            raise InputError(
                "localization needs coordinates for a matrix or a function operator: give "
                "Observations its `coordinates`, or observations.file a row for each value, with "
                "columns such as time, x and value, or lat and lon in place of x"
            )
        positions = np.full((len(data), self.sites[0].positions.shape[1]), np.nan)
        for site in self.sites:
            for start in site.starts:
                own = (operator.entries >= start) & (operator.entries < start + len(site.positions))
                positions[own] = site.positions[operator.entries[own] - start]
        for entry in operator.entries[np.isnan(positions[:, 0])][:1]:
            raise InputError(
                f"entry {entry} has no place, so its observation needs coordinates; in a file, "
                "give it rows with columns such as time, variable, x, y and value"
            )
        return positions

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
    if isinstance(space, Points):
        return space.sphere, (0.0,) * space.coordinates.shape[1]
    axes = zip(space.shape, space.spacing, space.periodic, strict=True)
    return False, tuple(length * step * wraps for length, step, wraps in axes)
