"""Cutting the state's columns into patches of equal work, and keeping their neighbours."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.local.neighbours import Neighbours
from pardas.filters.local.search import Search
from pardas.filters.local.selection import Selection
from pardas.filters.local.strides import Corners, Lattice, lattices_of
from pardas.observations.sites import Site
from pardas.parallel.partition import chunk_length
from pardas.parallel.team import Team
from pardas.parallel.transpose import Columns
from pardas.state.places import Grid

# What a rank keeps of its neighbour lists, for the next analysis with the same geometry.
KEPT_BYTES = 2**26
# Up to this n N², a thousand analyses lose less time to NumPy than Numba takes to load.
SMALL_PROBLEM = 5000
# A patch has up to a quarter of a rank's share of the members' values, within these many chunks:
# ranks wait for each other once a patch. And it has these many of pairs of point and observation.
_VALUE_CHUNKS, _PAIR_CHUNKS = (16, 48), 4
# Neighbours are counted at one point in this many: a prime, to miss a regular network's period.
_SAMPLING = 31


@dataclass(frozen=True)
class Patch:
    """One round: every rank's points of a site. This rank solves at `solved`, with `near`."""

    site: int
    points: list[Columns]
    solved: Indices
    near: Neighbours
    corners: Corners | None  # with a stride: how this rank's points lie among those solved


class Plan:
    def __init__(self, selection: Selection, stride: int, prior: Ensemble) -> None:
        geometry = selection.geometry
        self.is_compiled = _is_large(prior)
        self._geometry, self._is_capped = geometry, selection.most is not None
        self._search = Search(geometry, selection.radii, selection.taper)
        self._lattices = lattices_of(selection, stride)
        self._rounds = [
            (number, points)
            for number, site in enumerate(geometry.sites)
            for points in self._cut(site, self._lattices[number], selection.radii.max(), prior)
        ]
        self._kept: dict[int, Patch] = {}
        self._kept_bytes = 0

    def _cut(
        self, site: Site, lattice: Lattice | None, radius: float, prior: Ensemble
    ) -> list[list[Columns]]:
        """For each round, each rank's points. A rank's patches adjoin, and all cost the same."""
        team, count = prior.team, site.horizontal.size
        # With a stride, square patches share the most corners.
        is_in_order = lattice is None and self._neighbours_follow(site, radius)
        order = None if is_in_order else self._geometry.tree(site.positions).indices
        marks = np.append(np.arange(0, count, _SAMPLING), count)
        sample, shares = (marks[:-1] + marks[1:]) // 2, team.split(len(marks) - 1)
        mine = (sample if order is None else order[sample])[shares[team.rank]]
        found = self._search.count(site.at(mine))
        layers = len(site.layers) + len(self._geometry.unplaced)
        budget = _PAIR_CHUNKS * chunk_length(1)
        chunks = np.clip(
            prior.size * prior.width / (4 * team.size * chunk_length(1)), *_VALUE_CHUNKS
        )

        def cost(solved: float) -> Array:
            """In pairs. Any point costs `carrying`, and its solution twice that."""
            values = prior.size * max(layers, 0 if lattice is None else int(prior.size * solved))
            carrying = budget / min(chunk_length(2), int(chunks) * chunk_length(values))
            return carrying + solved * (2 * carrying * (found > 0) + found)

        costs = cost(1)
        if lattice is not None:
            costs = np.where(lattice.stand_alone(mine), costs, cost(lattice.solved_share))
        work = np.append(0, np.cumsum(team.concatenate(costs, shares) * np.diff(marks)))
        rounds = math.ceil(work[-1] / (team.size * budget))
        edges = np.interp(np.linspace(0, work[-1], team.size * rounds + 1), work, marks).round()
        cuts = [slice(int(start), int(stop)) for start, stop in pairwise(edges)]
        patches: list[Columns] = [cut if order is None else np.sort(order[cut]) for cut in cuts]
        return [patches[turn::rounds] for turn in range(rounds)]

    def _neighbours_follow(self, site: Site, radius: float) -> bool:
        """Whether most points lie near the one before them."""
        points = np.arange(1, site.horizontal.size, _SAMPLING)
        steps = np.linalg.norm(site.at(points) - site.at(points - 1), axis=1)
        return 2 * int(np.count_nonzero(steps > radius)) <= len(steps)

    def patches(self, team: Team) -> Iterator[Patch]:
        for number, (at, points) in enumerate(self._rounds):
            patch = self._kept.get(number)
            if patch is None:
                with team.together():
                    patch = self._patch(at, points, team.rank)
                arrays = [patch.solved, *vars(patch.near).values(), *(patch.corners or ())]
                size = sum(array.nbytes for array in arrays if array is not None)
                if self._kept_bytes + size <= KEPT_BYTES:
                    self._kept[number], self._kept_bytes = patch, self._kept_bytes + size
            yield patch

    def _patch(self, at: int, points: list[Columns], rank: int) -> Patch:
        site, lattice = self._geometry.sites[at], self._lattices[at]
        solved, corners = as_indices(points[rank]), None
        if lattice is not None:
            solved, corners = lattice.corners(solved)
        near = self._search.near(site.at(solved), self.is_compiled, self._is_capped)
        return Patch(at, points, solved, near, corners)


def as_indices(points: Columns) -> Indices:
    return np.arange(points.start, points.stop) if isinstance(points, slice) else points


def _is_large(prior: Ensemble) -> bool:
    return prior.width * prior.size**2 > SMALL_PROBLEM


_latest: dict[bytes, Plan] = {}


def plan_for(selection: Selection, stride: int, prior: Ensemble) -> Plan:
    """The latest plan if it was made for the same places and ranks, or else a new one."""
    geometry = selection.geometry
    arrays = [geometry.observations, selection.radii, geometry.periods]
    facts = [selection.taper, selection.most, selection.is_vertical, stride, geometry.sphere]
    facts += [prior.size, prior.width, _is_large(prior), len(geometry.unplaced)]
    facts += [prior.team.rank, prior.team.size, chunk_length(1)]
    for site in geometry.sites:
        facts += [len(site.layers), repr(site.horizontal)]
        arrays += [] if isinstance(site.horizontal, Grid) else [site.horizontal.coordinates]
    digest = hashlib.sha256(repr((facts, [array.shape for array in arrays])).encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    key = digest.digest()
    if stride > 1 or prior.team.any(key not in _latest):  # corners depend on the masks too
        forget_plan()
        _latest[key] = Plan(selection, stride, prior)
    return _latest[key]


def forget_plan() -> None:
    _latest.clear()
