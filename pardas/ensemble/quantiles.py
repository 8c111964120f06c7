"""Quantiles of each entry, a few columns at a time."""

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.parallel.transpose import Transposer, even_rounds


def quantiles(members: Ensemble, levels: Array) -> Array:
    """Collective. (levels, n): NumPy's for equal weights, or else the weighted CDF's inverse."""
    team, weights = members.team, members.weights
    found, transposer = np.zeros((len(levels), members.width)), Transposer(team, members.partition)
    is_equal = members.weighting.are_equal
    for deal in even_rounds(members.width, members.partition):
        tile = transposer.to_state(members.local, deal)
        found[:, deal[team.rank]] = (
            _of_equal(tile, levels) if is_equal else _of_weighted(tile, weights, levels)
        )
    return team.sum(found)


def _of_equal(tile: Array, levels: Array) -> Array:
    ordered, position = np.sort(tile, axis=0), levels * (len(tile) - 1)
    low, high = (
        ordered[np.floor(position).astype(np.intp)],
        ordered[np.ceil(position).astype(np.intp)],
    )
    return np.minimum(low + (high - low) * (position % 1)[:, None], high)


def _of_weighted(tile: Array, weights: Array, levels: Array) -> Array:
    order = np.argsort(tile, axis=0)
    below, columns = np.cumsum(weights[order], axis=0), np.arange(tile.shape[1])
    # The margins keep rounding, and members of weight zero, from deciding.
    reached = [
        (below >= np.clip(level - 1e-12, 1e-12, 1 - 1e-9)).argmax(axis=0) for level in levels
    ]
    return tile[order[np.array(reached), columns], columns]
