"""Polynomials that take a matrix to its inverse square root in few products.

A stage has M with a spectrum in [1 / (1 + L), 1], and a polynomial p near x^(−1/2) there. Then
M^(−1/2) = p(M) (p(M) M p(M))^(−1/2), which leaves the next stage a much smaller L. Degree 1 is a
stretched Newton–Schulz step, and degree 2k costs k products.
"""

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
_DEGREES = (2, 4, 6, 8, 10)
# Going on to another stage takes this many products.
_LINKING = 3
_NODES = np.cos(np.linspace(0, np.pi, 241))


@cache
def stage_table() -> tuple[Array, Indices, Array, Indices]:
    """Bounds L; for each a degree, the coefficients of p, and the next stage or −1.

    The coefficients are of the powers of t, which goes from −1 to 1 over the spectrum. Of all
    chains of stages, each bound has that with the fewest products.
    """
    bounds = 2 ** np.arange(-14, np.log2(LARGEST_BOUND) + 0.1, 0.5)
    degrees, following, costs = np.zeros((3, len(bounds)), np.intp)
    coefficients = np.zeros((len(bounds), max(_DEGREES) + 1))
    powers = polynomial.polyvander(_NODES, max(_DEGREES))
    for level, bound in enumerate(bounds):
        low, options = 1 / (1 + bound), []
        roots = np.sqrt(low + (1 - low) * (_NODES + 1) / 2)
        for terms in _candidates(bound, powers * roots[:, None]):
            ratios = roots * (powers[:, : len(terms)] @ terms)
            cost = (len(terms) - 1) // 2
            if np.abs(ratios - 1).max() < TOLERANCE:
                options.append((cost, -1, terms))
                break
            top = ratios.max() + 0.01 * np.ptp(ratios)  # a peak may lie between the nodes
            bottom = ratios.min() - 0.01 * ratios.min() * np.ptp(ratios)
            if (then := int(np.searchsorted(bounds, (top / bottom) ** 2 - 1))) < level:
                options.append((cost + _LINKING + costs[then], then, terms / top))
        costs[level], following[level], terms = min(options, key=lambda option: option[:2])
        degrees[level], coefficients[level, : len(terms)] = len(terms) - 1, terms
    return bounds, degrees, coefficients, following


def _candidates(bound: float, weighted_powers: Array) -> list[Array]:
    low = 1 / (1 + bound)
    aim = max(np.sqrt(low), 0.05)  # a full stretch would cancel the largest eigenvalue's digits
    slope = 1 / (1 + aim + aim * aim)
    found = [np.array([1 - slope * (1 + low) / 2, -slope * (1 - low) / 2])]
    if bound < _LARGEST_FITTED:
        basis, triangle = np.linalg.qr(weighted_powers)
        for count in (degree + 1 for degree in _DEGREES):
            found.append(np.linalg.solve(triangle[:count, :count], basis[:, :count].sum(axis=0)))
    return found
