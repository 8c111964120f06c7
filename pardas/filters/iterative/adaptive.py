"""An EnKF update in which each entry takes only the data that are correlated with it.

With S and u the scaled anomalies of those data, whitened, and of the entry, its gain is
(I + SSᵀ)⁻¹ S u = S (I + SᵀS)⁻¹ u. A correlation just past the threshold θ is likely overstated,
so each datum's gain is multiplied by r² / (r² + θ²).
"""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.parallel.partition import chunk_length, spans
from pardas.parallel.transpose import Transposer, even_rounds

# A correlation counts from so many of the standard errors that it has if the true one is 0.
SIGNIFICANCE = 3.0
# So many entries with the same data repay a system of their own.
_LEAST_SHARING = 4


def move_adaptively(members: Ensemble, observed: Array, innovations: Array) -> None:
    """In place, given this rank's (m, p) whitened anomalies and perturbed innovations."""
    team, weights = members.team, members.weighting
    scaled, departures = (
        np.ascontiguousarray(team.concatenate(rows, members.partition).T)
        for rows in (observed * weights.scale[members.rows, None], innovations)
    )
    lengths = np.linalg.norm(scaled, axis=1, keepdims=True)
    directions = scaled / np.where(lengths > 0, lengths, np.inf)
    threshold = SIGNIFICANCE / np.sqrt(weights.ess)
    transposer = Transposer(team, members.partition)
    for deal in even_rounds(members.width, members.partition):
        tile = transposer.to_state(members.local, deal)
        with team.together():
            for part in spans(tile.shape[1], 16 * chunk_length(len(scaled), least=4)):
                anomalies = (tile[:, part] - tile[weights.heaviest, part]).T
                anomalies = (anomalies - (anomalies @ weights.values)[:, None]) * weights.scale
                least = threshold * np.linalg.norm(anomalies, axis=1, keepdims=True)
                strengths = anomalies / np.where(least > 0, least, np.inf) @ directions.T
                tile[:, part] += _moves(anomalies, strengths, scaled, departures).T
        transposer.to_members(tile, deal, members.local)


def _moves(anomalies: Array, strengths: Array, scaled: Array, departures: Array) -> Array:
    """(entries, N) moves, given each correlation over the threshold.

    Entries with the same data share a system; the others go in batches.
    """
    moves, kept = np.zeros(anomalies.shape), np.abs(strengths) > 1

    def move(entries: Indices, rows: Indices) -> None:
        """For stacks of entries, each with its data."""
        squares = strengths[entries[:, :, None], rows[:, None]] ** 2
        gains = _gains(anomalies[entries], scaled[rows]) * squares / (1 + squares)
        moves[entries] = gains @ departures[rows]

    counts, packed = np.count_nonzero(kept, axis=1), np.packbits(kept, axis=1)
    subsets = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, group, sizes = np.unique(subsets, return_inverse=True, return_counts=True)
    for shared in np.flatnonzero(sizes >= _LEAST_SHARING):
        entries = np.flatnonzero(group == shared)
        if counts[entries[0]]:
            move(entries[None], np.flatnonzero(kept[entries[0]])[None])
        counts[entries] = 0
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for batch in spans(len(alike), chunk_length(count * scaled.shape[1])):
            rows = np.flatnonzero(kept[alike[batch]]).reshape(-1, count) % len(scaled)
            move(alike[batch, None], rows)
    return moves


def _gains(anomalies: Array, scaled: Array) -> Array:
    """(entries, q) for stacks of (entries, N) and (q, N), from the smaller of the two spaces."""
    (count, size), columns = scaled.shape[1:], anomalies.swapaxes(1, 2)
    if count < size:
        gains = np.linalg.solve(scaled @ scaled.swapaxes(1, 2) + np.eye(count), scaled @ columns)
    else:
        gains = scaled @ np.linalg.solve(scaled.swapaxes(1, 2) @ scaled + np.eye(size), columns)
    return np.asarray(gains, np.float64).swapaxes(1, 2)
