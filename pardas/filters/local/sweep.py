"""Moving an ensemble column by column, with each rank on a patch at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.kalman.fading import Fading
from pardas.filters.local.learning import LocalInflation
from pardas.filters.local.neighbours import Neighbours
from pardas.filters.local.patches import Patch, Plan, as_indices
from pardas.filters.local.selection import Selection
from pardas.filters.local.unplaced import Unplaced
from pardas.observations.sites import Site
from pardas.parallel.partition import Partition
from pardas.parallel.transpose import Columns, Transposer

# Changes an (N, c) tile in place. It is given the tile's columns at each point, as rows with −1
# for none; the (q, N) values of the observations near; and the points' neighbours.
Move = Callable[[Array, Indices, Array, Neighbours], None]


class Sweep:
    """`observed` has this rank's (m, p) values, such as anomalies, for each observation."""

    def __init__(
        self,
        ensemble: Ensemble,
        observed: Array,
        selection: Selection,
        inflates: bool = False,
        learner: LocalInflation | None = None,
    ) -> None:
        self._ensemble, self._observed, self._selection = ensemble, observed, selection
        self._sites, self._inflates, self._learner = selection.geometry.sites, inflates, learner
        self._transposer = Transposer(ensemble.team, ensemble.partition)
        self._unplaced = Unplaced(ensemble, selection.geometry.unplaced)
        self._shares: list[tuple[Site, list[Columns], Array]] = []

    def run(self, plan: Plan, move: Move) -> None:
        """Update the members in place."""
        ensemble = self._ensemble
        for patch in plan.patches(ensemble.team):
            site, observed = self._sites[patch.site], self._near(patch)
            deal = [_entries(site, points) for points in patch.points]
            tile = self._transposer.to_state(ensemble.local, deal)
            with ensemble.team.together():
                shares = self._move_tile(patch, tile, observed, move)
            self._transposer.to_members(tile, deal, ensemble.local)
            if self._inflates:
                self._shares.append((site, patch.points, shares))
        self._unplaced.move()

    def fading(self) -> Fading:
        """Each entry's share of a given inflation, or its learnt factor less 1."""
        for site, points, shares in self._shares:
            yield [_entries(site, own) for own in points], shares
        yield from self._unplaced.fading(is_learnt=self._learner is not None)

    def _near(self, patch: Patch) -> Array:
        team, wanted = self._ensemble.team, patch.near.wanted
        deal = [wanted]
        if team.size > 1:
            counts = Partition.of(team.concatenate(np.array([len(wanted)]), team.split(team.size)))
            numbers = team.concatenate(wanted.astype(np.float64), counts).astype(np.intp)
            deal = [numbers[counts[rank]] for rank in range(team.size)]
        return self._transposer.to_state(self._observed, deal).T.copy()

    def _move_tile(self, patch: Patch, tile: Array, observed: Array, move: Move) -> Array:
        """Returns each entry's share of the inflation."""
        site, width = self._sites[patch.site], tile.shape[1]
        has_cell = site.entries(as_indices(patch.points[self._ensemble.team.rank])) >= 0
        slots = np.where(has_cell, np.cumsum(has_cell).reshape(has_cell.shape) - 1, -1)
        work = self._unplaced.beside(tile, slots.shape[1])
        shares = np.zeros(work.shape[1] + 1)  # the last is for the slots that are −1
        for level, layers, near in self._levels(patch):
            names, own = [site.layers[layer] for layer in layers], slots[layers]
            if self._unplaced.names:
                names += self._unplaced.names
                own = np.vstack([own, self._unplaced.slots(width, own)])
            excess = self._learner.excess(patch, level, near) if self._learner else 1.0
            for rows, counting in self._selection.by_variable(near, names):
                if self._inflates or self._unplaced.names:
                    # A learnt factor fades sooner, as the data it fits may all lie to one side.
                    share = counting.strongest * excess if self._learner else counting.reach
                    shares[own[rows]] = patch.corners.interpolate(share) if patch.corners else share
                    if self._learner:  # P times a factor gives the gain that R over it does
                        counting = counting.times((1 + share) ** 2)
                self._apply(patch, work, own[rows].T, observed, counting, move)
            if self._unplaced.names:
                # A column counts once for each of its heights.
                alike = [layers] if self._selection.is_vertical else site.levels
                counts = np.sum([has_cell[same].any(axis=0) for same in alike], axis=0)
                self._unplaced.collect(work[:, width:], shares[width:-1], counts)
        if work is not tile:
            tile[...] = work[:, :width]
        return shares[:width]

    def _levels(self, patch: Patch) -> Iterator[tuple[int, Indices, Neighbours]]:
        """The layers that share their neighbours, numbered, where they have any."""
        site, selection = self._sites[patch.site], self._selection
        if not len(patch.near.rows):
            return
        if not selection.is_vertical:
            yield 0, np.arange(len(site.layers)), patch.near
            return
        heights = selection.geometry.heights_at(site, patch.solved)
        for level, layers in enumerate(site.levels):
            near = selection.at_heights(patch.near, np.fmax.reduce(heights[layers]))
            if len(near.rows):
                yield level, layers, near

    def _apply(
        self,
        patch: Patch,
        tile: Array,
        slots: Indices,
        observed: Array,
        near: Neighbours,
        move: Move,
    ) -> None:
        if patch.corners is None:
            move(tile, slots, observed, near)
            return
        from pardas.filters.local.tiles import add_interpolated

        # A move is linear in the members, so what it makes of the identity is its matrix.
        size, solved = len(tile), len(patch.solved)
        images = np.tile(np.eye(size), solved)
        move(images, np.arange(solved * size).reshape(solved, size), observed, near)
        matrices = np.empty((solved, size, size))
        np.subtract(images.reshape(size, solved, size).swapaxes(0, 1), np.eye(size), out=matrices)
        pivot, corners = self._ensemble.weighting.heaviest, (*patch.corners,)
        add_interpolated(
            tile, np.ascontiguousarray(slots), corners, matrices, near.counts > 0, pivot
        )


def _entries(site: Site, points: Columns) -> Columns:
    """Layer after layer; a slice if that serves, as it is copied sooner."""
    entries = site.entries(as_indices(points))
    entries = entries[entries >= 0]
    if len(site.layers) == 1 and len(entries) and entries[-1] - entries[0] == len(entries) - 1:
        return slice(int(entries[0]), int(entries[-1]) + 1)
    return entries
