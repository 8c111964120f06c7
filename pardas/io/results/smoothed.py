"""Writing the smoother's rows, which come a lag later than their cycles."""

import time
from collections.abc import Mapping

import numpy as np

from pardas.arrays import Array
from pardas.io.hdf5 import open_alone, writing
from pardas.io.results.layout import SMOOTHED_DONE, SMOOTHED_RMSE, ResultsLayout
from pardas.io.results.writer import BATCH_SECONDS, BATCH_VALUES, ResultsWriter
from pardas.parallel.team import Team


class SmoothedWriter:
    """Every method is collective. The rows of the first `done` cycles are kept."""

    def __init__(
        self, results: ResultsWriter, layout: ResultsLayout, team: Team, done: int
    ) -> None:
        self._results, self._layout, self._team = results, layout, team
        self._times = layout.times if layout.field_times is None else layout.field_times
        self._written, self._written_at = done, time.monotonic()
        self._fields: list[Mapping[str, Array]] = []
        self._errors: list[float] = []
        team.on_root(self._forget_later_rows)

    def _rows(self, cycles: int) -> int:
        """How many rows of fields so many cycles have."""
        last = self._layout.times[cycles - 1] if cycles else -np.inf
        return int(np.searchsorted(self._times, last, side="right"))

    def _forget_later_rows(self) -> None:
        """A run that is extended had written its last rows with less than the lag."""
        with writing(self._results.path), open_alone(self._results.path, "r+") as file:
            file.attrs.modify(SMOOTHED_DONE, self._written)
            file.flush()
            if SMOOTHED_RMSE in file:
                file[SMOOTHED_RMSE][self._written :] = np.nan
            rows = range(self._rows(self._written), self._rows(file.attrs["cycles_done"]))
            for name in self._layout.smoothed_fields():
                dataset = file[name]
                for row in rows:
                    dataset[row] = np.nan

    def stores_fields(self, cycle: int) -> bool:
        """Local work."""
        return self._rows(cycle + 1) > self._rows(cycle)

    def append(self, fields: Mapping[str, Array], rmse: float) -> None:
        """The next cycle's. `fields` is empty unless it `stores_fields`."""
        self._fields += [fields] if fields else []
        self._errors.append(rmse)
        size = len(self._fields) * sum(values.size for values in fields.values())
        if self._team.any(
            size > BATCH_VALUES or time.monotonic() > self._written_at + BATCH_SECONDS
        ):
            self.flush()

    def flush(self) -> None:
        fields, errors, first = self._fields, self._errors, self._written
        if not errors:
            return
        if fields:
            states = {name: [one[name] for one in fields] for name in fields[0]}
            self._results.write_states(self._rows(first), states)

        def count() -> None:
            with writing(self._results.path), open_alone(self._results.path, "r+") as file:
                if SMOOTHED_RMSE in file:
                    file[SMOOTHED_RMSE][first : first + len(errors)] = errors
                file.flush()  # the rows must be there before they are counted
                file.attrs.modify(SMOOTHED_DONE, first + len(errors))

        self._team.on_root(count)
        self._fields, self._errors = [], []
        self._written, self._written_at = first + len(errors), time.monotonic()
