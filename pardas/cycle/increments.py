"""Incremental analysis updates (Bloom et al. 1996): a model gets each increment in parts.

A posterior is the filter's own, and carries the forecast that it was made from. In the next
forecast the members go on from that, and carry their increments instead.
"""

from __future__ import annotations

import inspect
import math
import zlib
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from pardas.arrays import Array, as_share, require_integer
from pardas.cycle.forecast import Forecaster
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, RunError, warn
from pardas.filters.base import Filter, steers
from pardas.filters.open_loop import OpenLoop
from pardas.filters.registry import FILTERS
from pardas.models.base import Model, SteppedModel
from pardas.models.estimating import Estimating
from pardas.models.function import FunctionModel
from pardas.models.rebuilt import Rebuilt
from pardas.models.wildfire import Wildfire
from pardas.parallel.random import derive
from pardas.state import transforms
from pardas.state.description import State, Variable

USUAL_STEPS, MOST_STEPS = 10, 10_000
_ABLE = ("enkf", "etkf", "denkf", "letkf", "lknetf", "etkf-is", "none")
# In a posterior's memory: the checksum of the members that the carried forecast belongs to.
_MARK = "analysis_of_carried"


@dataclass(frozen=True)
class Increments:
    over: float  # model time, or a share of each forecast
    is_share: bool
    steps: int | None  # if the user chose them

    @staticmethod
    def of(over: Any, steps: Any, filter: Filter) -> Increments | None:
        """None if there is nothing to spread."""
        if over is None:
            if steps is not None:
                raise InputError("increment_steps needs increment_over")
            return None
        share = as_share(over)
        is_length = (
            isinstance(over, Real) and not isinstance(over, bool) and 0 <= float(over) < math.inf
        )
        if not (is_length if share is None else share <= 1):
            raise InputError(
                "increment_over must be a length of model time, or a share of each forecast up "
                f'to "100%", not {over!r}'
            )
        if steps is not None:
            require_integer("increment_steps", steps, least=1)
            if steps > MOST_STEPS:
                raise InputError(f"increment_steps must be at most {MOST_STEPS:,}, not {steps:,}")
        if not (length := float(over if share is None else share)) or type(filter) is OpenLoop:
            return None
        _require_increments(filter)
        return Increments(length, share is not None, steps)

    def check(self, state: State) -> None:
        outputs = [part.name for part in state if part.role == "output"]
        if outputs and self.steps is None:
            raise InputError(
                f"it divides each forecast into several calls of the model, and {outputs[0]} would "
                "be the output of the last alone; set increment_steps, so that each call is as "
                "long as the time that an output stands for"
            )

    def before_analysis(self, forecast: Ensemble) -> Ensemble:
        return forecast.changed(carried=forecast.local.copy())

    def after_analysis(self, forecast: Ensemble, posterior: Ensemble) -> Ensemble:
        """Collective. A user's filter may have built its members anew."""
        if posterior.carried is None and posterior.partition == forecast.partition:
            posterior = posterior.changed(carried=forecast.carried)
        if posterior.team.any(np.shape(posterior.carried) != posterior.local.shape):  # type: ignore[arg-type]
            raise RunError("increment_over needs a filter that gives each member its own analysis")
        return posterior.remembering(**{_MARK: _checksum(posterior)})

    def begin(
        self, forecaster: Forecaster, posterior: Ensemble, t0: float, t1: float
    ) -> tuple[Forecaster, Ensemble]:
        """Collective. What is to advance which members, up to the next analysis at `t1`."""
        memory = dict(posterior.memory)
        mark, forecast = memory.pop(_MARK, None), posterior.carried
        plain = posterior.changed(carried=None, memory=memory)
        # Members that were changed by hand are no longer the analysis of that forecast.
        if mark is None or forecast is None or mark != _checksum(posterior) or t1 <= t0:
            return forecaster, plain
        steps = self.steps or USUAL_STEPS
        spacing = self.over * (t1 - t0 if self.is_share else 1) / steps
        own = {item.name: getattr(forecaster, item.name) for item in fields(Forecaster)}
        spreading = Spreading(**own, start=t0, spacing=spacing, parts=steps)
        # Less time makes fewer and larger parts, so that the model's calls keep their length.
        if (
            spacing <= 100 * math.ulp(abs(t0) + abs(t1))
            or (parts := spreading.parts_before(t1)) < 2
        ):
            return forecaster, plain
        _warn_of_time_step(forecaster.model, spacing, self.steps is not None)
        start, increments = _split(forecaster.state, forecast, posterior.local)
        return replace(spreading, parts=parts), plain.changed(local=start, carried=increments)


@dataclass(frozen=True, kw_only=True)
class Spreading(Forecaster):
    """It stops at every part. The last columns that members carry are their whole increments."""

    start: float  # the time of the first part
    spacing: float
    parts: int

    def parts_before(self, time: float) -> int:
        """A part at this time, but for rounding, belongs to the call that starts there."""
        elapsed = time - self.start - self._slack(time)
        return math.ceil(min(max(elapsed / self.spacing, 0), self.parts))

    def _slack(self, time: float) -> float:
        return 1e-6 * self.spacing + 4 * math.ulp(abs(time) + abs(self.start))

    def __call__(self, ensemble: Ensemble, t0: float, t1: float, seed: int) -> Ensemble:
        due = range(self.parts_before(t0), self.parts_before(t1))
        if not due:
            return super().__call__(ensemble, t0, t1, seed)
        times = [self.start + part * self.spacing for part in due]
        starts_with_part = times[0] - t0 <= 2 * self._slack(t0)
        stretches = list(pairwise([t0, *times[starts_with_part:], t1]))
        self._warn_of_stretches(stretches)
        members, totals = ensemble.writable(self.in_place), {"replaced": 0, "clipped": 0}
        last = replace(self, in_place=self.in_place or self.model.one_by_one)
        for index, (begin, end) in enumerate(stretches):
            if index or starts_with_part:
                self._add(members, 1 / self.parts)
            # A twin's truth goes its way in one call, beside the stretch that may be the longest.
            advance = last if end == t1 else replace(last, companion=None)
            members = advance.run(advance.begin(members, begin, end, derive(seed, "part", index)))
            totals = {name: at + int(members.diagnostics[name]) for name, at in totals.items()}
        return members.noting(**totals)

    def estimate(self, members: Ensemble, time: float) -> Ensemble:
        """With the parts still to come, or data would correct the same error a second time."""
        if not (left := self.parts - self.parts_before(time)):
            return members
        members = members.writable(overwrite=False)
        self._add(members, left / self.parts)
        self.constraints.hold(members.local)
        return members

    def _add(self, members: Ensemble, share: float) -> None:
        assert members.carried is not None
        for row, increment in zip(members.local, members.carried[:, -members.width :], strict=True):
            moved = [
                (part, _moved(part, row[part.entries], share * increment[part.entries]))
                for part in self.constraints.transformed
            ]
            row += share * increment
            for part, values in moved:
                row[part.entries] = values

    def _warn_of_stretches(self, stretches: list[tuple[float, float]]) -> None:
        if len(stretches) < 2:
            return
        if any(part.role == "output" for part in self.state or ()):
            warn(
                "increment_over calls the model several times between two data, so outputs are "
                "those of the last call alone"
            )
        if self.forcing:
            rows = [self.forcing.rows(*stretch) for stretch in stretches]
            if any(rows) and not all(rows):
                warn(
                    "increment_over calls the model for stretches that have no row of forcing; "
                    "fewer increment_steps avoid that"
                )


def _require_increments(filter: Filter) -> None:
    """A user's filter is trusted, unless it steps in between two analyses."""
    kind, unable = type(filter), tuple(FILTERS[name] for name in FILTERS.keys() - {*_ABLE})
    steps_in = steers(filter) or kind.renew is not Filter.renew
    if isinstance(filter, unable) or steps_in:
        raise InputError(
            f"{kind.__name__} does not move each member by an increment of its own; leave "
            f"increment_over out, or use one of {', '.join(_ABLE)}"
        )
    if getattr(filter, "rotate", False) is True:
        raise InputError(
            "rotation mixes the members at random, which is no increment to spread; "
            "set rotate = false, or leave increment_over out"
        )


def _checksum(members: Ensemble) -> Array:
    """Exact as a float, so alike for any number of ranks."""
    rows = enumerate(members.local, members.rows.start)
    sums = (zlib.crc32(np.ascontiguousarray(row, "<f8").data, at) % 2**24 for at, row in rows)
    return np.array([members.team.sum(float(sum(sums)))])


def _split(state: State | None, forecast: Array, analysis: Array) -> tuple[Array, Array]:
    """The members that the model goes on from, and their increments."""
    start, increments = forecast, analysis - forecast
    for part in state or ():
        before, after, own = (block[:, part.entries] for block in (forecast, analysis, increments))
        if part.role != "state":  # the model does not evolve these, so nothing is shocked
            start = forecast.copy() if start is forecast else start
            start[:, part.entries], own[...] = after, 0
        elif part.period:
            own -= part.period * np.rint(own / part.period)
        elif part.transform:
            was, now = (transforms.gaps(part, values) for values in (before, after))
            for sign, *gaps in zip((-1, 1), was, now, strict=False):
                np.copyto(own, sign * transforms.from_gaps(gaps), where=sign * (after - before) > 0)
    return start, increments


def _moved(part: Variable, values: Array, steps: Array) -> Array:
    """Towards a bound of its transform, a step is the logarithm of the factor that narrows the gap.

    So no value reaches the bound. Away from the last bound it is a plain step: a factor from near
    that bound is huge, and would multiply whatever the model adds meanwhile.
    """
    gaps = transforms.gaps(part, values)
    down = part.bounds[0] + gaps[0] * np.exp(np.minimum(steps, 0))
    up = values + (-gaps[1] * np.expm1(-np.maximum(steps, 0)) if len(gaps) > 1 else steps)
    return np.where(steps < 0, down, up)


def _warn_of_time_step(model: Model, spacing: float, is_chosen: bool) -> None:
    """A model that takes whole steps would run for the wrong time, and might not say so."""
    while isinstance(model, Estimating | Rebuilt):
        model = model.model
    if isinstance(model, SteppedModel | Wildfire):
        return
    dt = getattr(model, "dt", None)
    if isinstance(model, FunctionModel) and "dt" in model._inputs():
        dt = inspect.signature(model.step).parameters["dt"].default
    if isinstance(dt, int | float) and 0 < dt < math.inf:
        if not math.isclose(spacing / dt, round(spacing / dt), rel_tol=1e-6):
            warn(
                f"increment_over calls the model for stretches that are no multiple of its dt, "
                f"{dt:g}; if it needs whole steps, choose increment_steps to suit them"
            )
    elif not is_chosen:
        warn(
            f"increment_over divides its span into {USUAL_STEPS} calls of the model, which must "
            "land on any time; set increment_steps to suit its time step, or to confirm that"
        )
