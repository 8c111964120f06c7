"""Windows: one analysis for the data of several times.

They follow each other from the start time, and each includes its end. One without data has no
analysis, and the last stops where the data do.
"""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy

import numpy as np

from pardas.arrays import Array
from pardas.cycle.forecast import Forecaster
from pardas.cycle.recording import record
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.filters.base import Filter
from pardas.filters.registry import FILTERS
from pardas.observations.joining import joined
from pardas.observations.observations import Observations
from pardas.state.description import State

# The others steer the forecast by the data, or predict from members of their own making.
_ABLE = ("enkf", "etkf", "denkf", "letkf", "lknetf", "sis", "sir", "none")


def require_windows(filter: Filter) -> None:
    if type(filter) not in (FILTERS[name] for name in _ABLE):
        raise InputError(
            f"{type(filter).__name__} cannot compare data at their own times within a window; "
            f"leave the window out, or use one of {', '.join(_ABLE)}"
        )


def _slack(times: Array, start: float, window: float) -> Array:
    """Times that are this close to an edge are on it, but for their rounding."""
    return 1e-6 * np.minimum(window, times - start) + 4 * np.spacing(np.abs(times) + abs(start))


def _edges(times: Array, start: float, window: float) -> Array:
    slack = _slack(times, start, window)
    with np.errstate(all="ignore"):
        edges = start + window * np.maximum(np.ceil((times - start - slack) / window), 0)
    return np.where(window > slack, edges, times)


def analysis_times(
    sources: Sequence[tuple[Array, float | None]], start: float, last: float = -np.inf
) -> Array:
    """For each source's times and window. A datum goes to the first of these that is not before it.

    None comes after the last datum, or after `last` if that is later.
    """
    every, ends = np.unique(np.concatenate([times for times, _ in sources])), []
    for times, window in sources:
        if window and len(times):
            edges = np.minimum(_edges(times, start, window), max(every[-1], last))
            slack = _slack(edges, start, window)
            near = every[np.searchsorted(every, edges + slack, side="right") - 1]
            ends.append(np.maximum(np.where(near >= edges - slack, near, edges), times))
        else:
            ends.append(times)
    found = np.unique(np.concatenate(ends))
    return found[np.unique(np.searchsorted(found, every))]


def stacked(series: Sequence[tuple[float, Observations]], state: State) -> Observations:
    """The data of several times as those of one window. Each keeps its time, in `tags`."""
    parts = []
    for time, data in series:
        data.check(state.width)
        parts.append(own := copy(data))
        own.tags = {**data.tags, "time": np.full(len(data), time)}
    together = joined(parts, state)
    together._stops = [time for time, _ in series]
    return together


def in_windows(
    series: Iterable[tuple[float, Observations]], start: float, window: float, state: State
) -> Iterator[tuple[float, Observations]]:
    """Each window's end and data. It reads one time ahead, to learn that a window is over."""
    held: list[tuple[float, Observations]] = []
    edge = start

    def closed(last: float) -> tuple[float, Observations]:
        times = np.array([time for time, _ in held])
        return float(analysis_times([(times, window)], start, last)[-1]), stacked(held, state)

    for time, data in series:
        own = float(_edges(np.array([time]), start, window)[0])
        if held and own != edge:
            yield closed(time)
            held = []
        held.append((time, data))
        edge = own
    if held:
        yield closed(-np.inf)


def forecast_through(
    forecaster: Forecaster, start: Ensemble, data: Observations, t0: float, t1: float, seed: int
) -> tuple[Ensemble, Observations]:
    """The members at the window's end; and its data, which recall their predictions."""
    found = record(forecaster, start, data, t0, t1, seed)
    found.data.tags = {**data.tags, "age": t1 - data.tags["time"]}
    return found.members, found.data
