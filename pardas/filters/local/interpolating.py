"""Applying interpolated transforms, compiled. Importing this loads Numba."""

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.compiled import compiled_in_any_order


@compiled_in_any_order
def add_moves(
    tile: Array,
    slots: Indices,
    corners: tuple[Indices, Array],
    matrices: Array,
    moving: NDArray[np.bool_],
    pivot: int,
) -> None:
    """Add M x to each entry x, with M interpolated among the (solved, N, N) `matrices`.

    Their rows sum to 0, so they act on offsets from the member `pivot`.
    """
    (numbers, weights), size, (points, layers) = corners, len(tile), slots.shape
    matrix, own = np.empty((size, size)), np.empty(layers, np.uintp)
    offset_room, move_room = np.empty(size * layers), np.empty(size * layers)
    flat, flats = matrix.reshape(-1), matrices.reshape(len(matrices), -1)
    for point in range(points):
        entries, moves_at_all = 0, False
        for layer in range(layers):
            own[entries] = slots[point, layer]
            entries += slots[point, layer] >= 0
        flat[:] = 0
        for corner in range(numbers.shape[1]):
            number, weight = numbers[point, corner], weights[point, corner]
            if entries and weight and moving[number]:
                moves_at_all = True
                for at in range(size * size):
                    flat[at] += weight * flats[number, at]
        if not moves_at_all:
            continue
        offsets = offset_room[: size * entries].reshape(size, entries)
        moves = move_room[: size * entries].reshape(size, entries)
        for k in range(size):
            for entry in range(entries):
                offsets[k, entry] = tile[k, own[entry]] - tile[pivot, own[entry]]
        np.dot(matrix, offsets, moves)
        for k in range(size):
            for entry in range(entries):
                tile[k, own[entry]] += moves[k, entry]
