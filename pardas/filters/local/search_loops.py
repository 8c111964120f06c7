"""The compiled part of the search for neighbours. Importing this loads Numba."""

import math

import numpy as np

from pardas.arrays import Array, Indices
from pardas.compiled import compiled
from pardas.observations import tapers

_gaspari_cohn, _boxcar = compiled(tapers.gaspari_cohn), compiled(tapers.boxcar)


@compiled
def try_candidates(
    points: tuple[Array, Indices],
    blocks: tuple[Indices, Indices],
    candidates: tuple[Array, Array],
    periods: Array,
    diameter: float,
    is_boxcar: bool,
) -> tuple[Indices, Indices, Array, Array]:
    """Each point tries those of its block. A `diameter` puts them all on a sphere."""
    (positions, block_of_point), (edges, tried), (places, radii) = points, blocks, candidates
    most = 1
    for block in block_of_point:
        most += edges[block + 1] - edges[block]
    found, fractions = np.empty(most, np.intp), np.empty(most)
    starts, room = np.empty(len(positions) + 1, np.intp), np.empty(len(tried))
    starts[0] = count = 0
    for point in range(len(positions)):
        first, last = edges[block_of_point[point]], edges[block_of_point[point] + 1]
        gaps, own_radii = room[: last - first], radii[first:last]
        gaps[:] = 0
        for axis in range(len(periods)):
            here, there = positions[point, axis], places[axis, first:last]
            period = periods[axis] if periods[axis] > 0 else np.inf
            for j in range(len(gaps)):
                gap = abs(there[j] - here)
                gaps[j] += min(gap, period - gap) ** 2
        if diameter:
            for j in range(len(gaps)):
                gaps[j] = diameter * math.asin(min(math.sqrt(gaps[j]) / diameter, 1)) / own_radii[j]
        else:
            for j in range(len(gaps)):
                gaps[j] = math.sqrt(gaps[j]) / own_radii[j]
        for j in range(len(gaps)):  # written in any case, since a branch would be mispredicted
            found[count], fractions[count] = tried[first + j], gaps[j]
            count += int(_boxcar(gaps[j]) > 0 if is_boxcar else gaps[j] < 1)
        starts[point + 1] = count
    roots = np.empty(count)
    for pair in range(count):
        roots[pair] = 1.0 if is_boxcar else math.sqrt(_gaspari_cohn(fractions[pair]))
    return starts, found[:count], roots, fractions[:count]
