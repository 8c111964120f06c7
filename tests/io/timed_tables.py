"""A table as a run takes it: sorted, and on the run's timeline."""

from types import SimpleNamespace

import numpy as np

from pardas.experiment.building.observing.batch import Outline
from pardas.experiment.building.observing.timeline import require_one_time, timeline_of
from pardas.io.observed import Choices
from pardas.io.tables import read_table

FEED = SimpleNamespace(keys=SimpleNamespace(window=None, until=None))


def read_timed(path, start_time=None, one_time=False, **arguments):
    choices = Choices(times_are_numbers=isinstance(start_time, int | float))
    table = read_table(path, choices=choices, **arguments)
    order, first, back = np.arange(len(table.value)), [0], np.zeros(len(table.value), int)
    if table.times is not None:
        _, first, back = np.unique(table.times.values, return_index=True, return_inverse=True)
        order = np.argsort(back, kind="stable")
    times = table.times and table.times[first]
    outline = Outline(path, times, "", "line", table.line[first], {}, {}, {}, [], [])
    timeline = timeline_of(start_time, None, [outline])
    if one_time:
        require_one_time([outline])
    time = (timeline.in_analysis if one_time else timeline.in_run)(FEED, outline)
    columns = {name: getattr(table, name) for name in ("value", "index", "line", "error_std")}
    return SimpleNamespace(
        **{name: None if rows is None else rows[order] for name, rows in columns.items()},
        time=time[back][order],
        coordinates={name: rows[order] for name, rows in table.coordinates.items()},
        variables=[table.quantities[code].variable for code in table.quantity[order]],
        names=table.names,
        start_time=timeline.start_time,
        epoch=timeline.epoch,
    )
