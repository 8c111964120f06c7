"""A run's smoother: its queue in checkpoints, and its rows and score as they become final."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from pardas.arrays import Array
from pardas.cycle.smoother import Queue
from pardas.ensemble.ensemble import Ensemble
from pardas.experiment.experiment import Experiment
from pardas.experiment.running.scores import Summary
from pardas.io.results.layout import SMOOTHED, SMOOTHED_RMSE, ResultsLayout
from pardas.io.results.smoothed import SmoothedWriter
from pardas.io.results.writer import ResultsWriter
from pardas.parallel.shares import Shares

_TRUTHS, _FILTERS = "lagged_truths", "columns_before_queue"


class Smoothing:
    """Every method is collective."""

    def __init__(
        self,
        experiment: Experiment,
        shares: Shares,
        summary: Summary,
        without_outputs: Callable[[dict[str, Array]], object],
    ) -> None:
        self._experiment, self._shares, self._summary = experiment, shares, summary
        self._lag, self._without_outputs = experiment.lag, without_outputs
        self._truths: deque[Array] = deque(maxlen=self._lag + 1)  # a twin's, the newest first

    def with_queue(self, members: Ensemble) -> Ensemble:
        """From the first members, or from those `for_checkpoint`."""
        memory = dict(members.memory)
        truths = memory.pop(_TRUTHS, np.empty((0, 0)))
        is_held = members.team.rank == 0 or not self._shares.is_split
        self._truths.extend((truth if is_held else truth[:0]).copy() for truth in truths)
        carried, block = None, members.carried
        if block is not None and _FILTERS in memory:
            carried, block = map(np.copy, np.hsplit(block, [int(memory.pop(_FILTERS)[0])]))
        queue = Queue.behind(members, self._experiment.filter, self._lag, block)
        return members.changed(past=queue, carried=carried, memory=memory)

    def for_checkpoint(self, members: Ensemble) -> Ensemble:
        block = _queue(members).block
        if (own := members.carried) is not None:  # the iterative filter's window
            members = members.remembering(**{_FILTERS: np.array([own.shape[1]], float)})
            block = np.hstack([own, block])
        stored = members.changed(carried=block)
        return stored.remembering(**{_TRUTHS: np.array(self._truths)}) if self._truths else stored

    def open(self, results: ResultsWriter, layout: ResultsLayout) -> None:
        final = max(0, self._summary.cycles - self._lag)
        self.writer = SmoothedWriter(results, layout, self._shares.team, final)

    def add(self, members: Ensemble, truth: Array | None) -> None:
        """After a cycle that the summary has counted. The one a lag before it is now final."""
        if truth is not None:
            self._truths.appendleft(truth)
        if self._summary.cycles > self._lag:
            self._write(self._lag, members, self._summary)

    def finish(self, members: Ensemble) -> None:
        """The last cycles, with the data there are. Their errors stay out of the totals, as
        a run that is extended smooths them again.
        """
        summary = self._summary
        whole = Summary.restored(vars(summary))
        for age in reversed(range(min(self._lag, summary.cycles))):
            self._write(age, members, whole)
        self.writer.flush()
        if self._truths:
            summary.smoothed_rmse = whole.mean(SMOOTHED_RMSE)

    def _write(self, age: int, members: Ensemble, summary: Summary) -> None:
        experiment, shares, index = self._experiment, self._shares, summary.cycles - 1 - age
        fields: dict[str, Array] = {}
        rmse, is_stored = math.nan, self.writer.stores_fields(index)
        if is_stored or self._truths:
            mean, spread = _queue(members).moments(age, members, shares)
            if self._truths:
                truth, own = shares.from_root(self._truths[age]), experiment.own_entries
                error = experiment.forecaster.constraints.difference(mean, truth, shares)
                error = error[shares.among(own)]
                rmse = math.sqrt(shares.sum(np.array([error @ error]))[0] / own.stop)
                summary.count(index, {SMOOTHED_RMSE: rmse})
            if is_stored:
                fields = dict(zip(SMOOTHED, (mean, spread), strict=True))
        if experiment.measurements.times[index] == experiment.measurements.start_time:
            self._without_outputs(fields)
        self.writer.append(fields, rmse)


def _queue(members: Ensemble) -> Queue:
    assert isinstance(members.past, Queue)
    return members.past
