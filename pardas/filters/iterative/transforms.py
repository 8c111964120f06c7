"""The matrix G = 1wᵀ + T by which an analysis takes the members, as rows, to new ones.

Each is known by the predictions that it was computed from, so no local one is ever stored.
"""

from collections.abc import Iterator

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.gain import ObservedForecast
from pardas.filters.kalman.etkf import ETKF
from pardas.filters.local.neighbours import Neighbours
from pardas.filters.local.points import move_points
from pardas.filters.local.selection import Selection
from pardas.filters.recorded import analyse_recorded
from pardas.observations.observations import Observations
from pardas.parallel.partition import Partition, chunk_length, spans
from pardas.parallel.transpose import Round, Transposer


class GlobalTransform:
    def __init__(self, predicted: Ensemble, data: Observations) -> None:
        # A move is linear in the members, so what it makes of the identity is its matrix.
        identity = predicted.changed(local=np.eye(predicted.size)[predicted.rows], described=None)
        self._matrix = analyse_recorded(ETKF(), identity, data, predicted.local, 0).to_array()
        self.w = (predicted.weights @ self._matrix - predicted.weights)[None]

    def undo(self, predicted: Ensemble) -> Ensemble:
        return predicted.combine(np.linalg.inv(self._matrix).astype(np.float64))


class LocalTransforms:
    """One at each observation's own place. `w` has a row for each of this rank's share."""

    def __init__(self, predicted: Ensemble, data: Observations, selection: Selection) -> None:
        self._members, self._selection = predicted, selection
        self._observed = ObservedForecast(predicted, data.of_predictions())
        self._tree = selection.geometry.tree(selection.geometry.observations)
        weights = predicted.weights
        self.w = np.concatenate([weights @ own - weights for _, own in self._matrices()])

    def undo(self, predicted: Ensemble) -> Ensemble:
        transposer = Transposer(predicted.team, predicted.partition)
        block, pivot = np.empty(predicted.local.shape), predicted.weighting.heaviest
        for deal, matrices in self._matrices():
            tile = transposer.to_state(predicted.local, deal)
            offsets = np.linalg.solve(matrices, (tile - tile[pivot]).T[:, :, None])
            tile[...] = tile[pivot] + offsets[:, :, 0].T
            transposer.to_members(tile, deal, block)
        return predicted.with_local(block)

    def _matrices(self) -> Iterator[tuple[Round, Array]]:
        """Rounds that deal out the observations, each with this rank's (count, N, N) matrices."""
        members, observed = self._members, self._observed
        team, size = members.team, members.size
        transposer = Transposer(team, members.partition)
        for batch in spans(members.width, team.size * chunk_length(size**2, least=1)):
            edges = batch.start + np.array(
                Partition.even(batch.stop - batch.start, team.size).offsets
            )
            deal = [slice(edges[rank], edges[rank + 1]) for rank in range(team.size)]
            near = self._neighbours(deal[team.rank])
            anomalies = transposer.to_state(observed.anomalies, team.collect(near.wanted)).T.copy()
            count = len(near.counts)
            images, slots = np.tile(np.eye(size), count), np.arange(count * size).reshape(-1, size)
            with team.together():
                local = anomalies, observed.innovation[near.wanted]
                move_points(images, slots, local, near, members.weighting, compiled=False)
            yield deal, images.reshape(size, count, size).swapaxes(0, 1)

    def _neighbours(self, own: slice) -> Neighbours:
        selection, geometry = self._selection, self._selection.geometry
        places = geometry.observations[own]
        at, others, tapers = geometry.pairs(places, self._tree, selection.radii[0], selection.taper)
        order = np.lexsort((others, at))
        wanted, rows = np.unique(others[order], return_inverse=True)
        starts = np.searchsorted(at[order], np.arange(len(places) + 1))
        near = Neighbours(wanted, starts, rows.astype(np.int32), np.sqrt(tapers[order]), None)
        if selection.is_vertical and len(places):
            return selection.at_heights(near, geometry.heights[own])
        return near
