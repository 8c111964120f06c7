"""What all filters share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pardas.arrays import require_integer
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, each_warning_once
from pardas.observations.observations import Observations
from pardas.parallel.random import derive

# The model's forecast of an ensemble: (ensemble, t0, t1, seed).
Advance = Callable[[Ensemble, float, float, int], Ensemble]
# The diagnostics that go to the results file, each with the words that it can be, if any.
Records = Mapping[str, Sequence[str]]


@dataclass(frozen=True, kw_only=True)
class Filter(ABC):
    @property
    def records(self) -> Records:
        return {}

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
        prior = prior.changed(diagnostics={})
        if len(data) == 0:
            return prior.writable(overwrite).noting(log_likelihood=0.0)
        with each_warning_once():
            return self._update(prior, data, seed, overwrite)

    def check(self, members: int) -> None:  # noqa: B027
        """Refuse an ensemble size that this filter cannot work with."""

    @abstractmethod
    def _update(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Ensemble:
        """The posterior, with "log_likelihood" among its diagnostics. The input is valid."""

    def forecast(
        self, start: Ensemble, advance: Advance, t0: float, t1: float, data: Observations, seed: int
    ) -> tuple[Ensemble, "Filter"]:
        """The forecast, and the filter to analyse it: another one if the data steered the model."""
        return advance(start, t0, t1, seed), self

    def renew(self, posterior: Ensemble, seed: int) -> Ensemble:
        """The members that the next forecast starts from. It leaves the posterior untouched."""
        return posterior
