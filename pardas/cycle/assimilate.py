"""The loop as users call it from Python."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from pardas.arrays import require_choice, require_integer, require_number
from pardas.cycle.forecast import Forecaster, require_crews
from pardas.cycle.increments import Increments
from pardas.cycle.loop import Cycle, Loop, Series
from pardas.cycle.windows import in_windows, require_windows
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, about
from pardas.filters.base import Filter
from pardas.models.base import Model
from pardas.models.function import Step, as_model
from pardas.observations.observations import Observations
from pardas.state.description import State

Time = float | date | np.datetime64

_NOT_PAIRS = "observations must be (time, pardas.Observations) pairs, not {}"


def assimilate(
    model: Model | Step,
    ensemble: Ensemble,
    observations: Iterable[tuple[Time, Observations | None]],
    filter: Filter,
    *,
    start_time: Time | None = None,
    seed: int = 0,
    on_failure: str = "stop",
    reject_beyond: float | None = None,
    window: float | None = None,
    ranks_per_member: int = 1,
    **increments: Any,
) -> Iterator[Cycle]:
    """Forecast to each (time, data) in turn and analyse there. Times must not go back.

    Times are numbers, or dates, which the model gets as days from the start. None in place of
    data gives a forecast alone. `ensemble` holds the members at `start_time`, by default 0 or the
    first date. It is left untouched, as is each cycle's.
    Observations more than `reject_beyond` standard deviations from the forecast are left out.
    With a `window`, in model time or days, there is one cycle at the end of each, and every datum
    is compared with the members at its own time. A model with an argument `comm` gets a
    communicator of `ranks_per_member` ranks. With `increment_over`, a time or a share of the next
    forecast such as "50%", the model gets each analysis increment in `increment_steps` parts.
    """
    over, steps = (increments.pop(name, None) for name in ("increment_over", "increment_steps"))
    for name in increments:
        raise TypeError(f"assimilate() got an unexpected keyword argument {name!r}")
    if not (start_time is None or _is_date(start_time)):
        require_number("start_time", start_time)
    require_integer("seed", seed, least=0)
    require_choice("on_failure", on_failure, ("stop", "replace"))
    if reject_beyond is not None:
        require_number("reject_beyond", reject_beyond, above=0)
    if not isinstance(filter, Filter):
        raise InputError(f"filter must be a filter such as pardas.ETKF(), not {filter!r}")
    if not isinstance(ensemble, Ensemble):
        raise InputError(f"ensemble must be a pardas.Ensemble, not {type(ensemble).__name__}")
    if not isinstance(observations, Iterable):
        raise InputError(_NOT_PAIRS.format(type(observations).__name__))
    filter.check(ensemble.size)
    if window is not None:
        require_number("window", window, least=0)
    if window:
        require_windows(filter)
    model, state = as_model(model), None
    if model.bounds:
        with about("the model does not fit the ensemble"):
            state = State.of(model.space or ensemble.space, ensemble.width).with_bounds(
                model.bounds
            )
    require_crews(model, ranks_per_member, ensemble.team.size)
    forecaster = Forecaster(model, on_failure, state=state, ranks_per_member=ranks_per_member)
    loop = Loop(
        forecaster=forecaster,
        filter=filter,
        size=ensemble.size,
        seed=seed,
        reject_beyond=reject_beyond,
        increments=Increments.of(over, steps, filter),
    )
    return _cycles(loop, ensemble, observations, _Clock(start_time), window)


def _cycles(
    loop: Loop, ensemble: Ensemble, pairs: Iterable[Any], clock: _Clock, window: float | None
) -> Iterator[Cycle]:
    series: Series = (_checked(index, pair, clock) for index, pair in enumerate(pairs))
    if window:
        series = in_windows(series, clock.now, window, ensemble.state)
    for cycle in loop.cycles(ensemble, series, clock.now):
        yield cycle if clock.epoch is None else replace(cycle, time=clock.date(cycle.time))


def _checked(index: int, pair: Any, clock: _Clock) -> tuple[float, Observations]:
    match pair:
        case (time, Observations() | None as data):
            now = clock.advance(time, f"the time of cycle {index}")
            return now, Observations([], [], 1.0) if data is None else data
    raise InputError(_NOT_PAIRS.format(f"{pair!r:.60} in cycle {index}"))


def _is_date(time: Any) -> bool:
    return isinstance(time, date | np.datetime64) or hasattr(time, "calendar")  # or cftime's


class _Clock:
    """Model time, from numbers or from dates."""

    def __init__(self, start: Any) -> None:
        self.given = start
        self.epoch: Any = _moment(start) if _is_date(start) else None
        self.now = 0.0 if _is_date(start) else float(start or 0)

    def date(self, time: float) -> Any:
        """As it was given last, or else that of a window's end."""
        return self.given if time == self.now else self.epoch + timedelta(days=time)

    def advance(self, time: Any, name: str) -> float:
        if self.given is None and _is_date(time):
            self.epoch = _moment(time)
        if self.epoch is None and not _is_date(time):
            require_number(name, time, least=self.now)
            self.given, self.now = time, float(time)
            return self.now
        try:
            days = (_moment(time) - self.epoch) / timedelta(days=1)
        except TypeError:
            kinds = "all numbers or all dates, with one calendar, and all or none with a time zone"
            cause = f"{name} is {time!r}, after {self.given!r}; times must be {kinds}"
            raise InputError(cause) from None
        if not days >= self.now:
            raise InputError(f"{name}, {time}, does not follow {self.given}")
        self.given, self.now = time, days
        return self.now


def _moment(time: Any) -> Any:
    if isinstance(time, np.datetime64):
        return time.astype("M8[us]").item()
    if isinstance(time, datetime):
        # Within one zone, Python subtracts clock times, and so misses a change to summer time.
        return time.astimezone(UTC) if time.tzinfo else time
    return datetime(time.year, time.month, time.day) if isinstance(time, date) else time
