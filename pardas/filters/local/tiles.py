"""Applying a matrix to the entries at a point of a tile, compiled. Importing this loads Numba."""

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.compiled import compiled_in_any_order, inner_loop

# Unsigned, so that indexing needs no test for negative numbers.
Slots = NDArray[np.uintp]


@inner_loop
def filled(slots: Indices, room: Slots) -> Slots:
    """Those that are not −1."""
    count = 0
    for slot in slots:
        room[count] = slot
        count += slot >= 0
    return room[:count]


@inner_loop
def offsets_at(tile: Array, own: Slots, pivot: int, room: Array) -> Array:
    """The (N, entries) differences from one member, in which a large mean costs no digits."""
    offsets = room[: len(tile) * len(own)].reshape(len(tile), len(own))
    origin = room[len(room) - len(own) :]
    for entry in range(len(own)):
        origin[entry] = tile[pivot, own[entry]]
    for k in range(len(tile)):
        for entry in range(len(own)):
            offsets[k, entry] = tile[k, own[entry]] - origin[entry]
    return offsets


@inner_loop
def add_product(tile: Array, own: Slots, left: Array, right: Array, room: Array) -> None:
    moves = room[: len(tile) * len(own)].reshape(len(tile), len(own))
    np.dot(left, right, moves)
    for k in range(len(tile)):
        for entry in range(len(own)):
            tile[k, own[entry]] += moves[k, entry]


@compiled_in_any_order
def add_interpolated(
    tile: Array,
    slots: Indices,
    corners: tuple[Indices, Array],
    matrices: Array,
    moving: NDArray[np.bool_],
    pivot: int,
) -> None:
    """Add M x to each entry x, with M interpolated among (solved, N, N) whose rows sum to 0."""
    (numbers, weights), size, (points, layers) = corners, len(tile), slots.shape
    flat, flats = np.empty(size * size), matrices.reshape(len(matrices), size * size)
    room, slot_room = np.empty((2, (size + 1) * layers)), np.empty(layers, np.uintp)
    for point in range(points):
        own, is_moved = filled(slots[point], slot_room), False
        for corner in range(numbers.shape[1]):
            weight, term = weights[point, corner], flats[numbers[point, corner]]
            if len(own) and weight and moving[numbers[point, corner]]:
                for at in range(size * size):
                    flat[at] = weight * term[at] + (flat[at] if is_moved else 0.0)
                is_moved = True
        if is_moved:
            offsets = offsets_at(tile, own, pivot, room[0])
            add_product(tile, own, flat.reshape(size, size), offsets, room[1])
