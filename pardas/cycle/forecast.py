"""Advancing the members, and what happens when the model fails for one."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from pardas.arrays import Array, non_finite_rows
from pardas.cycle.constraints import Constraints
from pardas.cycle.forcing import Forcing, ForRows
from pardas.cycle.noise import add_noise
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.weights import Weights
from pardas.errors import InputError, RunError, cause_in_users_code, user_frames, warn
from pardas.models.base import Model
from pardas.models.function import as_result
from pardas.parallel.isolation import Communicated
from pardas.parallel.random import MemberRandom, derive, generator
from pardas.parallel.supervision import Supervision
from pardas.parallel.watchdog_process import TRUTH
from pardas.state.description import State


@dataclass(frozen=True)
class _Dropped:
    live: np.ndarray  # which of this rank's rows are run
    causes: dict[int, str]  # by row


@dataclass(frozen=True)
class Forecaster:
    model: Model
    on_failure: str = "stop"
    is_truth: bool = False
    state: State | None = None  # with the variables' bounds and noise
    forcing: Forcing | None = None
    # A model that may fail needs the members kept, to find the culprit and for a checkpoint.
    in_place: bool = False
    is_static: bool = False  # whether the model is called even if no time passes

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.state)

    def __call__(self, ensemble: Ensemble, t0: float, t1: float, seed: int) -> Ensemble:
        """The members at `t1`, in new memory, noting how many were "replaced" and "clipped".

        The model is given values within their bounds, and what it returns is held to them too.
        """
        return self._held(ensemble, t0, t1, seed, None)

    def dropping(
        self, ensemble: Ensemble, t0: float, t1: float, seed: int, live: np.ndarray
    ) -> tuple[Ensemble, dict[int, str]]:
        """Of this rank's `live` rows alone. Those that fail hold anything, and come with causes."""
        dropped = _Dropped(live, {})
        return self._held(ensemble, t0, t1, seed, dropped), dropped.causes

    def _held(
        self, ensemble: Ensemble, t0: float, t1: float, seed: int, dropped: _Dropped | None
    ) -> Ensemble:
        forecast = ensemble.writable(self.in_place)
        if self.state is not None and t1 > t0:
            add_noise(forecast, self.state, t1 - t0, seed)
        clipped, replaced = self.constraints.hold(forecast.local), 0
        if t1 > t0 or self.is_static:
            forecast, replaced = self._forecast(forecast, ensemble, t0, t1, seed, dropped)
            clipped += self.constraints.hold(forecast.local)
        return forecast.noting(replaced=replaced, clipped=self.constraints.count(clipped, forecast))

    def _forecast(
        self,
        members: Ensemble,
        given: Ensemble,
        t0: float,
        t1: float,
        seed: int,
        dropped: _Dropped | None,
    ) -> tuple[Ensemble, int]:
        """In the memory of `members`, which are those `given` with noise; and how many failed."""

        def restart(rows: slice) -> None:
            again = given.writable(overwrite=False)
            if self.state is not None:
                add_noise(again, self.state, t1 - t0, seed)
            self.constraints.hold(again.local)
            members.local[rows] = again.local[rows]

        forcing = self.forcing.for_members(t0, t1, members.rows) if self.forcing else None
        failed = np.zeros(len(members.local))
        with Supervision(members.team, t0, t1) as calls, np.errstate(all="ignore"):
            for row, cause in self._advance(
                members, restart, forcing, t0, t1, derive(seed, "model"), calls, dropped
            ):
                if dropped:
                    dropped.causes[row], members.local[row] = cause, 0
                    continue
                if self.on_failure == "stop":
                    who = (
                        "the twin's truth"
                        if self.is_truth
                        else f"member {members.rows.start + row}"
                    )
                    raise RunError(
                        f"the model failed for {who} between times {t0:.10g} and {t1:.10g}: {cause}"
                    )
                failed[row] = 1
        if dropped or self.on_failure == "stop":
            return members, 0
        return _replace(members, failed, t1, seed)

    def _advance(
        self,
        start: Ensemble,
        restart: Callable[[slice], None],
        forcing: ForRows | None,
        t0: float,
        t1: float,
        seed: int,
        calls: Supervision,
        dropped: _Dropped | None,
    ) -> Iterator[tuple[int, str]]:
        """Advance the members in place, and yield each failed row with its cause.

        A block that fails as a whole is tried again in halves, to find the member. A function
        of one member is never run twice: it may be slow, or fail only now and then.
        """
        block, offset = start.local, start.rows.start
        pending = [slice(0, len(block))] if len(block) else []
        if dropped:
            edges = np.flatnonzero(np.diff(dropped.live, prepend=False, append=False))
            pending = [slice(*run) for run in edges.reshape(-1, 2)[::-1].tolist()]
        if self.model.one_by_one:
            each = (row for run in pending for row in reversed(range(run.start, run.stop)))
            pending = [slice(row, row + 1) for row in each]
        first_cause, blamed = "", False
        while pending:
            rows = pending.pop()
            members = slice(offset + rows.start, offset + rows.stop)
            part, rng = block[rows], MemberRandom(seed, members)
            first, last = (TRUTH, TRUTH) if self.is_truth else (members.start, members.stop - 1)
            advance: Any = self.model.advance
            if forcing:
                advance = partial(advance, forcing=forcing(rows))
            try:
                result = calls.call(first, last, advance, part, t0, t1, rng)
                if result is not part:
                    part[...] = as_result(result, part.shape)
            except Communicated as error:  # no member's fault, so none is replaced
                raise RunError(
                    f"the model failed between times {t0:.10g} and {t1:.10g}: {error}"
                ) from error
            except (Exception, SystemExit) as error:
                if isinstance(error, InputError) and not user_frames(error):
                    raise
                first_cause = first_cause or cause_in_users_code(error)
                if len(part) == 1:
                    blamed = True
                    yield rows.start, cause_in_users_code(error)
                else:
                    restart(rows)
                    middle = (rows.start + rows.stop) // 2
                    pending += [slice(middle, rows.stop), slice(rows.start, middle)]
                continue
            if math.isfinite(np.add.reduce(part, None)):  # the usual case, at the least cost
                continue
            for row in non_finite_rows(part):
                entry = np.flatnonzero(~np.isfinite(part[row]))[0]
                yield rows.start + int(row), f"it returned {part[row, entry]} in entry {entry}"
        if first_cause and not blamed:
            raise RunError(
                f"the model failed between times {t0:.10g} and {t1:.10g} for members "
                f"{start.rows.start} to {start.rows.stop - 1} together, though for none alone: "
                f"{first_cause}"
            )


def _replace(
    forecast: Ensemble, failed_here: Array, time: float, seed: int
) -> tuple[Ensemble, int]:
    """Redraw the failed members from the survivors, by weight."""
    failed = forecast.team.concatenate(failed_here, forecast.partition) > 0
    if not failed.any():
        return forecast, 0
    log_weights = np.where(failed, -np.inf, forecast.weighting.log)
    if log_weights.max() == -np.inf:
        raise RunError(
            f"the model failed for every member before time {time:.10g}; "
            'on_failure = "stop" shows the cause'
        )
    positions = np.sort(generator(seed, "replace").random(failed.sum()))
    sources = np.arange(forecast.size)
    sources[failed] = Weights.from_log(log_weights)[0].ancestors(positions)
    warn("the model failed for some members, which were redrawn from the survivors")
    return forecast.take(sources, overwrite=True), int(failed.sum())
