"""Twin experiments: observations drawn from a simulated truth."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.cycle.forecast import Forecaster
from pardas.ensemble.ensemble import Ensemble
from pardas.models.base import Model
from pardas.observations.observations import Observations
from pardas.parallel.random import derive, generator
from pardas.parallel.team import Team


@dataclass(kw_only=True)
class Twin:
    model: Model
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

    def stream(self, done: int = 0) -> Iterator[tuple[float, Observations]]:
        # As an ensemble of one, the truth is advanced by rank 0 alone and fails on all ranks.
        member = Ensemble.from_array(np.atleast_2d(np.asarray(self.truth)), comm=self.team)
        forecaster = Forecaster(self.model, is_truth=True)
        now = float(self.times[done - 1]) if done else self.start_time
        for index in range(done, len(self.times)):
            time = float(self.times[index])
            member, now = forecaster(member, now, time, derive(self.seed, index)), time
            self.truth = truth = member.to_array()[0]
            with self.team.together():
                data = self.observe(truth, generator(self.seed, "errors", index))
            yield time, data
