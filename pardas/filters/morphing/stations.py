"""Data that cannot be registered, assimilated in tempered steps as a function of the warp."""

from dataclasses import replace

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.base import Filter
from pardas.filters.kalman.base import KalmanFilter
from pardas.filters.morphing.frame import Frame
from pardas.filters.morphing.search import relocated
from pardas.observations.covariances import Diagonal
from pardas.observations.observations import Observations
from pardas.observations.operators import IndexOperator
from pardas.parallel.random import derive

SEARCH_SHARE = 0.5


def analyse_stations(
    filter: Filter,
    frame: Frame,
    members: Ensemble,
    data: Observations,
    position_std: float,
    iterations: int,
    seed: int,
) -> tuple[Ensemble, Array]:
    """Each step takes a share β of the likelihood, so a linear problem gets the usual answer.

    It also gives the variances that it took the whitened data to have.
    """
    assert members.carried is not None
    forecast = members.with_local(members.carried[:, frame.warp_entries :])
    values = data.errors.whiten(data.values[None])[0]
    predicted = data.errors.whiten(data.predict(forecast).local)
    variances = taken = 1 + _misplacement_variances(frame, forecast, data, predicted, position_std)
    misfits = np.sum((predicted - values) ** 2 / variances, axis=1)
    misfit = members.team.sum(members.weights[members.rows] @ misfits)

    def operator(block: Array) -> Array:
        return data.errors.whiten(data.operator(frame.states(block)))

    left, places = 1.0, data.coordinates
    if isinstance(data.operator, IndexOperator) and isinstance(data.errors, Diagonal):
        cells = _cells_observed(frame, data.operator.entries)
        if places is None and (cells >= 0).all():
            places = frame.layout.grid.coordinates[cells]
        moved = relocated(frame, members, data, data.operator.entries, SEARCH_SHARE)
        if moved is not members:
            members, left = moved, 1 - SEARCH_SHARE
            # The search has used no data off the grid, so those keep their whole weight.
            variances = np.where(cells >= 0, variances, left * variances)
    uninflated = (
        replace(filter, inflation=1.0, relaxation=0.0)
        if isinstance(filter, KalmanFilter)
        else filter
    )
    for step, share in enumerate(left * shares(float(members.team.max(misfit)), iterations)):
        if step:
            members = filter.renew(members, derive(seed, "step", step))
        tempered = Observations(values, operator, np.sqrt(variances / share), coordinates=places)
        members = (filter if step == iterations - 1 else uninflated).analyse(
            members, tempered, seed=derive(seed, "step", step), overwrite=True
        )
    return members, taken


def _cells_observed(frame: Frame, entries: Indices) -> Indices:
    """−1 for entries of variables that are not warped."""
    cells = np.full(len(entries), -1)
    for part in frame.layout.warped:
        own = (entries >= part.entries.start) & (entries < part.entries.stop)
        cells[own] = entries[own] - part.entries.start
    return cells


def shares(misfit: float, count: int) -> Array:
    """Shares that sum to 1, and grow by one factor from where the χ² `misfit` counts little."""
    rising = np.geomspace(min(1, 2 * count / max(misfit, 1)), 1, count)
    return rising / rising.sum()


def _misplacement_variances(
    frame: Frame, forecast: Ensemble, data: Observations, predicted: Array, position_std: float
) -> Array:
    """The mean square change in each whitened prediction when a member shifts by `position_std`."""
    grid, squares = frame.layout.grid, np.zeros(len(data))
    for cells in np.diag(position_std / np.array(grid.spacing)):
        warp = frame.layout.warp(np.tile(cells[:, None, None], (1, *grid.shape)))
        shifted = np.reshape(
            [frame.layout.moved(state, warp) for state in forecast.local], forecast.local.shape
        )
        change = data.errors.whiten(data.predict(forecast.with_local(shifted)).local) - predicted
        squares += forecast.weights[forecast.rows] @ change**2 / 2
    return forecast.team.sum(squares)
