"""Quantiles of each entry, a few columns at a time."""

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.parallel.shares import Shares
from pardas.parallel.transpose import Transposer, even_rounds


def quantiles(members: Ensemble, levels: Array, shares: Shares | None = None) -> Array:
    """Collective. NumPy's for equal weights, or else the weighted CDF's inverse.

    The result is (levels, n), or with `shares` of this rank's entries alone.
    """
    team, weights, is_equal = members.team, members.weights, members.weighting.are_equal
    shares = shares or Shares(members.width, team, whole=True)
    found, transposer = np.zeros((len(levels), shares.count)), Transposer(team, members.partition)
    everywhere = even_rounds(members.width, members.partition)
    for deal in shares.rounds(members.size) if shares.is_split else everywhere:
        tile, columns = transposer.to_state(members.local, deal), deal[team.rank]
        assert isinstance(columns, slice)
        found[:, shares.among(columns)] = (
            _of_equal(tile, levels) if is_equal else _of_weighted(tile, weights, levels)
        )
    return found if shares.is_split else team.sum(found)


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
