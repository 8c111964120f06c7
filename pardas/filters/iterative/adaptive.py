"""An EnKF update in which each entry takes only the data that are correlated with it.

With S and u the scaled anomalies of those data, whitened, and of the entry, member k moves by
uᵀ S (I + SᵀS)⁻¹ dₖ = uᵀ (I + SSᵀ)⁻¹ S dₖ, where dₖ is its whitened, perturbed innovation.
"""

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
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
                kept = np.abs(anomalies @ directions.T) > least
                tile[:, part] += _moves(anomalies, kept, scaled, departures).T
        transposer.to_members(tile, deal, members.local)


def _moves(anomalies: Array, kept: NDArray[np.bool_], scaled: Array, departures: Array) -> Array:
    """(entries, N) moves. Entries with the same data share a system; the others go in batches."""
    moves, counts = np.zeros(anomalies.shape), np.count_nonzero(kept, axis=1)
    packed = np.packbits(kept, axis=1)
    subsets = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, group, sizes = np.unique(subsets, return_inverse=True, return_counts=True)
    for shared in np.flatnonzero(sizes >= _LEAST_SHARING):
        entries = np.flatnonzero(group == shared)
        if len(own := np.flatnonzero(kept[entries[0]])):
            moves[entries] = _solved(
                anomalies[None, entries], scaled[None, own], departures[None, own]
            )
        counts[entries] = 0
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for batch in spans(len(alike), chunk_length(count * scaled.shape[1])):
            entries = alike[batch]
            rows = np.flatnonzero(kept[entries]).reshape(-1, count) % len(scaled)
            moves[entries] = _solved(anomalies[entries, None], scaled[rows], departures[rows])[:, 0]
    return moves


def _solved(anomalies: Array, scaled: Array, departures: Array) -> Array:
    """For stacks of (entries, N), (q, N) and (q, N), in the smaller of the two spaces."""
    count, size = scaled.shape[1:]
    turned = scaled.swapaxes(1, 2)
    if count < size:
        gains = np.linalg.solve(scaled @ turned + np.eye(count), scaled @ anomalies.swapaxes(1, 2))
        return gains.swapaxes(1, 2) @ departures
    solved = np.linalg.solve(turned @ scaled + np.eye(size), anomalies.swapaxes(1, 2))
    if anomalies.shape[1] > size:
        return solved.swapaxes(1, 2) @ (turned @ departures)
    return (scaled @ solved).swapaxes(1, 2) @ departures
