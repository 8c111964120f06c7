"""Twin experiments: observations drawn from a simulated truth."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.cycle.forcing import Forcing
from pardas.cycle.forecast import Forecaster
from pardas.cycle.windows import analysis_times, stacked
from pardas.ensemble.ensemble import Ensemble
from pardas.observations.observations import Observations
from pardas.parallel.random import derive, generator
from pardas.parallel.shares import Shares
from pardas.parallel.team import Team


@dataclass(kw_only=True)
class Twin:
    forecaster: Forecaster
    # At the time that `stream` yielded last. One that is split into `Shares` is on rank 0 alone.
    truth: Array | None
    width: int
    predict: Callable[[Array], Array]  # what would be observed of the truth, without errors
    observe: Callable[[Array, np.random.Generator], Observations]  # from that
    count: int  # how many observations that makes
    start_time: float
    moments: Array  # at which it is observed
    window: float | None = None
    seed: int
    team: Team

    def __post_init__(self) -> None:
        self.epoch: Any = None
        self.times = self.moments
        if self.window:
            self.times = analysis_times([(self.moments, self.window)], self.start_time)
        # The moments of cycle k are those from _firsts[k] to _firsts[k + 1].
        self._firsts = np.r_[0, np.searchsorted(self.moments, self.times, side="right")]
        self.most = self.count * int(np.diff(self._firsts).max())
        self.names: Mapping[int, str] = {}
        none = np.zeros(len(self.times), np.intp)
        self.dropped: Mapping[str, Indices] = {"outside": none, "masked": none}

    def cycles_with_first(self, count: int) -> int:
        """How many cycles have any of so many moments. With windows, there are fewer."""
        return int(np.searchsorted(self._firsts, count)) if self.window else count

    def drive(self, forcing: Forcing, has_noise: bool) -> None:
        """The truth's forcing has errors of its own, as one more member's would."""
        own = replace(forcing, seed=derive(self.seed, "forcing"))
        if not has_noise:
            own = replace(own, noise={name: replace(at, std=0) for name, at in own.noise.items()})
        self.forecaster = replace(self.forecaster, forcing=own)

    def stream(self, done: int = 0) -> Iterator[tuple[float, Observations]]:
        # As an ensemble of one, the truth is advanced by rank 0 alone and fails on all ranks.
        team, exact = self.team, np.empty(self.count)
        member = Ensemble.from_local(
            np.atleast_2d(np.asarray(self.truth)) if team.rank == 0 else np.empty((0, self.width)),
            comm=team,
        )
        now = float(self.times[done - 1]) if done else self.start_time
        for cycle in range(done, len(self.times)):
            series, end = [], float(self.times[cycle])
            for index in range(self._firsts[cycle], self._firsts[cycle + 1]):
                time = float(self.moments[index])
                member, now = self.forecaster(member, now, time, derive(self.seed, index)), time
                self.truth = as_truth(member)
                with team.together():
                    if team.rank == 0:
                        exact = np.ascontiguousarray(self.predict(self.truth), np.float64)
                team.broadcast(exact, root=0)
                with team.together():
                    series.append(
                        (time, self.observe(exact, generator(self.seed, "errors", index)))
                    )
            if end > now:
                member, now = (
                    self.forecaster(member, now, end, derive(self.seed, "end", cycle)),
                    end,
                )
                self.truth = as_truth(member)
            state = self.forecaster.state or member.state
            yield end, stacked(series, state) if self.window else series[0][1]


def as_truth(member: Ensemble) -> Array:
    """Collective. From an ensemble of one."""
    if member.team.size == 1 or Shares(member.width, member.team).is_split:
        return member.local.reshape(-1)
    return member.member(0)
