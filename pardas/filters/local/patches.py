"""Cutting the state into patches of equal work, and finding the observations near each."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.observations.localization import Geometry
from pardas.observations.sites import Site
from pardas.parallel.partition import chunk_length
from pardas.parallel.team import Team
from pardas.parallel.transpose import Columns, Round

# What a rank keeps of its neighbour lists, for the next analysis with the same geometry.
KEPT_BYTES = 2**26
# Work is counted in neighbours. Any point costs this much, and one with neighbours that much more.
_CARRYING, _SOLVING = 4, 8
# Neighbours are counted at one point in this many: a prime, to miss a regular network's period.
_SAMPLING = 31


@dataclass(frozen=True)
class Neighbours:
    """Point i has the observations wanted[rows[starts[i] : starts[i + 1]]]."""

    wanted: Indices
    starts: Indices
    rows: NDArray[np.int32]
    roots: Array  # of the taper, beside `rows`
    reach: Array  # each point's sum of tapers, up to 1

    @property
    def points(self) -> int:
        return len(self.reach)


@dataclass(frozen=True)
class Patch:
    """One round: each rank's columns, variable after variable, and this rank's neighbours."""

    deal: Round
    variables: int
    near: Neighbours


class Plan:
    def __init__(self, geometry: Geometry, radius: float, taper: str, prior: Ensemble) -> None:
        self._geometry, self._radius, self._taper = geometry, radius, taper
        self._tree = geometry.tree(geometry.observations)
        self._rounds = [
            (site, shares) for site in geometry.sites for shares in self._cut(site, prior)
        ]
        self._kept: dict[int, Neighbours] = {}
        self._kept_bytes = 0

    def _cut(self, site: Site, prior: Ensemble) -> list[list[Columns]]:
        """For each round, each rank's points. A rank's patches adjoin, and all cost the same."""
        team, count = prior.team, len(site.positions)
        order = self._order(site.positions)
        marks = np.append(np.arange(0, count, _SAMPLING), count)
        sample, shares = (marks[:-1] + marks[1:]) // 2, team.split(len(marks) - 1)
        mine = (sample if order is None else order[sample])[shares[team.rank]]
        found = self._tree.query_ball_point(
            site.positions[mine], self._geometry.chord(self._radius), return_length=True
        )
        costs = team.concatenate(_CARRYING + _SOLVING * (found > 0) + found, shares)
        work = np.append(0, np.cumsum(costs * np.diff(marks)))
        values = prior.size * (len(site.starts) + len(self._geometry.unplaced))
        most_points = min(chunk_length(2), 16 * chunk_length(values))
        rounds = math.ceil(work[-1] / (team.size * _CARRYING * most_points))
        edges = np.interp(np.linspace(0, work[-1], team.size * rounds + 1), work, marks).round()
        cuts = [slice(int(start), int(stop)) for start, stop in pairwise(edges)]
        patches: list[Columns] = [cut if order is None else order[cut] for cut in cuts]
        return [patches[turn::rounds] for turn in range(rounds)]

    def _order(self, positions: Array) -> Indices | None:
        """An order in which neighbours follow each other, unless most already do."""
        steps = positions[1::_SAMPLING] - positions[:-1:_SAMPLING]
        if 2 * np.count_nonzero(np.linalg.norm(steps, axis=1) > self._radius) <= len(steps):
            return None
        return self._geometry.tree(positions).indices

    def patches(self, team: Team) -> Iterator[Patch]:
        for number, (site, shares) in enumerate(self._rounds):
            near = self._kept.get(number)
            if near is None:
                near = self._search(site.positions[shares[team.rank]])
                size = sum(array.nbytes for array in vars(near).values())
                if self._kept_bytes + size <= KEPT_BYTES:
                    self._kept[number], self._kept_bytes = near, self._kept_bytes + size
            yield Patch([_columns(site, points) for points in shares], len(site.starts), near)

    def _search(self, positions: Array) -> Neighbours:
        count = len(positions)
        points, found, tapers = self._geometry.pairs(
            positions, self._tree, self._radius, self._taper
        )
        order = np.argsort(points.astype(np.min_scalar_type(count)), kind="stable")  # by radix
        is_wanted = np.zeros(len(self._geometry.observations), bool)
        is_wanted[found] = True
        wanted = np.flatnonzero(is_wanted)
        rows = np.empty(len(is_wanted), np.int32)
        rows[wanted] = np.arange(len(wanted))
        starts = np.append(0, np.cumsum(np.bincount(points, minlength=count)))
        reach = np.minimum(np.bincount(points, tapers, minlength=count), 1.0)
        return Neighbours(wanted, starts, rows[found][order], np.sqrt(tapers[order]), reach)


def _columns(site: Site, points: Columns) -> Columns:
    if isinstance(points, slice):
        if len(site.starts) == 1:
            return slice(site.starts[0] + points.start, site.starts[0] + points.stop)
        points = np.arange(points.start, points.stop)
    return np.add.outer(site.starts, points).ravel()


_latest: dict[bytes, Plan] = {}


def plan_for(geometry: Geometry, radius: float, taper: str, prior: Ensemble) -> Plan:
    """The latest plan if it was made for the same places and ranks, or else a new one."""
    arrays = [geometry.observations, geometry.periods, geometry.unplaced]
    arrays += [site.positions for site in geometry.sites]
    layout = [site.starts for site in geometry.sites], [array.shape for array in arrays]
    ranks = prior.team.rank, prior.team.size, chunk_length(1)
    digest = hashlib.sha256(
        repr((radius, taper, geometry.sphere, prior.size, layout, ranks)).encode()
    )
    for array in arrays:
        digest.update(array.tobytes())
    key = digest.digest()
    if prior.team.any(key not in _latest):
        forget_plan()
        _latest[key] = Plan(geometry, radius, taper, prior)
    return _latest[key]


def forget_plan() -> None:
    _latest.clear()
