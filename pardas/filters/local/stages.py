"""Polynomials that take a matrix to its inverse square root in few products.

A stage has M with a spectrum in [1 / (1 + L), 1], and a polynomial p near x^(−1/2) there. Then
M^(−1/2) = p(M) (p(M) M p(M))^(−1/2), which leaves the next stage a much smaller L. Degree 1 is a
stretched Newton–Schulz step. Degree 2ᵏ costs k products, in a t that goes from −1 to 1 over the
spectrum:

    y = t² (c₃ t + c₄ t²),    p = f₀ + f₁ t + f₂ t² + e₀ y + (y + d₁ t + d₂ t²) (y + e₂ t²).
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from pardas.arrays import Array, Indices

# The largest relative error of the root at any eigenvalue, rounding aside.
TOLERANCE = 1e-12
# A Gram matrix loses its small eigenvalues beside larger ones than this.
LARGEST_BOUND = 2.0**19
# Past this L, a fit by least squares is far from the best polynomial.
_LARGEST_FITTED = 100
# Going on to another stage takes this many products.
_LINKING = 3
_NODES = np.cos(np.linspace(0, np.pi, 241))


@cache
def stage_table() -> tuple[Array, Indices, Array, Indices]:
    """Bounds L; for each the degree of p, its terms, and the next stage or −1.

    The terms are f₀, f₁, f₂, e₀, c₃, c₄, d₁, d₂ and e₂. Of all chains of stages, each bound has
    that with the fewest products.
    """
    bounds = 2 ** np.arange(-14, np.log2(LARGEST_BOUND) + 0.1, 0.5)
    degrees, following, costs = np.zeros((3, len(bounds)), np.intp)
    table = np.zeros((len(bounds), 9))
    for level, bound in enumerate(bounds):
        low, options = 1 / (1 + bound), []
        roots = np.sqrt(low + (1 - low) * (_NODES + 1) / 2)
        for degree, powers in _fits(bound, roots):
            ratios, cost = roots * evaluated(_terms(powers), _NODES), degree.bit_length() - 1
            if np.abs(ratios - 1).max() < TOLERANCE:
                options.append((cost, -1, degree, _terms(powers)))
                break
            top = ratios.max() + 0.01 * np.ptp(ratios)  # a peak may lie between the nodes
            bottom = ratios.min() - 0.01 * ratios.min() * np.ptp(ratios)
            if (then := int(np.searchsorted(bounds, (top / bottom) ** 2 - 1))) < level:
                options.append((cost + _LINKING + costs[then], then, degree, _terms(powers / top)))
        best = min(options, key=lambda option: option[:2])
        costs[level], following[level], degrees[level], table[level] = best
    return bounds, degrees, table, following


def evaluated(terms: Array, t: Array) -> Array:
    f0, f1, f2, e0, c3, c4, d1, d2, e2 = terms
    y = t**2 * (c3 * t + c4 * t**2)
    last = (y + d1 * t + d2 * t**2) * (y + e2 * t**2) if d1 else 0
    return np.asarray(f0 + f1 * t + f2 * t**2 + e0 * y + last)


def _fits(bound: float, roots: Array) -> Iterator[tuple[int, Array]]:
    """Degrees, each with the coefficients of the powers of t."""
    low = 1 / (1 + bound)
    aim = max(np.sqrt(low), 0.05)  # a full stretch would cancel the largest eigenvalue's digits
    slope = 1 / (1 + aim + aim * aim)
    yield 1, np.array([1 - slope * (1 + low) / 2, -slope * (1 - low) / 2])
    if bound < _LARGEST_FITTED:
        basis, triangle = np.linalg.qr(polynomial.polyvander(_NODES, 8) * roots[:, None])
        for count in (3, 5, 9):
            yield count - 1, np.linalg.solve(triangle[:count, :count], basis[:, :count].sum(axis=0))


def _terms(powers: Array) -> Array:
    """By matching the powers from the highest down. They are NaN if no real terms do."""
    b = np.append(powers, np.zeros(9 - len(powers)))
    if not b[8]:
        return np.array([*b[:3], 1, *b[3:5], 0, 0, 0])
    with np.errstate(invalid="ignore"):
        c4 = np.sqrt(b[8])
        c3 = b[7] / (2 * c4)
        both = (b[6] - c3**2) / c4  # d₂ + e₂
        d1 = (b[5] - both * c3) / c4
        half = (both - c4 * d1 / c3) / 2
        root = np.sqrt(half**2 + c3 * d1 + c4 * b[3] / c3 - b[4])
    e2 = half - np.copysign(root, half)
    return np.array([*b[:3], (b[3] - d1 * e2) / c3, c3, c4, d1, both - e2, e2])
