"""Chebyshev series of 1 / (1 + λ) and g(λ), the two functions that the LETKF needs."""

from functools import cache

import numpy as np

from pardas.arrays import Array, Indices

# The most that either series is off anywhere on the spectrum, as a share of 1 / (1 + its bound).
TOLERANCE = 1e-12
_NODES = 2048


@cache
def series_table() -> tuple[Array, Indices, Array]:
    """Bounds L; for each, a degree and the (terms, 2) coefficients on the interval [0, L]."""
    bounds = 2 ** np.arange(-16, 11.1, 0.5)
    # Both functions are singular only at λ ≤ −1, which sets the rate at which their terms fall.
    rate = np.log1p(2 / (np.sqrt(1 + bounds) - 1))
    degrees = np.ceil(np.log((1 + bounds) / TOLERANCE) / rate).astype(np.intp)
    root = np.sqrt(1 + np.outer(bounds, np.cos(np.pi * np.arange(_NODES) / _NODES) ** 2))
    values = np.stack([1 / root**2, 1 / (root * (1 + root))], axis=1)
    coefficients = np.fft.rfft(values).real * (2 / _NODES)
    coefficients[:, :, 0] /= 2
    return bounds, degrees, np.ascontiguousarray(coefficients.swapaxes(1, 2))
