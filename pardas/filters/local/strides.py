"""Solving at every few columns of a grid, and interpolating the transforms between."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.errors import InputError
from pardas.filters.local.selection import Selection
from pardas.observations.sites import Site
from pardas.state.places import Grid


class Corners(NamedTuple):
    """For each point, the (2^axes,) solved points around it, and their weights."""

    numbers: Indices
    weights: Array

    def interpolate(self, values: Array) -> Array:
        return np.asarray((values[self.numbers] * self.weights).sum(axis=1))


class Lattice:
    """Every `stride`-th column each way, and the last ones where an axis does not wrap.

    `numbers` has the site's point at each cell of the grid, or −1 where there is none.
    """

    def __init__(self, site: Site, numbers: Indices, stride: int, selection: Selection) -> None:
        self._site, self._numbers, self._stride, self._selection = site, numbers, stride, selection
        own = site.horizontal
        self._periodic = own.periodic if isinstance(own, Grid) else (False,) * numbers.ndim
        self._cells = np.empty(own.size, np.intp)
        self._cells[numbers[numbers >= 0]] = np.flatnonzero(numbers >= 0)
        self.solved_share = float(np.prod([1 / min(stride, n) for n in numbers.shape]))

    def corners(self, points: Indices) -> tuple[Indices, Corners]:
        """The points to solve at."""
        found, weights, is_alone = self._around(points)
        found[is_alone] = points[is_alone, None]
        solved, numbers = np.unique(found, return_inverse=True)
        return solved, Corners(numbers.reshape(found.shape), np.ascontiguousarray(weights))

    def stand_alone(self, points: Indices) -> NDArray[np.bool_]:
        """Whether each is solved itself, since it lacks a corner or is out of one's reach.

        Such a corner would not see what is observed at the point. That happens on steep levels,
        between the tiles of a cubed sphere, and with a stride that is too long for the radius.
        """
        return self._around(points)[2]

    def _around(self, points: Indices) -> tuple[Indices, Array, NDArray[np.bool_]]:
        shape, site, selection = self._numbers.shape, self._site, self._selection
        at = np.unravel_index(self._cells[points], shape)
        around = list(product(*map(self._sides, at, shape, self._periodic)))
        weights = np.array([np.prod([side[1] for side in corner], axis=0) for corner in around])
        found = np.array([self._numbers[tuple(side[0] for side in corner)] for corner in around])
        is_alone = found.min(axis=0) < 0
        found[:, is_alone] = points[is_alone]
        geometry, here, radius = selection.geometry, site.at(points), selection.radii.min()
        for corner in found:
            is_alone |= geometry.between(here, site.at(corner)) >= radius
        if selection.is_vertical:
            heights, has_cell = geometry.heights_at(site, points), site.entries(points) >= 0
            for corner in found:
                with np.errstate(invalid="ignore"):  # a corner may lack the height
                    gaps = np.abs(geometry.heights_at(site, corner) - heights)
                is_alone |= (has_cell & ~(gaps < selection.vertical_radii.min())).any(axis=0)
        return found.T, weights.T, is_alone

    def _sides(self, at: Indices, length: int, wraps: bool) -> list[tuple[Indices, Array]]:
        """The solved index before each and that after it, with their weights."""
        end = length if wraps else length - 1
        low = np.where(at == end, at, at - at % self._stride)
        high = np.where(at == low, at, np.minimum(low + self._stride, end))
        share = (at - low) / np.maximum(high - low, 1)
        return [(low, 1 - share), (high % length, share)]


def lattices_of(selection: Selection, stride: int) -> list[Lattice | None]:
    """For each site. Points that lie on no grid are all solved."""
    sites = selection.geometry.sites
    grids = [_grid_of(site) if stride > 1 else None for site in sites]
    if stride > 1 and all(grid is None for grid in grids):
        raise InputError("stride needs columns that lie on a grid, not scattered points or one row")
    return [
        None if grid is None else Lattice(site, grid, stride, selection)
        for site, grid in zip(sites, grids, strict=True)
    ]


def _grid_of(site: Site) -> Indices | None:
    if isinstance(site.horizontal, Grid):
        return np.arange(site.horizontal.size).reshape(site.horizontal.shape)
    cells = site.variables[0].cells
    across = cells.spanned(cells.placed_by)
    if len(across) < 2:
        return None
    # The points are a file's columns in C order, without those that are masked at every level.
    others = tuple(axis for axis in range(len(cells.shape)) if axis not in across)
    shape = [cells.shape[axis] for axis in across]
    is_kept = np.ones(shape, bool) if cells.masked is None else ~cells.masked.all(axis=others)
    if np.count_nonzero(is_kept) != site.horizontal.size:
        return None
    return np.where(is_kept, np.cumsum(is_kept).reshape(shape) - 1, -1)
