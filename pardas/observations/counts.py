"""Counts, whose mean is the prediction: Poisson, or negative binomial."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pardas.arrays import Array

# A prediction of nothing, or less, makes a count all but impossible, yet leaves weights defined.
_LEAST_MEAN = 1e-9


@dataclass(frozen=True)
class Counts:
    """With mean μ the variance is μ + μ² / `dispersion`."""

    dispersion: float = math.inf

    def __call__(self, values: Array, predicted: Array, std: Array) -> Array:
        from scipy.special import betaln, gammaln

        mean, size = np.maximum(predicted, _LEAST_MEAN), self.dispersion
        if size == math.inf:
            return values * np.log(mean) - mean - gammaln(values + 1)
        ways = -np.log(values + size) - betaln(size, values + 1)
        return ways - size * np.log1p(mean / size) - values * np.log1p(size / mean)

    def std(self, mean: Array, spread: Array | float = 0.0) -> Array:
        """Of the error, over a forecast of this mean and spread."""
        mean = np.maximum(mean, _LEAST_MEAN)
        return np.sqrt(mean + (mean**2 + np.square(spread)) / self.dispersion)

    def errors(self, predicted: Array, std: Array, normal: Array) -> Array:
        from scipy.special import ndtr

        mean, level = np.maximum(predicted, _LEAST_MEAN), ndtr(normal).clip(1e-15, 1 - 1e-15)
        family, arguments = _distribution(mean, self.dispersion)
        return family.ppf(level, *arguments) - predicted

    def probability_below(
        self, values: Array, mean: Array, spread: Array, std: Array, uniform: Array
    ) -> Array:
        """For a gamma-distributed forecast, with a random share of the value's own probability."""
        mean = np.maximum(mean, _LEAST_MEAN)
        excess = spread**2 + (mean**2 + spread**2) / self.dispersion
        family, arguments = _distribution(mean, mean**2 / np.maximum(excess, 1e-7 * mean))
        below, within = family.cdf([values - 1, values], *arguments)
        return below + uniform * (within - below)


def _distribution(mean: Array, size: Any) -> tuple[Any, tuple[Any, ...]]:
    from scipy.stats import nbinom, poisson

    return (
        (poisson, (mean,)) if np.all(size == math.inf) else (nbinom, (size, size / (size + mean)))
    )


def no_counts(values: Array) -> np.ndarray:
    """Which of the values that are not missing cannot be counts."""
    with np.errstate(invalid="ignore"):
        return (values < 0) | (np.abs(values - np.rint(values)) > 1e-6)
