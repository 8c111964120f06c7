"""Twin experiments: observations drawn from a simulated truth."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.cycle.forcing import Forcing
from pardas.cycle.forecast import Begun, Forecaster
from pardas.cycle.windows import analysis_times, stacked
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.kept import Kept
from pardas.observations.observations import Observations
from pardas.parallel.random import derive, generator
from pardas.parallel.shares import Shares
from pardas.parallel.team import Team


@dataclass(kw_only=True)
class Twin:
    forecaster: Forecaster
    # At the time that `stream` yielded last. One that is split into `Shares` is on rank 0 alone.
    truth: Array | None
    kept: Kept | None = None  # the model's, for the truth at that time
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
        return ((time, data.observed()) for time, data in self.upcoming(done))

    def upcoming(self, done: int = 0) -> Iterator[tuple[float, Upcoming]]:
        """Each must be `observed` before the next is taken."""
        # As an ensemble of one, the truth lives on rank 0 alone and fails on all ranks.
        is_here = self.team.rank == 0
        rows = np.atleast_2d(np.asarray(self.truth)) if is_here else np.empty((0, self.width))
        member = Ensemble.from_local(rows, comm=self.team).changed(kept=self.kept)
        now = float(self.times[done - 1]) if done else self.start_time
        for cycle in range(done, len(self.times)):
            yield float(self.times[cycle]), (data := Upcoming(self, cycle, member, now))
            member, now = data.member, float(self.times[cycle])


class Upcoming:
    """One cycle's data, to which the truth is still on its way. Every method is collective."""

    def __init__(self, twin: Twin, cycle: int, member: Ensemble, now: float) -> None:
        self._twin, self.member, self._now = twin, member, now
        self._indices = range(twin._firsts[cycle], twin._firsts[cycle + 1])
        self._stops = deque[tuple[float, int, int | None]](
            (float(twin.moments[index]), derive(twin.seed, index), index) for index in self._indices
        )
        if (end := float(twin.times[cycle])) > self._stops[-1][0]:
            self._stops.append((end, derive(twin.seed, "end", cycle), None))
        self._series: list[tuple[float, Observations]] = []

    def outline(self) -> Observations:
        """The data's times and places, with values that mean nothing."""
        twin = self._twin
        with twin.team.together():
            blank = twin.observe(np.ones(twin.count), generator(twin.seed, "outline"))
        return self._joined([(float(twin.moments[index]), blank) for index in self._indices])

    def begin(self) -> Begun | None:
        if not self._stops:
            return None
        time, seed, _ = self._stops[0]
        begun = self._twin.forecaster.begin(self.member, self._now, time, seed)
        return Begun(begun.leg, lambda: self._arrive(begun.finish()))

    def observed(self) -> Observations:
        """The truth goes what is left of its way alone."""
        while begun := self.begin():
            self._twin.forecaster.run(begun)
        return self._joined(self._series)

    def _arrive(self, member: Ensemble) -> Ensemble:
        twin, team = self._twin, self._twin.team
        (time, _, index), truth = self._stops[0], as_truth(member)
        if index is not None:
            exact = np.empty(twin.count)
            with team.together():
                if team.rank == 0:
                    exact = np.ascontiguousarray(twin.predict(truth), np.float64)
            team.broadcast(exact, root=0)
            with team.together():
                data = twin.observe(exact, generator(twin.seed, "errors", index))
            self._series.append((time, data))
        # Last, as a window's forecast that fails is tried again, and must meet the same error.
        self.member, self._now = member, self._stops.popleft()[0]
        twin.truth, twin.kept = truth, member.kept
        return member

    def _joined(self, series: list[tuple[float, Observations]]) -> Observations:
        state = self._twin.forecaster.state or self.member.state
        return stacked(series, state) if self._twin.window else series[0][1]


def as_truth(member: Ensemble) -> Array:
    """Collective. From an ensemble of one."""
    if member.team.size == 1 or Shares(member.width, member.team).is_split:
        return member.local.reshape(-1)
    return member.member(0)
