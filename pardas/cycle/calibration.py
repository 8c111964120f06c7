"""Fitting parameters to a whole history of data: ES-MDA (Emerick & Reynolds 2013)."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, as_floats, require_choice, require_integer
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, RunError, cause_in_users_code, each_warning_once, warn
from pardas.filters.iterative.adaptive import SIGNIFICANCE, move_adaptively
from pardas.filters.kalman.enkf import EnKF, perturbations
from pardas.filters.recorded import analyse_recorded
from pardas.observations.covariances import Diagonal
from pardas.observations.observations import Observations
from pardas.parallel.isolation import Communicated
from pardas.parallel.random import derive
from pardas.parallel.supervision import Supervision

# Runs the members whose weight is not 0. It gives this rank's (m, p) predictions, and the cause for
# each of its members that failed, by number. Those that failed or were not run may have any row.
Simulate = Callable[[Ensemble], tuple[Array, Mapping[int, str]]]

_MOST_NAMED = 20


@dataclass(frozen=True)
class Step:
    """The members after `index` updates, and what the model made of them.

    One that has failed keeps its row, and so its random numbers, but has the weight 0.
    """

    index: int
    members: Ensemble
    predicted: Array  # this rank's (m, p)
    failures: Mapping[int, str]  # of all ranks and all steps so far

    def with_errors(self, data: Observations) -> Observations:
        """Collective. The data of the predictions, with the errors that counts have for those."""
        return data.of_predictions().for_forecast(self.members.with_local(self.predicted))

    def misfits(self, data: Observations) -> Array:
        """Collective. Each member's mean squared misfit, in errors; NaN if it failed."""
        members, data = self.members, self.with_errors(data)
        own = np.mean(data.errors.whiten(self.predicted - data.values) ** 2, axis=1)
        return np.where(
            members.weights > 0, members.team.concatenate(own, members.partition), np.nan
        )


@dataclass(frozen=True, kw_only=True)
class ESMDA:
    """The ensemble smoother with multiple data assimilation, which fits parameters to all data.

    Each of the `steps` runs every member, and makes an EnKF analysis with the errors' covariance
    times `steps`. With `localization="adaptive"` an entry takes only the data that are correlated
    with it; a `radius` tapers by distance, as the EnKF's does. A member whose model fails is
    dropped, for as long as `min_members` are left: by default, half of them.
    """

    steps: int = 6
    localization: str | None = None
    radius: float | None = None
    vertical_radius: float | None = None
    taper: str = "gaspari-cohn"
    solver: str = "auto"
    min_members: int | None = None

    def __post_init__(self) -> None:
        require_integer("steps", self.steps, least=1)
        if self.min_members is not None:
            require_integer("min_members", self.min_members, least=2)
        if self.localization is not None:
            require_choice("localization", self.localization, ("adaptive", "distance"))
        if self.localization == "distance" and self.radius is None:
            raise InputError('localization = "distance" needs a radius')
        if self.localization == "adaptive" and self.radius is not None:
            raise InputError(
                'localization = "adaptive" chooses data by correlation, with no radius'
            )
        self._enkf()

    def _enkf(self) -> EnKF:
        radii = {"radius": self.radius, "vertical_radius": self.vertical_radius}
        options: dict[str, Any] = {"taper": self.taper, "solver": self.solver, **radii}
        return EnKF(**options)

    def calibrate(
        self,
        forward: Callable[[Array], ArrayLike],
        prior: Ensemble | ArrayLike,
        data: Observations,
        seed: int = 0,
    ) -> Ensemble:
        """The members that did not fail, fitted. `forward` maps one, (n,), to its (p,) predictions.

        An operator in `data` is applied to those. The result's `diagnostics` have the mean squared
        "misfit" in units of the errors, and how many members "failed".
        """
        if not callable(forward) or not isinstance(data, Observations):
            raise InputError("calibrate takes a function, the prior members and Observations")
        members = (
            prior.writable(overwrite=False) if isinstance(prior, Ensemble) else Ensemble(prior)
        )
        for step in self._iterate(lambda now: _run_each(forward, now, data), members, data, seed):
            members = step.members
        alive = members.weights > 0
        misfit = float(step.misfits(data)[alive] @ members.weights[alive])
        if step.failures:
            warn(in_words(step.failures))
            rows, weights = members.local[alive[members.rows]], members.weights[members.rows]
            own = weights[alive[members.rows]]
            members = Ensemble.from_local(rows, own, members.described, members.team).changed(
                diagnostics=members.diagnostics
            )
        return members.noting(misfit=misfit, failed=len(step.failures))

    def _check(self, members: int) -> None:
        """Refuse an ensemble size that cannot work."""
        if members < self._least(members):
            raise InputError(f"ES-MDA needs {self._least(members)} members here, but has {members}")

    def _least(self, members: int) -> int:
        # With fewer, no correlation could pass the threshold.
        floor = int(SIGNIFICANCE**2) + 1 if self.localization == "adaptive" else 2
        return max(floor, self.min_members or -(-members // 2))

    def _iterate(
        self, simulate: Simulate, start: Ensemble | Step, data: Observations, seed: int
    ) -> Iterator[Step]:
        """The prior's step and each update's, or those after a given one.

        Each update is made in the memory of the members before it.
        """
        require_integer("seed", seed, least=0)
        if not len(data):
            raise InputError("calibration needs at least one observation that is not missing")
        if self.localization == "adaptive" and not isinstance(data.errors, Diagonal):
            raise InputError("adaptive localization needs independent errors; give error_std")
        if isinstance(step := start, Ensemble):
            self._check(step.size)
            yield (step := self._simulated(0, step, {}, simulate))
        for index in range(step.index + 1, self.steps + 1):
            members = self._update(step.members, step.predicted, data, derive(seed, "step", index))
            yield (step := self._simulated(index, members, step.failures, simulate))

    def _simulated(
        self, index: int, members: Ensemble, earlier: Mapping[int, str], simulate: Simulate
    ) -> Step:
        predicted, own = simulate(members)
        failures = {**earlier}
        for found in members.team.collect(own):
            failures |= {number: f"in step {index}, {cause}" for number, cause in found.items()}
        alive = members.weights > 0
        alive[list(failures)] = False
        if (left := int(alive.sum())) < (least := self._least(members.size)):
            raise RunError(
                f"{left} of {members.size} members are left, and calibration needs {least} "
                f"(min_members): {in_words(failures)}"
            )
        if len(failures) > len(earlier):
            members = members.with_log_weights(np.where(alive, members.weighting.log, -np.inf))
        if not alive.all():  # their rows must be finite, and no farther out than the others
            stand_in = members.with_local(predicted).member(members.weighting.heaviest)
            predicted[~alive[members.rows]] = stand_in
        return Step(index, members, predicted, dict(sorted(failures.items())))

    def _update(
        self, members: Ensemble, predicted: Array, data: Observations, seed: int
    ) -> Ensemble:
        with each_warning_once():
            data = data.of_predictions().for_forecast(members.with_local(predicted))
            data = data.widened(np.sqrt(self.steps))
            if self.localization != "adaptive":
                return analyse_recorded(self._enkf(), members, data, predicted, seed)
            if "reach" in data.tags:
                raise InputError("adaptive localization cannot honour a source's radii or updates")
            data.warn_unless_gaussian()
            mean, anomalies = members.with_local(predicted).centred()
            noise = perturbations(members, len(data), seed)
            innovations = data.errors.whiten(data.values - mean - anomalies) + noise
            move_adaptively(members, data.errors.whiten(anomalies), innovations)
            return members


def in_words(failures: Mapping[int, str]) -> str:
    numbers = sorted(failures)
    more = f" and {len(numbers) - _MOST_NAMED} more" if numbers[_MOST_NAMED:] else ""
    named = ", ".join(map(str, numbers[:_MOST_NAMED])) + more
    first = f". Member {numbers[0]}: {failures[numbers[0]]}" if numbers else ""
    return f"the model failed for {len(numbers)} member(s), which were dropped: {named}{first}"


def _run_each(
    forward: Callable[[Array], ArrayLike], members: Ensemble, data: Observations
) -> tuple[Array, dict[int, str]]:
    predicted, failures = np.zeros((len(members.local), len(data))), {}
    with Supervision(members.team) as calls, np.errstate(all="ignore"):
        calls.begin(0, 0)
        for row in np.flatnonzero(members.weights[members.rows] > 0):
            number = members.rows.start + int(row)
            try:
                returned = calls.call(number, number, forward, members.local[row].copy())
            except Communicated as error:  # no member's fault
                raise RunError(f"forward failed: {error}") from error
            except (Exception, SystemExit) as error:
                failures[number] = f"it raised {cause_in_users_code(error)}"
                continue
            predicted[row] = _observed(returned, data)
            for at in np.flatnonzero(~np.isfinite(predicted[row]))[:1]:
                failures[number] = f"it returned {predicted[row, at]}"
    return predicted, failures


def _observed(returned: Any, data: Observations) -> Array:
    if returned is None:
        raise InputError("forward returned None, in place of its predictions")
    values = as_floats(returned, "forward's result").reshape(1, -1)
    try:
        data.check(values.size)
    except InputError as error:
        raise InputError(f"forward returned {values.size} value(s): {error}") from None
    return np.asarray(data.operator(values)[0])
