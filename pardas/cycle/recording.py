"""A forecast that stops at each datum's own time, and records what the members predict for it.

The data carry their times in `tags["time"]`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pardas.arrays import Array, Indices, non_finite_rows
from pardas.cycle.constraints import Constraints
from pardas.cycle.forecast import Forecaster
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import RunError
from pardas.observations.observations import Observations
from pardas.observations.operators import Operator, RecordedOperator, StackedOperator
from pardas.parallel.random import derive

_Seen = list[tuple[Indices, Operator]]  # rows of the data, each with the operator of just those


@dataclass(frozen=True)
class Recording:
    members: Ensemble  # at the end, in new memory, noting how many were "replaced" and "clipped"
    # Their operator gives `predicted`. Observed angles have moved by periods, to lie beside it.
    data: Observations
    predicted: Array  # (m, p), of this rank's members
    failures: dict[int, str]  # of this rank's members that were dropped, by their numbers


def record(
    forecaster: Forecaster,
    ensemble: Ensemble,
    data: Observations,
    t0: float,
    t1: float,
    seed: int,
    drops: bool = False,
    also: Sequence[float] = (),
    between: Callable[[], None] = lambda: None,
) -> Recording:
    """Collective. From `t0` to `t1`, between which the data's times lie. `ensemble` is untouched.

    With `drops`, members of weight 0 are not run, and one that fails is named and runs no further,
    whatever `on_failure` says. Their rows are finite, and mean nothing. It `also` stops at some
    times without data, and calls `between` before it goes on from any stop.
    """
    data.check(ensemble.width)
    stops = _stops(data, [*also, t1])
    run = partial(
        _run, ensemble=ensemble, data=data, stops=stops, t0=t0, seed=seed, between=between
    )
    if forecaster.model.one_by_one:
        return run(forecaster, drops=drops, in_place=True)
    if len(stops) > 1 and not (drops and (ensemble.weights == 0).any()):
        # Only the search for a block's failed member needs a copy of the members at each stop.
        with suppress(RunError):
            found = run(replace(forecaster, on_failure="stop"), drops=False, in_place=True)
            if not (drops and ensemble.team.any(not np.isfinite(found.predicted).all())):
                return found
    return run(forecaster, drops=drops, in_place=False)


def _stops(data: Observations, fixed: Sequence[float]) -> list[tuple[float, _Seen]]:
    stops = defaultdict[float, _Seen](list, {time: [] for time in (*fixed, *data._stops)})
    parts = _parts(np.arange(len(data)), data.operator)
    for rows, operator in parts if len(data) else ():
        times = data.tags["time"][rows]
        order = np.argsort(times, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(times[order])) + 1):
            stops[float(times[own[0]])].append((rows[own], operator.select(own)))
    return [(time, stops[time]) for time in sorted(stops)]


def _parts(rows: Indices, operator: Operator) -> Iterator[tuple[Indices, Operator]]:
    """A stack would compute all of its parts at every stop."""
    if isinstance(operator, StackedOperator):
        for own, part in operator.by_part():
            yield from _parts(rows[own], part)
    elif len(rows):
        yield rows, operator


def _run(
    forecaster: Forecaster,
    *,
    ensemble: Ensemble,
    data: Observations,
    stops: list[tuple[float, _Seen]],
    t0: float,
    seed: int,
    drops: bool,
    in_place: bool,
    between: Callable[[], None],
) -> Recording:
    count, first = len(data), ensemble.rows.start
    # What members carry follows them when they are replaced.
    notes = np.zeros((len(ensemble.local), count))
    notes = notes if ensemble.carried is None else np.hstack([notes, ensemble.carried])
    members, values = ensemble.changed(carried=notes), data.values.copy()
    live = ensemble.weights[ensemble.rows] > 0 if drops else np.ones(len(notes), bool)
    onward = replace(forecaster, in_place=in_place)
    failures: dict[int, str] = {}
    totals = {"replaced": 0, "clipped": 0}
    for index, (time, seen) in enumerate(stops):
        if index:
            between()
        # A window with data at its end alone is then the very forecast that it is without windows.
        own_seed = seed if index == len(stops) - 1 else derive(seed, "stop", index)
        advance = onward if index else forecaster
        if drops:
            members, failed = advance.dropping(members, t0, time, own_seed, live)
            for row, cause in failed.items():
                failures[first + row] = f"between times {t0:.10g} and {time:.10g}, {cause}"
                live[row], members.local[row] = False, ensemble.local[row]
        else:
            members = advance(members, t0, time, own_seed)
        for name in totals:
            totals[name] += int(members.diagnostics.get(name, 0))
        if seen:
            look = partial(_look, forecaster.constraints, data, seen, values, live)
            forecaster.constraints.with_unwrapped(forecaster.estimate(members, time), look)
        t0 = time
    assert members.carried is not None
    predicted = np.ascontiguousarray(members.carried[:, :count])
    for row in non_finite_rows(predicted) if drops else ():
        at = np.flatnonzero(~np.isfinite(predicted[row]))[0]
        cause = f"it predicts {predicted[row, at]} at time {data.tags['time'][at]:.10g}"
        failures.setdefault(first + int(row), cause)
        predicted[row] = 0
    carried = None if ensemble.carried is None else members.carried[:, count:].copy()
    recorded = data.through(RecordedOperator(lambda: predicted, np.arange(count), data.operator))
    recorded.values = values
    members = members.changed(carried=carried).noting(**totals)
    return Recording(members, recorded, predicted, failures)


def _look(
    constraints: Constraints,
    data: Observations,
    seen: _Seen,
    values: Array,
    live: np.ndarray,
    unwrapped: Ensemble,
) -> None:
    """Into `values`, and into what the members carry."""
    for rows, operator in seen if constraints.periodic else ():
        own = data.through(operator)
        own.values = data.values[rows]
        values[rows] = constraints.beside(unwrapped, own).values
    assert unwrapped.carried is not None
    with unwrapped.team.together():
        for rows, operator in seen if live.any() else ():
            block = unwrapped.local if live.all() else unwrapped.local[live]
            unwrapped.carried[np.ix_(live, rows)] = operator(block)
