"""What all filters share."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import ClassVar

import numpy as np

from pardas.arrays import as_floats, non_finite_rows, require_integer
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, RunError, about, cause_in_users_code, each_warning_once
from pardas.filters.ancestry import descended, marks_of
from pardas.observations.observations import Observations
from pardas.observations.reach import Reach, reaches_of
from pardas.parallel.random import derive
from pardas.state.places import as_coordinates

# The model's forecast of an ensemble: (ensemble, t0, t1, seed).
Advance = Callable[[Ensemble, float, float, int], Ensemble]
# The diagnostics that go to the results file, each with the words that it can be, if any.
Records = Mapping[str, Sequence[str]]


class Filter:
    """Turns a forecast and observations into an analysis.

    A subclass defines `update`. Its constructor's arguments are the keys of [filter]. It keeps
    nothing from one analysis to the next, or a resumed run would differ.
    """

    # Whether it moves members linearly, and so is given variables after their transforms.
    takes_transforms: ClassVar[bool] = False

    def update(self, prior: Ensemble, data: Observations, seed: int) -> Ensemble:
        """The posterior. Every rank is called, with its own rows in `prior.local`.

        `prior` may be changed, `data` holds at least one value, and `seed` is alike on all ranks.
        """
        return self._update(prior, data, seed, overwrite=False)

    @property
    def records(self) -> Records:
        return {}

    @property
    def takes_reach(self) -> bool:
        """Whether observations may have radii and `updates`. A user's filter decides for itself."""
        return type(self).update is not Filter.update

    def check_reach(self, reach: Reach, variables: Collection[str]) -> None:
        if reach.keys and not self.takes_reach:
            raise InputError(
                f"{type(self).__name__} cannot honour the observations' "
                f"{' and '.join(reach.keys)}; LETKF, LKNETF and an EnKF with a radius can"
            )
        with about("updates"):
            reach.check(variables)

    def analyse(
        self, prior: Ensemble, data: Observations, *, seed: int = 0, overwrite: bool = False
    ) -> Ensemble:
        """The posterior. The prior is untouched, unless `overwrite` lets its memory be reused."""
        if not isinstance(prior, Ensemble) or not isinstance(data, Observations):
            raise InputError(
                "analyse takes an Ensemble and Observations, not "
                f"{type(prior).__name__} and {type(data).__name__}"
            )
        fingerprint = np.array(derive(seed) % 2**32)
        prior.team.require_same("the observations and the seed", data.values, fingerprint)
        require_integer("seed", seed, least=0)
        data.check(prior.width)
        self.check(prior.size)
        if data.coordinates is not None and prior.space and not prior.state.has_levels:
            as_coordinates(data.coordinates)  # only a height may be NaN
        if "reach" in data.tags:
            for reach in reaches_of(data.tags["reach"], len(data), Reach())[0]:
                self.check_reach(reach, prior.state.by_name)
        prior = prior.changed(diagnostics={})
        if len(data) == 0:
            return prior.writable(overwrite).noting(log_likelihood=0.0)
        with each_warning_once():
            data = data.for_forecast(prior)
            if type(self).update is Filter.update:
                return self._update(prior, data, seed, overwrite)
            return _users_update(self, prior.writable(overwrite), data, seed)

    def check(self, members: int) -> None:
        """Refuse an ensemble size that this filter cannot work with."""

    def _update(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Ensemble:
        """The posterior, with "log_likelihood" among its diagnostics. The input is valid."""
        raise InputError(f"{type(self).__name__} must define update(self, prior, data, seed)")

    def forecast(
        self, start: Ensemble, advance: Advance, t0: float, t1: float, data: Observations, seed: int
    ) -> tuple[Ensemble, Filter]:
        """The forecast, and the filter to analyse it: another one if the data steered the model."""
        return advance(start, t0, t1, seed), self

    def renew(self, posterior: Ensemble, seed: int) -> Ensemble:
        """The members that the next forecast starts from. It leaves the posterior untouched."""
        return posterior


def steers(filter: Filter) -> bool:
    """Whether it makes the forecast in its own way, for which it may need the data."""
    return type(filter).forecast is not Filter.forecast


def _users_update(filter: Filter, prior: Ensemble, data: Observations, seed: int) -> Ensemble:
    """It may hold collectives, so nothing can guard it on some ranks alone."""
    name, marks = f"{type(filter).__name__}.update", marks_of(prior)
    try:
        found = filter.update(prior, data, seed)
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(f"{name} raised {cause_in_users_code(error)}") from error
    with prior.team.together():
        if not isinstance(found, Ensemble):
            advice = "prior.with_local(block) makes one"
            raise RunError(f"{name} returned {type(found).__name__}, not an Ensemble; {advice}")
        shape = found.partition.counts[found.team.rank], prior.width
        if found.team.size != prior.team.size or np.shape(found.local) != shape:
            raise RunError(f"{name} returned rows of shape {found.local.shape} in place of {shape}")
        block = as_floats(found.local, f"the result of {name}")
        for row in non_finite_rows(block)[:1]:
            raise RunError(f"{name} returned NaN or infinity for member {found.rows.start + row}")
    prior.team.require_same(f"the weights from {name}", found.weights)
    # No estimate of the likelihood holds for every filter, so none is made up.
    diagnostics = {"log_likelihood": np.nan, **found.diagnostics}
    found = found.changed(local=block, described=prior.described, diagnostics=diagnostics)
    return descended(prior, found, name, marks)
