"""Kalman analyses of members as they are, by data that are entries of the state."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.kalman.etkf import ETKF
from pardas.filters.local.letkf import LETKF
from pardas.filters.morphing.frame import Layout
from pardas.observations.covariances import Diagonal
from pardas.observations.observations import Observations
from pardas.observations.operators import IndexOperator
from pardas.state.description import State

# A datum whose error is this many times the members' spread would only cost time.
_IDLE = 30


@dataclass(frozen=True)
class Direct:
    """Data by index with independent errors. `shares` are of each datum's log-likelihood."""

    data: Observations
    layout: Layout
    entries: Indices
    on_grid: NDArray[np.bool_]  # which data are of warped variables

    @staticmethod
    def of(data: Observations, layout: Layout) -> "Direct | None":
        if not (isinstance(data.operator, IndexOperator) and isinstance(data.errors, Diagonal)):
            return None
        entries, on_grid = data.operator.entries, np.zeros(len(data), bool)
        for part in layout.warped:
            on_grid |= (entries >= part.entries.start) & (entries < part.entries.stop)
        return Direct(data, layout, entries, on_grid)

    def fit(self, analysis: Ensemble) -> tuple[Array, Array]:
        """The mean's misfit and the members' variance, in units of the data's errors."""
        mean, spread = (moment[self.entries] for moment in analysis.moments())
        std = self.data.errors.std
        return (self.data.values - mean) / std, (spread / std) ** 2

    def globally(self, members: Ensemble, shares: Array) -> Ensemble:
        used, std = self._tempered(members, shares)
        if not len(used):
            return members
        data = Observations(self.data.values[used], self.entries[used], std)
        return ETKF().analyse(members, data)

    def locally(self, members: Ensemble, rest: Ensemble, shares: Array, cells: float) -> Ensemble:
        """Of parameters and warped variables, within `cells`. Others are those of `rest`."""
        layout = self.layout
        parts = [part for part in layout.state if part in layout.warped or part.place.size == 1]
        columns = np.concatenate([np.r_[part.entries] for part in parts])
        if not self.on_grid.all():
            members = self.globally(members, shares * ~self.on_grid)
        near = members.changed(local=members.local.take(columns, 1), described=State.named(parts))
        used, std = self._tempered(members, shares * self.on_grid)
        if len(used):
            entries = np.searchsorted(columns, self.entries[used])
            filter = LETKF(radius=float(cells * np.sqrt(np.prod(layout.grid.spacing))))
            data = Observations(self.data.values[used], entries, std)
            near = filter.analyse(near, data, overwrite=True)
        block = rest.local.copy()
        block[:, columns] = near.local
        return rest.with_local(block)

    def _tempered(self, members: Ensemble, shares: Array) -> tuple[Indices, Array]:
        """Which data can move the members, and their errors."""
        std = self.data.errors.std
        used = np.flatnonzero(_IDLE * members.spread()[self.entries] * np.sqrt(shares) > std)
        return used, std[used] / np.sqrt(shares[used])
