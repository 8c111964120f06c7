"""Statistics of the entries that this rank owns. Every function is collective."""

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.moments import block_moments
from pardas.parallel.partition import Partition
from pardas.parallel.shares import Shares


def own_mean(members: Ensemble, shares: Shares) -> Array:
    return _merged(members, shares, 1)[0] if shares.is_split else members.mean()


def own_moments(members: Ensemble, shares: Shares) -> tuple[Array, Array]:
    """The mean and the spread."""
    if not shares.is_split:
        return members.moments()
    mean, variance = _merged(members, shares, 2)
    variance *= members.weighting.unbiasing
    return mean, np.sqrt(variance, out=variance)


def _merged(members: Ensemble, shares: Shares, count: int) -> Array:
    """`block_moments` of all members.

    A rank sends each owner its members or, if they are more than `count`, their moments. The
    variance is then that of the members and means that arrive, plus the variances about those.
    """
    team, held = members.team, members.partition
    by_rank = [members.weights[held[rank]] for rank in range(team.size)]
    rows = Partition.of(min(len(own), count) if own.any() else 0 for own in by_rank)
    weights, is_variance = np.empty(rows.total), np.zeros(rows.total, bool)
    for rank in np.flatnonzero(rows.counts).tolist():
        is_summed = len(by_rank[rank]) > count
        weights[rows[rank]] = by_rank[rank].sum() if is_summed else by_rank[rank]
        is_variance[rows[rank]][1:] = is_summed
    own, sent = by_rank[team.rank], rows.counts[team.rank]

    def summary(columns: slice) -> Array:
        if sent in (0, len(own)):
            return members.local[:sent, columns]
        return block_moments(members.local[:, columns], own / own.sum(), int(own.argmax()), count)

    found, of_values = np.empty((count, shares.count)), weights[~is_variance]
    for deal in shares.rounds(rows.total):
        pieces = [summary(columns) for columns in deal]
        tile = np.empty((rows.total, width := pieces[team.rank].shape[1]))
        team.exchange(
            np.concatenate(pieces, axis=None),
            [piece.size for piece in pieces],
            tile,
            [width * each for each in rows.counts],
        )
        tile[rows[team.rank]] = pieces[team.rank]
        merged = block_moments(tile[~is_variance], of_values, int(of_values.argmax()), count)
        merged[1:] += weights[is_variance] @ tile[is_variance]
        found[:, shares.among(deal[team.rank])] = merged
    return found
