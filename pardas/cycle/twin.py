"""Twin experiments: observations drawn from a simulated truth."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.cycle.forcing import Forcing
from pardas.cycle.forecast import Forecaster
from pardas.ensemble.ensemble import Ensemble
from pardas.observations.observations import Observations
from pardas.parallel.random import derive, generator
from pardas.parallel.team import Team


@dataclass(kw_only=True)
class Twin:
    forecaster: Forecaster
    truth: Array | None  # at the time that `stream` yielded last
    observe: Callable[[Array, np.random.Generator], Observations]
    most: int  # how many observations that makes
    start_time: float
    times: Array
    seed: int
    team: Team

    def __post_init__(self) -> None:
        self.epoch: Any = None
        self.names: Mapping[int, str] = {}
        none = np.zeros(len(self.times), np.intp)
        self.dropped: Mapping[str, Indices] = {"outside": none, "masked": none}

    def drive(self, forcing: Forcing, has_noise: bool) -> None:
        """The truth's forcing has errors of its own, as one more member's would."""
        own = replace(forcing, seed=derive(self.seed, "forcing"))
        if not has_noise:
            own = replace(own, noise={name: replace(at, std=0) for name, at in own.noise.items()})
        self.forecaster = replace(self.forecaster, forcing=own)

    def stream(self, done: int = 0) -> Iterator[tuple[float, Observations]]:
        # As an ensemble of one, the truth is advanced by rank 0 alone and fails on all ranks.
        member = Ensemble.from_array(np.atleast_2d(np.asarray(self.truth)), comm=self.team)
        now = float(self.times[done - 1]) if done else self.start_time
        for index in range(done, len(self.times)):
            time = float(self.times[index])
            member, now = self.forecaster(member, now, time, derive(self.seed, index)), time
            self.truth = truth = member.to_array()[0]
            with self.team.together():
                data = self.observe(truth, generator(self.seed, "errors", index))
            yield time, data
