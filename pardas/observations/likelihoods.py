"""The distribution of the observation errors. `error_std` is their standard deviation in all."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, Indices, as_floats, read_only, require_choice, require_number
from pardas.errors import InputError, RunError, describe
from pardas.observations.counts import Counts
from pardas.observations.covariances import ErrorCovariance, as_error_covariance

# A user's log-density: of (values, predicted, error_std), per member or per member and value.
LogDensity = Callable[[Array, Array, Array], ArrayLike]


_NODES = 400


class Additive(ABC):
    """Errors that are added to the prediction. Its methods are of those with variance 1."""

    @abstractmethod
    def cdf(self, errors: Array) -> Array: ...

    @abstractmethod
    def from_normal(self, normal: Array) -> Array:
        """Those of the same quantiles."""

    def errors(self, predicted: Array, std: Array, normal: Array) -> Array:
        return self.from_normal(normal) * std

    def probability_below(
        self, values: Array, mean: Array, spread: Array, std: Array, uniform: Array
    ) -> Array:
        """For a Gaussian forecast: the wider CDF, averaged over the narrower's quantiles."""
        from scipy.special import ndtr, ndtri

        nodes, misfits = ndtri((np.arange(_NODES)[:, None] + 0.5) / _NODES), values - mean
        found, wide = np.empty(len(values)), spread > std
        found[wide] = ndtr(
            (misfits[wide] - self.from_normal(nodes) * std[wide]) / spread[wide]
        ).mean(0)
        found[~wide] = self.cdf((misfits[~wide] - nodes * spread[~wide]) / std[~wide]).mean(0)
        return found


class Gaussian(Additive):
    def cdf(self, errors: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(errors)

    def from_normal(self, normal: Array) -> Array:
        return normal

    def of_standard_errors(self, errors: Array) -> Array:
        return -(errors**2 + math.log(2 * math.pi)) / 2

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Errors of variance 1."""
        return rng.standard_normal(count)


@dataclass(frozen=True)
class Laplace(Additive):
    def cdf(self, errors: Array) -> Array:
        return 0.5 - np.sign(errors) * np.expm1(-math.sqrt(2) * np.abs(errors)) / 2

    def from_normal(self, normal: Array) -> Array:
        return -np.sign(normal) * np.log(2 * GAUSSIAN.cdf(-np.abs(normal))) / math.sqrt(2)

    def of_standard_errors(self, errors: Array) -> Array:
        return -math.sqrt(2) * np.abs(errors) - math.log(2) / 2

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.laplace(scale=math.sqrt(0.5), size=count)


@dataclass(frozen=True)
class StudentT(Additive):
    freedom: float

    def cdf(self, errors: Array) -> Array:
        from scipy.special import stdtr

        return stdtr(self.freedom, errors / math.sqrt(1 - 2 / self.freedom))

    def from_normal(self, normal: Array) -> Array:
        from scipy.special import stdtrit

        lower = stdtrit(self.freedom, GAUSSIAN.cdf(-np.abs(normal)))
        return -np.sign(normal) * lower * math.sqrt(1 - 2 / self.freedom)

    def of_standard_errors(self, errors: Array) -> Array:
        power, width = (self.freedom + 1) / 2, self.freedom - 2
        peak = math.lgamma(power) - math.lgamma(power - 0.5) - math.log(math.pi * width) / 2
        return peak - power * np.log1p(errors**2 / width)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_t(self.freedom, count) * math.sqrt(1 - 2 / self.freedom)


@dataclass(frozen=True, eq=False)
class Mixed:
    """Independent errors, of which value j has the distribution `kinds[which[j]]`."""

    kinds: Sequence["Likelihood"]
    which: Indices

    def select(self, kept: Indices) -> "Mixed":
        return Mixed(self.kinds, self.which[kept])

    def __call__(self, values: Array, predicted: Array, std: Array) -> Array:
        total = np.zeros(len(predicted))
        for kind, own in by_kind(self, len(values)):
            errors = as_error_covariance(std, None, len(std), own)
            total += log_density(kind, values[own], predicted[:, own], errors)
        return total


GAUSSIAN = Gaussian()
COUNTED = ("poisson", "negative-binomial")
Likelihood = Gaussian | Laplace | StudentT | LogDensity


def as_likelihood(
    likelihood: Any, degrees_of_freedom: float | None, dispersion: float | None = None
) -> Likelihood:
    if not callable(likelihood):
        require_choice("likelihood", likelihood, ("gaussian", "laplace", "student-t", *COUNTED))
    if (dispersion is None) == (likelihood == "negative-binomial"):
        raise InputError('dispersion goes with the likelihood "negative-binomial", which needs it')
    if likelihood == "student-t":
        freedom = 4 if degrees_of_freedom is None else degrees_of_freedom
        require_number("degrees_of_freedom", freedom, above=2, most=1e6)
        return StudentT(freedom)
    if degrees_of_freedom is not None:
        raise InputError('degrees_of_freedom belongs to the likelihood "student-t"')
    if callable(likelihood):
        return likelihood
    if dispersion is not None:
        require_number("dispersion", dispersion, above=0)
    if likelihood in COUNTED:
        return Counts(dispersion or math.inf)
    return GAUSSIAN if likelihood == "gaussian" else Laplace()


def by_kind(likelihood: Likelihood, count: int) -> list[tuple[Likelihood, Indices]]:
    """Each distribution, and which of the `count` values have it."""
    if not isinstance(likelihood, Mixed):
        return [(likelihood, np.arange(count))]
    numbers = np.unique(likelihood.which)
    return [(likelihood.kinds[at], np.flatnonzero(likelihood.which == at)) for at in numbers]


def log_density(
    likelihood: Likelihood, values: Array, predicted: Array, errors: ErrorCovariance
) -> Array:
    """log p(values | row) for each row of (m, p) predictions."""
    if not callable(likelihood):
        with np.errstate(over="ignore"):
            each = likelihood.of_standard_errors(errors.whiten(values - predicted))
        return each.sum(axis=1) - errors.log_determinant / 2
    log = _users_log_density(likelihood, values, predicted, errors.std)
    return log.sum(axis=1) if log.ndim == 2 else log


def log_densities(likelihood: Likelihood, values: Array, predicted: Array, std: Array) -> Array:
    """(m, p) log p(value | row), for independent errors."""
    found = np.empty(predicted.shape)
    for kind, own in by_kind(likelihood, len(values)):
        if callable(kind):
            log = _users_log_density(kind, values[own], predicted[:, own], std[own])
            if log.ndim == 1 and len(own) > 1:
                raise InputError(
                    "a local filter needs a likelihood that returns a log-density for each value"
                )
            found[:, own] = log.reshape(len(log), len(own))
        else:
            with np.errstate(over="ignore"):
                standard = kind.of_standard_errors((values[own] - predicted[:, own]) / std[own])
            found[:, own] = standard - np.log(std[own])
    return found


def _users_log_density(
    likelihood: LogDensity, values: Array, predicted: Array, std: Array
) -> Array:
    if len(predicted) == 0:
        return np.empty(predicted.shape)
    try:
        with np.errstate(divide="ignore"):
            returned = likelihood(*map(read_only, (values, predicted, std)))
    except Exception as error:
        raise RunError(f"the likelihood raised {describe(error)}") from error
    log = as_floats(returned, "the likelihood's result")
    if log.shape not in (predicted.shape, predicted.shape[:1]):
        raise InputError(
            f"the likelihood returned shape {log.shape} for predictions of shape "
            f"{predicted.shape}; it must return a log-density for each row, or for each value"
        )
    if not (log < np.inf).all():
        raise RunError("the likelihood returned NaN or +inf; a density of zero is -inf")
    return log
