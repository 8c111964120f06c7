"""The nonlinear ensemble transform at each point, compiled. Importing this loads Numba.

With weights w, an entry's members x become wᵀx + √N M^(1/2) x, where M = diag(w) − wwᵀ. The root
needs no eigenproblem. It is (2/π) ∫ M (M + t²)⁻¹ dt, and with u = w / (w + t²) the integrand takes
x to u ∘ (x − uᵀx / Σu). The trapezoidal rule in ln t converges geometrically.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.compiled import compiled_in_any_order
from pardas.filters.local.neighbours import Neighbours

MOST_KALMAN_SHARE = 0.95
# Far data would collapse even the tempered weights, just when a filter needs its spread to recover.
LEAST_EFFECTIVE_SHARE = 0.5
# For an error of about 1e-10. Beyond the last node, the integrand is M / t².
_STEP = 0.4
_NODES = np.exp(np.arange(-23, 7.1, _STEP))


def transform_points(tile: Array, slots: Indices, log_densities: Array, near: Neighbours) -> Array:
    """Update each point's `slots` of the (N, c) tile in place, and return each point's γ."""
    shares = np.zeros(len(slots))
    pairs = near.starts, near.rows, near.roots
    _transform(tile, np.ascontiguousarray(slots), log_densities, pairs, _NODES, shares)
    return shares


@compiled_in_any_order
def _transform(
    tile: Array,
    slots: Indices,
    log_densities: Array,
    near: tuple[Indices, NDArray[np.int32], Array],
    nodes: Array,
    shares: Array,
) -> None:
    starts, rows, roots = near
    size, points = len(tile), len(slots)
    log, weights, offsets, moved = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    pulls, totals = np.empty((len(nodes), size)), np.empty(len(nodes))
    tail = 1 / (nodes[-1] * math.expm1(_STEP))
    for point in range(points):
        if starts[point] == starts[point + 1]:
            continue
        log[:] = 0
        for pair in range(starts[point], starts[point + 1]):
            row, taper = rows[pair], roots[pair] ** 2
            for k in range(size):
                log[k] += taper * log_densities[row, k]
        effective = _weigh(log, 1.0, weights)
        shares[point] = 1 - _temper(log, 1 - MOST_KALMAN_SHARE * (1 - effective / size), weights)
        for node in range(len(nodes)):
            total, square = 0.0, nodes[node] ** 2
            for k in range(size):
                pulls[node, k] = weights[k] / (weights[k] + square)
                total += pulls[node, k]
            totals[node] = total
        for slot in slots[point]:
            if slot < 0:
                continue
            pivot, mean = tile[0, slot], 0.0
            for k in range(size):
                offsets[k] = tile[k, slot] - pivot
                mean += weights[k] * offsets[k]
            for k in range(size):
                moved[k] = tail * weights[k] * (offsets[k] - mean)
            for node in range(len(nodes)):
                centre = 0.0
                for k in range(size):
                    centre += pulls[node, k] * offsets[k]
                centre /= totals[node]
                for k in range(size):
                    moved[k] += nodes[node] * pulls[node, k] * (offsets[k] - centre)
            scale = 2 / math.pi * _STEP * math.sqrt(size)
            for k in range(size):
                tile[k, slot] = pivot + (mean + scale * moved[k])


@compiled_in_any_order
def _temper(log: Array, power: float, weights: Array) -> float:
    """Fill `weights` for the largest power, up to this one, that leaves enough effective."""
    low, high, least = 0.0, min(power, 1.0), LEAST_EFFECTIVE_SHARE * len(log)
    if _weigh(log, high, weights) >= least:
        return high
    for _ in range(32):
        power = (low + high) / 2
        low, high = (power, high) if _weigh(log, power, weights) >= least else (low, power)
    _weigh(log, low, weights)
    return low


@compiled_in_any_order
def _weigh(log: Array, power: float, weights: Array) -> float:
    """Fill `weights`, and return their effective number."""
    peak, total, squares = log.max(), 0.0, 0.0
    for k in range(len(log)):
        weights[k] = math.exp(max(power * (log[k] - peak), -200.0))
        total += weights[k]
    for k in range(len(log)):
        weights[k] /= total
        squares += weights[k] ** 2
    return 1 / squares
