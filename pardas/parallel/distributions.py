"""The usual distributions for a block of members, each the image of one standard normal number.

NumPy's samplers use up a varying count of random numbers, so a member's would depend on the others.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array

Size = int | tuple[int, ...] | None


class Distributions(ABC):
    """As NumPy's, but the first axis of `size`, or else of the arguments, counts the members."""

    members: range

    @abstractmethod
    def _rows(self, width: int) -> Array:
        """(m, width) new standard normal numbers."""

    def standard_normal(self, size: Size = None) -> Array:
        return self._normal(size)

    def normal(self, width: Any, scale: ArrayLike | None = None, size: Size = None) -> Array:
        """`normal(width)` gives (m, width) standard numbers; or `normal(loc, scale)`."""
        if scale is None:
            return self._rows(width)
        return width + np.asarray(scale) * self._normal(size, width, scale)

    def lognormal(self, mean: ArrayLike = 0.0, sigma: ArrayLike = 1.0, size: Size = None) -> Array:
        return np.exp(self.normal(np.asarray(mean), sigma, size))

    def random(self, size: Size = None) -> Array:
        return self._levels(size)

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, size: Size = None) -> Array:
        if np.any((width := np.subtract(high, low)) < 0):
            raise ValueError("high is below low; the call is uniform(low, high, size)")
        return np.asarray(low) + width * self._levels(size, low, high)

    def exponential(self, scale: ArrayLike = 1.0, size: Size = None) -> Array:
        return -np.log(self._levels(size, scale)) * np.asarray(scale)

    def gamma(self, shape: ArrayLike, scale: ArrayLike = 1.0, size: Size = None) -> Array:
        values = self._quantiles("gamma", self._levels(size, shape, scale), shape)
        return np.where(np.equal(shape, 0), 0, values) * np.asarray(scale)

    def beta(self, a: ArrayLike, b: ArrayLike, size: Size = None) -> Array:
        return self._quantiles("beta", self._levels(size, a, b), a, b)

    def poisson(self, lam: ArrayLike = 1.0, size: Size = None) -> Array:
        return self._quantiles("poisson", self._levels(size, lam), lam)

    def binomial(self, n: ArrayLike, p: ArrayLike, size: Size = None) -> Array:
        """An analysis leaves counts that are not whole, so `n` is rounded down."""
        return self._quantiles("binom", self._levels(size, n, p), np.floor(n), p)

    def negative_binomial(self, n: ArrayLike, p: ArrayLike, size: Size = None) -> Array:
        return self._quantiles("nbinom", self._levels(size, n, p), n, p)

    def _normal(self, size: Size, *arguments: ArrayLike) -> Array:
        count = len(self.members)
        shape = np.broadcast_shapes(*map(np.shape, arguments)) or (count,)
        shape = shape if size is None else tuple(np.atleast_1d(size))
        if shape[0] != count:
            raise ValueError(
                f"the first axis of a draw counts the {count} members, but its shape is {shape}"
            )
        return self._rows(int(np.prod(shape[1:]))).reshape(shape)

    def _levels(self, size: Size, *arguments: ArrayLike) -> Array:
        from scipy.special import ndtr

        return ndtr(self._normal(size, *arguments)).clip(1e-300, 1 - 1e-15)

    @staticmethod
    def _quantiles(name: str, levels: Array, *arguments: ArrayLike) -> Array:
        from scipy import stats

        return getattr(stats, name).ppf(levels, *arguments)
