"""The one forecast-analysis loop."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from pardas.arrays import Array
from pardas.cycle.forecast import Forecaster
from pardas.cycle.increments import Increments
from pardas.cycle.outliers import without_outliers
from pardas.cycle.twin import Upcoming
from pardas.cycle.windows import forecast_through
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.ancestry import descended, require_kept
from pardas.filters.base import Filter, steers
from pardas.observations.observations import Observations
from pardas.parallel.random import derive
from pardas.parallel.shares import Shares

Series = Iterable[tuple[float, Observations]]


@dataclass(frozen=True, eq=False, repr=False)
class Cycle:
    """One observation time. The statistics and `ensemble` are those before any resampling.

    `index` counts from 0. `mean` and `spread` are the analysis's, and `forecast_mean` and
    `forecast_spread` the forecast's, each (n,). `replaced` counts failed members, and `rejected`
    the outliers that were left out of `data`.
    """

    index: int
    time: Any  # a number, or the date that `assimilate` was given
    data: Observations
    forecast_mean: Array
    forecast_spread: Array
    mean: Array
    spread: Array
    ensemble: Ensemble
    replaced: int
    forecast_seconds: float
    analysis_seconds: float
    rejected: int
    clipped: int  # values that were moved onto a bound
    collected: Mapping[str, Array]

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=6, edgeitems=3, linewidth=200):
            return (
                f"Cycle({self.index} at time {self.time}: {len(self.data)} observation(s), "
                f"mean {self.mean}, spread {self.spread}, ESS {self.ess:.1f})"
            )

    @property
    def ess(self) -> float:
        return self.ensemble.ess

    @property
    def log_likelihood(self) -> float:
        """log p(these data | the earlier ones)."""
        return float(self.ensemble.diagnostics["log_likelihood"])


class Collector:
    """Takes what it needs from each cycle, so that the loop does not grow with each output.

    What it returns goes into `Cycle.collected`. Its methods are collective.
    """

    def given(self, members: Ensemble, data: Observations) -> None:
        """The forecast and all of its data, before any outlier is left out."""

    def forecast(self, members: Ensemble, data: Observations, seed: int) -> Mapping[str, Array]:
        """Before the analysis, which may overwrite these members."""
        return {}

    def analysis(self, members: Ensemble) -> Mapping[str, Array]:
        return {}


@dataclass(frozen=True, kw_only=True)
class Loop:
    forecaster: Forecaster
    filter: Filter
    size: int  # how many members each forecast has
    seed: int = 0
    reject_beyond: float | None = None
    increments: Increments | None = None
    collectors: Sequence[Collector] = ()
    # With these, a cycle's statistics are of this rank's entries alone. Without, every rank gets
    # them whole at once: gathering when one is read would hang a program that reads on one rank.
    shares: Shares | None = None
    # Takes the forecast's mean and spread before the analysis, and the cycle then has empty ones.
    divert_forecast: Callable[[Array, Array], None] | None = None

    def cycles(
        self,
        ensemble: Ensemble,
        series: Iterable[tuple[float, Observations | Upcoming]],
        now: float,
        done: int = 0,
    ) -> Iterator[Cycle]:
        """After `done` cycles, `ensemble` is the last one's posterior, at the time `now`."""
        shares = self.shares or Shares(ensemble.width, ensemble.team, whole=True)
        for index, (time, data) in enumerate(series, done):
            cycle = self._cycle(index, ensemble, now, time, data, shares)
            ensemble, now = cycle.ensemble, time
            yield cycle
            del cycle  # or its statistics would be held beside the next ones

    def _cycle(
        self,
        index: int,
        ensemble: Ensemble,
        t0: float,
        t1: float,
        data: Observations | Upcoming,
        shares: Shares,
    ) -> Cycle:
        if isinstance(data, Upcoming) and not self._can_await(ensemble):
            data = data.observed()
        seed, started = derive(self.seed, "cycle", index), perf_counter()
        name = type(self.filter).__name__
        if index:
            ensemble = descended(ensemble, self.filter.renew(ensemble, seed), f"{name}.renew")
        if ensemble.size != self.size:  # a predictor proposed more members, or fewer
            ensemble = ensemble.resample(derive(seed, "size"), size=self.size)
        ensemble, data, analysis = self._forecast(ensemble, t0, t1, data, seed)
        forecast_seconds = perf_counter() - started
        replaced = int(ensemble.diagnostics.get("replaced", 0))
        clipped = int(ensemble.diagnostics.get("clipped", 0))
        constraints, given = self.forecaster.constraints, len(data)
        if increments := self.increments if given else None:
            ensemble = forecast = increments.before_analysis(ensemble)
        if constraints.periodic:
            constraints.unwrap(ensemble)
            data = constraints.beside(ensemble, data)
        before = constraints.moments(ensemble, shares)
        if self.divert_forecast:
            self.divert_forecast(*before)
            before = np.empty(0), np.empty(0)
        data = data.for_forecast(ensemble)
        for collector in self.collectors:
            collector.given(ensemble, data)
        if (beyond := data.tags.get("reject_beyond", self.reject_beyond)) is not None:
            data = without_outliers(ensemble, data, beyond)
        collected: dict[str, Array] = {}
        for collector in self.collectors:
            collected |= collector.forecast(ensemble, data, seed)
        started = perf_counter()
        if self.filter.takes_transforms:
            found = constraints.analyse(analysis, ensemble, data, seed)
        else:
            found = analysis.analyse(ensemble, data, seed=seed, overwrite=True)
        ensemble = require_kept(ensemble, found, name)
        del found  # whose past would be held beside the extended one
        clipped += constraints.count(constraints.hold(ensemble.local), ensemble)
        if increments:
            ensemble = increments.after_analysis(forecast, ensemble)
        if ensemble.past is not None:
            ensemble = ensemble.past.extended(ensemble)
        if "replaced" in ensemble.diagnostics:  # the filter ran the model again
            replaced += int(ensemble.diagnostics["replaced"])
            clipped += int(ensemble.diagnostics["clipped"])
        analysis_seconds = perf_counter() - started

        def look(unwrapped: Ensemble) -> tuple[Array, Array]:
            for collector in self.collectors:
                collected.update(collector.analysis(unwrapped))
            return constraints.moments(unwrapped, shares)

        return Cycle(
            index,
            t1,
            data,
            *before,
            *constraints.with_unwrapped(ensemble, look),
            ensemble,
            replaced=replaced,
            forecast_seconds=forecast_seconds,
            analysis_seconds=analysis_seconds,
            rejected=given - len(data),
            clipped=clipped,
            collected=collected,
        )

    def _can_await(self, members: Ensemble) -> bool:
        """Whether a twin's truth gains by running beside them, and the forecast needs no data."""
        needs_data = steers(self.filter) or self.forecaster.constraints.periodic
        return not needs_data and self.forecaster.has_room(members)

    def _forecast(
        self, start: Ensemble, t0: float, t1: float, coming: Observations | Upcoming, seed: int
    ) -> tuple[Ensemble, Observations, Filter]:
        """The members, their data, and the filter that is to analyse them."""
        forecaster = self.forecaster
        if self.increments:
            forecaster, start = self.increments.begin(forecaster, start, t0, t1)
        if isinstance(coming, Upcoming):
            forecaster, data = replace(forecaster, companion=coming), coming.outline()
        else:
            data = coming
        if is_window := "time" in data.tags:
            members, data = forecast_through(forecaster, start, data, t0, t1, seed)
            analysis = self.filter
        else:
            members, analysis = self.filter.forecast(start, forecaster, t0, t1, data, seed)
            require_kept(start, members, f"{type(self.filter).__name__}.forecast")
        if isinstance(coming, Upcoming):
            outline, data = data, coming.observed()
            if is_window:
                data = data.through(outline.operator)
                data.tags = {**data.tags, "age": outline.tags["age"]}
        return members.changed(carried=None) if self.increments else members, data, analysis
