"""The measurements of one time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pardas.arrays import Array, Indices, as_floats, non_finite_rows
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, RunError, warn
from pardas.observations.counts import Counts, no_counts
from pardas.observations.covariances import Diagonal, as_error_covariance
from pardas.observations.likelihoods import (
    GAUSSIAN,
    Gaussian,
    Laplace,
    LogDensity,
    Mixed,
    StudentT,
    as_likelihood,
    by_kind,
    log_density,
)
from pardas.observations.operators import IndexOperator, Operator, as_operator
from pardas.observations.reach import Reach
from pardas.state.places import as_coordinates


class Observations:
    """p measurements, alike on all ranks. NaN in `values` means not observed.

    `operator` is an integer index array, a dense or sparse (p, n) matrix, or a function from an
    (m, n) block to (m, p); without one, the values observe the whole state. The errors have
    `error_std`, a number or (p,), or else the dense or sparse (p, p) `covariance`.
    `coordinates` are (p, axes) positions, in the space's order of axes; indices imply them.
    Over `Columns` the height comes first, and NaN there means the surface.

    `likelihood` is "gaussian", "laplace" or "student-t", each with standard deviation `error_std`;
    the last has `degrees_of_freedom`, above 2 and 4 by default. Or it is a function of (values,
    predicted, error_std) that gives (m,) or (m, p) log-densities for (m, p) predictions.
    """

    # A window's times, also those whose values are missing: an output is that of the last stretch.
    _stops: Sequence[float] = ()

    def __init__(
        self,
        values: ArrayLike,
        operator: Any = None,
        error_std: ArrayLike | None = None,
        *,
        covariance: Any = None,
        coordinates: ArrayLike | None = None,
        likelihood: str | LogDensity = "gaussian",
        degrees_of_freedom: float | None = None,
        dispersion: float | None = None,
    ) -> None:
        given = np.atleast_1d(as_floats(values, "values"))
        if given.ndim != 1:
            raise InputError(f"values must have the shape (p,), not {given.shape}")
        for at in np.isinf(given).nonzero()[0][:1]:
            raise InputError(f"observation {at} is {given[at]}; use NaN for a missing value")
        count = len(given)
        # Missing values go at once, so that all that follows is as if they were never given.
        self._kept = (~np.isnan(given)).nonzero()[0]
        self._whole_state = operator is None
        self._given_operator = as_operator(
            np.arange(count) if operator is None else operator, count
        )
        self.values: Array = given[self._kept]
        self.missing = count - len(self._kept)
        self.operator = self._given_operator.select(self._kept)
        self.likelihood = as_likelihood(likelihood, degrees_of_freedom, dispersion)
        self._knows_forecast = False
        if isinstance(self.likelihood, Counts):
            for at in np.flatnonzero(no_counts(given))[:1]:
                raise InputError(
                    f"observation {at} is {given[at]:g}, but a count is a whole number from 0"
                )
            if error_std is not None or covariance is not None:
                raise InputError(
                    "the error of a count follows from its mean, so it takes no error_std"
                )
            error_std = self.likelihood.std(np.fmax(given, 1))  # until `for_forecast`
        self.errors = as_error_covariance(error_std, covariance, count, self._kept)
        # One value each, such as the number of its source, for whoever treats them differently.
        self.tags: Mapping[str, NDArray[Any]] = {}
        if covariance is not None and isinstance(self.likelihood, Laplace | StudentT):
            raise InputError(f"{likelihood} errors are independent: give error_std, not covariance")
        self.coordinates = (
            None if coordinates is None else as_coordinates(coordinates, has_height=True)
        )
        if self.coordinates is not None:
            if len(self.coordinates) != count:
                raise InputError(f"{len(self.coordinates)} coordinates for {count} observations")
            self.coordinates = self.coordinates[self._kept]

    def __len__(self) -> int:
        """The number of values that are not missing."""
        return len(self.values)

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=6, edgeitems=3, linewidth=200):
            std = self.errors.std
            parts = [
                f"{self.values}",
                f"error_std {std[0] if len(std) and not np.ptp(std) else std}",
            ]
        parts += [f"{self.missing} missing"] * bool(self.missing)
        kind = getattr(self.likelihood, "__name__", type(self.likelihood).__name__)
        return f"Observations({', '.join(parts + [kind] * (not self.is_gaussian))})"

    def reaching(
        self,
        *,
        radius: float | None = None,
        vertical_radius: float | None = None,
        updates: Sequence[str] | None = None,
    ) -> Observations:
        """The same data, with radii in place of a local filter's, or for some variables only."""
        limited = copy(self)
        reach = Reach.of(radius, vertical_radius, updates)
        limited.tags = {**self.tags, "reach": reach.tag(len(self))}
        return limited

    def select(self, kept: Indices) -> Observations:
        """Some of the values that are not missing."""
        chosen = copy(self)
        chosen.values, chosen._kept = self.values[kept], self._kept[kept]
        chosen.operator, chosen._whole_state = self.operator.select(kept), False
        std, matrix = self.errors.std, getattr(self.errors, "matrix", None)
        chosen.errors = as_error_covariance(std if matrix is None else None, matrix, len(std), kept)
        chosen.coordinates = None if self.coordinates is None else self.coordinates[kept]
        chosen.tags = {name: values[kept] for name, values in self.tags.items()}
        if isinstance(self.likelihood, Mixed):
            chosen.likelihood = self.likelihood.select(kept)
        return chosen

    def of_predictions(self) -> Observations:
        """The same data, as those of a state whose entries are their predictions."""
        return self.through(IndexOperator(np.arange(len(self))))

    def through(self, operator: Operator) -> Observations:
        """The same data, with another operator for the values that are not missing."""
        other = copy(self)
        other.operator = other._given_operator = operator
        other._whole_state = False
        return other

    def widened(self, factor: float) -> Observations:
        """With errors so many times as large."""
        wide, matrix = copy(self), getattr(self.errors, "matrix", None)
        std, covariance = (
            (factor * self.errors.std, None) if matrix is None else (None, factor**2 * matrix)
        )
        wide.errors = as_error_covariance(std, covariance, len(self), np.arange(len(self)))
        return wide

    def check(self, width: int) -> None:
        """Refuse observations that do not fit a state of `width` entries."""
        if self._whole_state and len(self) + self.missing != width:
            raise InputError(
                f"{len(self) + self.missing} values for a state of {width} entries need an operator"
            )
        self._given_operator.check(width)

    def predict(self, ensemble: Ensemble) -> Ensemble:
        """The ensemble in observation space: h(x) of each member."""
        with ensemble.team.together():
            self.check(ensemble.width)
            block = ensemble.local
            predicted = self.operator(block) if len(block) else np.empty((0, len(self)))
            for row in non_finite_rows(predicted)[:1]:
                at = np.flatnonzero(~np.isfinite(predicted[row]))[0]
                raise RunError(
                    f"member {ensemble.rows.start + row} predicts {predicted[row, at]} for "
                    f"observation {self._kept[at]}"
                )
        if ensemble.team.size == 1:
            is_level = (predicted == predicted[0]).all(axis=0)
        else:
            extremes = predicted.max(0, initial=-np.inf), -predicted.min(0, initial=np.inf)
            highest, negated_lowest = ensemble.team.max(np.array(extremes))
            is_level = highest == -negated_lowest
        if ensemble.size > 1 and is_level.any():
            warn("an observed entry has no spread, so its observation cannot change the ensemble")
        return ensemble.with_local(predicted)

    def for_forecast(self, forecast: Ensemble) -> Observations:
        """With the errors that counts have on average over these members, for Gaussian steps.

        Errors taken from the counts themselves would trust the low ones most, and bias the mean.
        """
        if self._knows_forecast or not (self.has_counts and len(self)):
            return self
        known, std = copy(self), self.errors.std.copy()
        mean, spread = self.predict(forecast).moments()
        for kind, own in by_kind(self.likelihood, len(self)):
            if isinstance(kind, Counts):
                std[own] = kind.std(mean[own], spread[own])
        known.errors, known._knows_forecast = Diagonal(std), True
        return known

    @property
    def has_counts(self) -> bool:
        if isinstance(self.likelihood, Mixed):
            return any(isinstance(kind, Counts) for kind in self.likelihood.kinds)
        return isinstance(self.likelihood, Counts)

    def log_likelihood(self, ensemble: Ensemble) -> Array:
        """(N,) log p(these data | member), on every rank."""
        predicted = self.predict(ensemble).local
        with ensemble.team.together():
            local = log_density(self.likelihood, self.values, predicted, self.errors)
        return ensemble.team.concatenate(local, ensemble.partition)

    @property
    def is_gaussian(self) -> bool:
        return isinstance(self.likelihood, Gaussian)

    def warn_unless_gaussian(self) -> None:
        if not self.is_gaussian:
            warn("this filter takes the errors for Gaussian; weighted filters use the likelihood")

    def as_gaussian(self) -> Observations:
        """The same data, with Gaussian errors of the same covariance."""
        gaussian = copy(self)
        gaussian.likelihood = GAUSSIAN
        return gaussian

    @property
    def log_normaliser(self) -> float:
        """The logarithm of the Gaussian error density at zero."""
        return -(len(self) * math.log(2 * math.pi) + self.errors.log_determinant) / 2
