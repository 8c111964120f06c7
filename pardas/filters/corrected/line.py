"""The posterior of one standard normal variable, from evenly spaced particles.

Each particle stands for the cell around it. On a line this beats random draws by far: it finds
every mode, and has the moments of a smooth density to rounding.
"""

import math
from collections.abc import Callable

import numpy as np

from pardas.arrays import Array
from pardas.errors import RunError
from pardas.filters.corrected.joint import Fit, effective_size, normalised

REACH = 10.0  # forecast spreads to either side, unless the data lie further out
NEGLIGIBLE = 30.0  # a fall in log-density
LEAST_ESS = 24
SPLIT_CELLS, PIECES = 128, 8
MOST_ROUNDS = 20


def sample_line(log_likelihood: Callable[[Array], Array], particles: int) -> Fit:
    def log_density(points: Array) -> Array:
        return log_likelihood(points) - (points**2 + math.log(2 * math.pi)) / 2

    points, log = _cover(log_density, particles)
    widths = np.full(particles, (points[-1] - points[0]) / (particles - 1))
    for turn in range(MOST_ROUNDS):
        weights, log_sum = normalised(log + np.log(widths))
        ess = effective_size(weights)
        if ess >= LEAST_ESS or turn == MOST_ROUNDS - 1:
            break
        split = _worth_splitting(log)
        counts = np.where(split, PIECES, 1)
        points, log, widths, new = (np.repeat(a, counts) for a in (points, log, widths, split))
        points[new] += widths[new] * np.tile(_centres(PIECES) / 2, split.sum())
        widths[new] /= PIECES
        log[new] = log_density(points[new])
    mean = weights @ points
    spread = np.sqrt(weights @ (points - mean) ** 2)
    return Fit(np.array([mean]), np.array([[spread]]), log_sum, ess)


def _centres(cells: int) -> Array:
    """Of equal cells from −1 to 1."""
    return np.arange(1.0 - cells, cells, 2) / cells


def _cover(log_density: Callable[[Array], Array], particles: int) -> tuple[Array, Array]:
    """Points that reach past the posterior on both sides, and its log-density there."""
    for turn in range(MOST_ROUNDS):
        points = REACH * 4**turn * _centres(particles)
        log = log_density(points)
        if max(log[0], log[-1]) < log.max() - NEGLIGIBLE:
            return points, log
    raise RunError("the data have likelihood zero for every particle")


def _worth_splitting(log: Array) -> np.ndarray:
    """The densest cells, and those around each peak, which may hide a narrow mode."""
    peaks = np.zeros(len(log))
    peaks[1:-1] = (log[1:-1] > log[:-2]) & (log[1:-1] >= log[2:])
    # The margin treats cells alike that differ by rounding alone.
    densest = log > np.sort(log)[-SPLIT_CELLS:][0] - 1e-6
    return np.asarray(densest | (np.convolve(peaks, np.ones(5), "same") > 0))
