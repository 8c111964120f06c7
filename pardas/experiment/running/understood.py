"""What was taken for time, place, value and error, said before the first cycle."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from pardas.cycle.increments import USUAL_STEPS
from pardas.cycle.twin import Twin
from pardas.experiment.building.components import least_vertical_radius
from pardas.experiment.building.observing.measurements import FileMeasurements, Surveyed
from pardas.experiment.building.observing.timeline import spelt
from pardas.experiment.experiment import Experiment
from pardas.io.cf.times import REAL
from pardas.io.members.columns import reference_of, vertical_measure
from pardas.observations.fates import FATES, in_words
from pardas.observations.sites import horizontal_of
from pardas.state.description import Variable
from pardas.state.places import Columns, Points

_MOST_TOLD = 3


def understood(experiment: Experiment, in_full: bool = False) -> Iterator[str]:
    """`in_full` adds every column, and where the observations that are dropped stand."""
    measurements, most = experiment.measurements, None if in_full else _MOST_TOLD
    if experiment.files is not None:
        files = experiment.files
        dated = "" if files.time is None else f", for {spelt(files.time.moment())}"
        yield f"members: {experiment.size} from {experiment.settings.ensemble.file}{dated}"
        yield from _rows("variable", [_variable(part) for part in files.in_files], most)
    if isinstance(measurements, FileMeasurements):
        for number, feed in enumerate(measurements.feeds):
            own = [one for one in measurements.surveyed if one.source == number]
            count = len({one.piece.path for one in own})
            many = f" ({count} files)" * (count > 1)
            yield f"observations: {feed.name}{many}: {in_words(measurements.totals(number))}"
            yield from _rows("time", [_times(own)], most)
            notes = defaultdict(list)
            for topic, note in dict.fromkeys(note for one in own for note in one.outline.notes):
                notes[topic].append(note)
            for topic, told in notes.items():
                yield from _rows(topic, told, most)
            reach = feed.instrument.reach
            own_keys = [f"{key} = {getattr(feed.keys, key)}" for key in reach.keys]
            yield from _rows("local", [", ".join(own_keys)] * bool(own_keys), most)
            yield from _rows("dropped", list(_dropped(own)) if in_full else [], None)
        if measurements.epoch is not None and not experiment.analysis_only:
            whence = measurements.timeline.origin or "the first observation"
            yield f"start: {spelt(measurements.epoch)}, from {whence}; the model's times are days"
    if measurements.window:
        yield _windows(experiment)
    if increments := experiment.increments:
        span = f"{increments.over:g}" + " days" * (measurements.epoch is not None)
        span = f"{100 * increments.over:g}% of each forecast" if increments.is_share else span
        yield f"increments: in {increments.steps or USUAL_STEPS} parts over {span}"
    if (radius := _radius(experiment.filter)) is not None:
        yield f"radius: {radius:g} {_distance_unit(list(experiment.start.state))}"
    tall = reference_of(experiment.start.state.variables)
    if tall and least_vertical_radius(experiment.source) is not None:
        height = getattr(experiment.filter, "vertical_radius", None)
        size = "a source's own," if height is None else f"{height:g}"
        yield f"vertical_radius: {size} {_height_unit(tall)}"


def _windows(experiment: Experiment) -> str:
    measurements = experiment.measurements
    if isinstance(measurements, FileMeasurements):
        lengths = {feed.keys.window or 0 for feed in measurements.feeds}
        moments = np.concatenate([one.moments[one.cycles >= 0] for one in measurements.surveyed])
    else:
        assert isinstance(measurements, Twin)
        lengths, moments = {measurements.window or 0}, measurements.moments
    units = "" if measurements.epoch is None else " days"
    sizes = " and ".join(f"{length:g}" for length in sorted(lengths))
    mixed = "; the end of any source's window analyses all data so far" * (len(lengths) > 1)
    if experiment.settings.calibration is not None:
        return f"windows: of {sizes}{units} from the start; all data are still fitted at once"
    return (
        f"windows: of {sizes}{units} from the start; {len(measurements.times):,} analyses, and "
        f"forecasts stop at the data's {len(np.unique(moments)):,} times{mixed}"
    )


def _rows(topic: str, notes: list[str], most: int | None) -> Iterator[str]:
    shown = notes[:most]
    shown += [f"and {len(notes) - len(shown)} more; `pardas check` lists them"] * (shown != notes)
    for at, note in enumerate(shown):
        yield f"  {'' if at else topic:<9}{note}"


def _variable(part: Variable) -> str:
    cells = part.cells
    shape = " × ".join(f"{len(values)} {name}" for name, values in cells.axes.items())
    taken = [
        f"{role} is {measure.name!r}"
        + f" in {measure.units}" * bool(measure.units and role not in ("lat", "lon"))
        + f", {measure.positive}" * bool(measure.positive)
        for role, measure in cells.measures.items()
    ]
    masked = [] if cells.masked is None else [f"{np.count_nonzero(cells.masked)} cells masked"]
    units = f" in {part.units}" * bool(part.units)
    return "; ".join([f"{part.name}{units} on {shape}", *masked, *taken])


def _times(pieces: list[Surveyed]) -> str:
    times = [one.outline.times for one in pieces if one.outline.times and len(one.cycles)]
    if not times:
        return "none in the file"
    first = min(times, key=lambda own: own.values[0])
    last = max(times, key=lambda own: own.values[-1]).moment(-1)
    count = len(np.unique(np.concatenate([own.values for own in times])))
    span = spelt(first.moment()) + f" to {spelt(last)}, {count} times" * (count > 1)
    calendar = f" ({first.calendar} calendar)" * (first.calendar not in (None, REAL))
    name = pieces[0].outline.time_name
    return f"{name!r}: " * bool(name) + span + calendar


def _dropped(pieces: list[Surveyed]) -> Iterator[str]:
    for one in pieces:
        outline = one.outline
        lines = {**outline.lines, "untimely": outline.first_lines[one.cycles < 0].tolist()}
        for fate, words in FATES.items():
            if fate != "used" and (count := one.total(fate)):
                listed = list(dict.fromkeys(lines[fate]))[:12]
                places = ", ".join(map(str, listed)) + ", ..." * (count > len(listed))
                yield f"{count} {words}: {outline.path.name}, {outline.unit} {places}"


def _radius(filter: Any) -> float | None:
    while filter is not None and not isinstance(getattr(filter, "radius", None), int | float):
        filter = getattr(filter, "predictor", None) or getattr(filter, "filter", None)
    return None if filter is None else filter.radius


def _height_unit(part: Variable) -> str:
    assert isinstance(part.place, Columns)
    if part.place.logarithmic:
        return "in the natural logarithm of pressure"
    measure, levels = vertical_measure(part), part.place.levels
    if measure.name == "z" and not (measure.units or measure.counts_levels):
        return "in the units of z"
    if measure.counts_levels and (np.abs(np.diff(levels, axis=0)) == 1).all():
        surface = levels.flat[np.abs(levels).argmin()]
        return f"in levels of {measure.name!r}, where the surface is taken to be level {surface:g}"
    if measure.counts_levels or not measure.units:
        return f"in the units of {measure.name!r}"
    return f"in {measure.units} of {measure.name!r}"


def _distance_unit(variables: list[Variable]) -> str:
    part = next((part for part in variables if part.place.size > 1), variables[0])
    if isinstance(across := horizontal_of(part.place), Points) and across.sphere:
        return "km on the sphere"
    if part.layout is None:
        return "in the units of the model's space"
    measures = [part.cells.measures.get(name) for name in part.cells.placed_by or part.cells.axes]
    if not any(measures):
        return "cells, by position in the array, as the files give no coordinates"
    units = dict.fromkeys(m.units or f"units of {m.name!r}" for m in measures if m)
    return " and ".join(units)
