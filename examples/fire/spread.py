"""A fire as the zero level of its signed distance, in km and days."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

import pardas


@dataclass
class Spread(pardas.Model):
    """Each point of the front lights a disc that grows at `rate` while the wind carries it."""

    first: str  # a .npy file of the distances to start from
    spacing: float
    patchiness: float = 0.8  # the spread of the logarithm of the rate, from place to place
    patch: float = 3.0  # the cells over which that is smooth
    roughness: float = 0.5  # in cells: how far a front may be redrawn, whatever the rate

    def __post_init__(self):
        self.start = np.load(self.first)
        self.space = {"distance": pardas.Grid(self.start.shape, self.spacing)}

    def initial_state(self):
        return self.start.ravel()

    def advance(self, block, t0, t1, rng, rate, wind_east, wind_north):
        shape = self.start.shape
        # Fuel, slope and crews are unknown, and differ in each forecast.
        factors = np.exp(self.patchiness * smooth(rng, shape, self.patch) - self.patchiness**2 / 2)
        redrawn = self.roughness * smooth(rng, shape, 1.5)
        for row, wind in enumerate(np.hstack([wind_north, wind_east])):
            reach = rate[row, 0] * (t1 - t0) / self.spacing * factors[row]
            level = spread(block[row].reshape(shape) / self.spacing, reach, wind)
            block[row] = self.spacing * (level + redrawn[row]).ravel()
        return block


def smooth(rng, shape, width):
    """A random field of unit spread for each member."""
    noise = rng.normal(shape[0] * shape[1]).reshape(-1, *shape)
    fields = ndimage.gaussian_filter(noise, (0, width, width), mode="wrap")
    return fields / fields.std(axis=(1, 2), keepdims=True)


def spread(level, reach, wind):
    """In cells. The Hopf–Lax formula, in steps short enough that fire goes round slow patches."""
    cells = np.indices(level.shape)
    head = reach * (1 + np.hypot(*wind))
    steps = int(np.clip(np.ceil(head.max() / 2), 1, 12))
    reach = reach / steps
    for _ in range(steps):
        level = as_distance(level)
        upwind = cells - np.reshape(wind, (2, 1, 1)) * reach
        carried = ndimage.map_coordinates(level, upwind, order=1, mode="nearest")
        level = np.minimum(level, carried - reach)
    return as_distance(level)


def as_distance(level):
    """The signed distance, in cells, to the zero level, which stays where it is."""
    burnt = level < 0
    edge = ndimage.binary_dilation(burnt) & ~ndimage.binary_erosion(burnt, border_value=1)
    if not edge.any():
        return level
    # From its slope, each cell beside the front knows a straight piece of it, two cells long.
    slope, cells = np.array(np.gradient(level)), np.indices(level.shape)
    steepness = np.maximum(np.hypot(*slope), 1e-9)
    normals = slope / steepness
    middles = cells - np.clip(level / steepness, -1, 1) * normals
    rows, columns = ndimage.distance_transform_edt(
        ~edge, return_distances=False, return_indices=True
    )
    offsets = cells - middles[:, rows, columns]
    across = np.sum(offsets * normals[:, rows, columns], axis=0)
    along = np.sqrt(np.maximum(np.sum(offsets**2, axis=0) - across**2, 0))
    distance = np.hypot(across, np.maximum(along - 1, 0))
    return np.where(edge, level, np.where(burnt, -distance, distance))
