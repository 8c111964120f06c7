"""Moving an ensemble point by point, with each rank on a patch at a time."""

from collections.abc import Callable

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.local.patches import Neighbours, Patch
from pardas.observations.localization import Geometry
from pardas.parallel.partition import Partition
from pardas.parallel.transpose import Transposer

# Changes (N, variables, points) members in place, given the (q, N) values of the observations near.
Move = Callable[[Array, Array, Neighbours], None]


class Sweep:
    """`observed` has this rank's (m, p) values, such as anomalies, for each observation.

    Unplaced entries are analysed at every point, and get the mean of their moves at the points
    that observations reach.
    """

    def __init__(self, ensemble: Ensemble, observed: Array, geometry: Geometry) -> None:
        self._ensemble, self._observed, self._unplaced = ensemble, observed, geometry.unplaced
        self._transposer = Transposer(ensemble.team, ensemble.partition)
        self._parameters = ensemble.with_local(ensemble.local[:, self._unplaced]).to_array()
        self._moves, self._reached = np.zeros(self._parameters.shape), 0
        self.reach = np.zeros(ensemble.width)

    def move(self, patch: Patch, move: Move) -> None:
        ensemble, near = self._ensemble, patch.near
        observed = self._near(patch)
        tile = self._transposer.to_state(ensemble.local, patch.deal)
        placed = tile.reshape(ensemble.size, patch.variables, near.points)
        with ensemble.team.together():
            members = placed
            if len(self._unplaced):
                copies = np.repeat(self._parameters[:, :, None], near.points, axis=2)
                members = np.concatenate([placed, copies], axis=1)
            move(members, observed, near)
            if len(self._unplaced):
                placed[...] = members[:, : patch.variables]
                self._moves += (members[:, patch.variables :] - copies).sum(axis=2)
                self._reached += int(np.count_nonzero(near.reach))
        self._transposer.to_members(tile, patch.deal, ensemble.local)
        self.reach[patch.deal[ensemble.team.rank]] = np.tile(near.reach, patch.variables)

    def _near(self, patch: Patch) -> Array:
        team, wanted = self._ensemble.team, patch.near.wanted
        deal = [wanted]
        if team.size > 1:
            counts = Partition.of(team.concatenate(np.array([len(wanted)]), team.split(team.size)))
            numbers = team.concatenate(wanted.astype(np.float64), counts).astype(np.intp)
            deal = [numbers[counts[rank]] for rank in range(team.size)]
        return self._transposer.to_state(self._observed, deal).T.copy()

    def move_unplaced(self) -> None:
        ensemble = self._ensemble
        if len(self._unplaced) and (reached := ensemble.team.sum(self._reached)):
            moves = ensemble.team.sum(self._moves)[ensemble.rows]
            ensemble.local[:, self._unplaced] += moves / reached
            self.reach[self._unplaced] = 1
