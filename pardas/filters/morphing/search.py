"""The feature's bulk position given stations, by trying every plausible one.

Kalman steps only feel their way: they settle wherever the feature misses the cold stations, even
if it misses the hot ones too. Bulk position has two dimensions, so its posterior fits on a lattice.
"""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.morphing.frame import Frame
from pardas.observations.observations import Observations

# The lattice covers this many spreads to each side, with this many points along an axis.
REACH, POINTS = 5, 81


def relocated(
    frame: Frame, members: Ensemble, data: Observations, entries: Indices, share: float
) -> Ensemble:
    """The members with the mean and covariance of position that `share` of the likelihood gives."""
    team, scale = members.team, members.weighting.scale[members.rows, None]
    steepness = np.sum(np.square(np.gradient(frame.template)), axis=0).ravel()
    warps = members.local[:, : frame.warp_entries].reshape(-1, 2, len(steepness))
    shifts = warps @ steepness / (steepness.sum() * frame.unit or 1)
    centre, anomalies = members.with_local(shifts).centred()
    covariance = team.sum((scale * anomalies).T @ (scale * anomalies))
    if team.any(np.linalg.eigvalsh(covariance)[0] < 1):  # within a cell, small steps serve
        return members
    root = _root(covariance)
    standard = np.linalg.solve(root, anomalies.T).T
    lattice = np.linspace(-REACH, REACH, POINTS)[np.indices((POINTS, POINTS)).reshape(2, -1).T]
    step = 2 * REACH / (POINTS - 1)

    stacked = members.local.copy()
    stacked[:, : frame.warp_entries] -= frame.unit * np.repeat(shifts, len(steepness), axis=1)
    shape = members.with_local(frame.states(stacked)).moments()
    blur = max(0.5, step * np.linalg.norm(root, 2) / 2)
    own = team.split(len(lattice))
    tried = centre + lattice[own[team.rank]] @ root
    log = team.concatenate(_log_likelihoods(frame, *shape, blur, tried, data, entries), own)
    log = share * log - np.sum(lattice**2, axis=1) / 2
    weights = np.exp(log - np.logaddexp.reduce(log))
    mean = weights @ lattice
    spread = _root((weights * (lattice - mean).T) @ (lattice - mean) + step**2 / 12 * np.eye(2))

    patterns = team.sum((scale**2 * standard).T @ members.centred()[1])
    return members.with_local(members.local + (mean + standard @ spread - standard) @ patterns)


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values)) @ vectors.T


def _log_likelihoods(
    frame: Frame,
    mean: Array,
    spread: Array,
    blur: float,
    shifts: Array,
    data: Observations,
    entries: Indices,
) -> Array:
    """Of each shift, for members that have this mean and spread once they lie on the template."""
    from scipy.ndimage import gaussian_filter, map_coordinates

    shape, log = frame.layout.grid.shape, np.zeros(len(shifts))
    wraps, lengths = np.reshape(frame.layout.grid.periodic, (2, 1)), np.reshape(shape, (2, 1))
    modes = ["wrap" if periodic else "nearest" for periodic in frame.layout.grid.periodic]
    for part in frame.layout.warped:
        field, variance = (
            mean[part.entries].reshape(shape),
            spread[part.entries].reshape(shape) ** 2,
        )
        # The moments when the position is also uncertain by `blur` cells.
        field = field - (level := field.mean())
        blurred = gaussian_filter(field, blur, mode=modes)
        variance = gaussian_filter(variance + field**2, blur, mode=modes) - blurred**2
        for at in np.flatnonzero((entries >= part.entries.start) & (entries < part.entries.stop)):
            places = (
                np.array(np.unravel_index(entries[at] - part.entries.start, shape)) - shifts
            ).T
            places = np.where(wraps, (places + 0.5) % lengths - 0.5, places)
            expected, doubt = (
                map_coordinates(image, places, order=1, mode="nearest")
                for image in (blurred, variance)
            )
            doubt = np.maximum(doubt, 0) + data.errors.std[at] ** 2
            log -= ((data.values[at] - level - expected) ** 2 / doubt + np.log(doubt)) / 2
    return log
