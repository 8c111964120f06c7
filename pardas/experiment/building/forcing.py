"""The [forcing] table, checked against the whole run before it starts."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date, timedelta

import numpy as np

from pardas.arrays import Array, Indices, as_share, require_number, suggestion
from pardas.cycle.forcing import Forcing
from pardas.errors import InputError
from pardas.experiment.building.observing.timeline import Timeline, spelt
from pardas.experiment.settings.schema import Settings
from pardas.experiment.settings.source import Source
from pardas.io.cf.times import Times
from pardas.io.cf.units import Conversion, conversion
from pardas.io.forcing import ForcingFile, read_forcing_netcdf, read_forcing_table
from pardas.io.observations import is_netcdf
from pardas.io.observed import Choices
from pardas.io.tables import TableOptions
from pardas.models.base import Model
from pardas.models.estimating import Estimating
from pardas.models.function import FunctionModel
from pardas.models.program import Program
from pardas.parallel.random import derive
from pardas.parallel.team import Team
from pardas.state.description import Noise

# Months differ in length by this much, and are still regular.
_REGULAR = 0.12


@dataclass(frozen=True)
class _Rows:
    """The rows of all files, in the order of their times."""

    files: Sequence[ForcingFile]
    times: Array
    file: Indices
    row: Indices
    changes: Sequence[dict[str, Conversion]]  # of each file, to the first one's units

    def place(self, at: int) -> str:
        return self.files[self.file[at]].place(self.row[at])

    def read(self, rows: slice) -> dict[str, Array]:
        shapes = self.files[0].shapes
        found = {name: np.empty((rows.stop - rows.start, *shape)) for name, shape in shapes.items()}
        for number in {*self.file[rows].tolist()}:
            own = self.file[rows] == number
            for name, values in self.files[number].read(self.row[rows][own]).items():
                found[name][own] = self.changes[number][name](values)
        return found


def build_forcing(
    source: Source,
    settings: Settings,
    model: Model,
    timeline: Timeline,
    end: float,
    team: Team,
    members_date: Times | None = None,
) -> Forcing:
    """The model is run until `end`. A twin starts at `members_date` in dated rows."""
    assert settings.forcing is not None
    own = model.model if isinstance(model, Estimating) else model
    if "forcing" not in model._inputs():
        needed = "{forcing} in its command" if isinstance(own, Program) else "an argument `forcing`"
        raise source.error("forcing", f"the model must have {needed} to be given it")
    files = team.large_from_root(lambda: _files(source, settings))
    if members_date is not None and members_date.calendar and files[0].times.calendar:
        timeline = Timeline(members_date, "the members' date", False)
    with team.together():
        rows = _in_order(files, timeline)
        slack = _slack(rows)
        _require_cover(rows, timeline, end, slack)
        noise = _noise(source, settings, list(files[0].shapes))
    is_held = all(file.columns is not None for file in files)
    read = rows.read if is_held else lambda span: team.large_from_root(lambda: rows.read(span))
    is_for_one = isinstance(own, FunctionModel | Program)
    return Forcing(rows.times, read, noise, derive(settings.seed, "forcing"), is_for_one, slack)


def _files(source: Source, settings: Settings) -> list[ForcingFile]:
    keys = settings.forcing
    assert keys is not None
    names = keys.columns or keys.variables
    if names and len({"time", *names.values()}) <= len(names):
        raise source.error("forcing.columns", 'each needs a name of its own, and not "time"')
    time = [keys.time_column] if isinstance(keys.time_column, str) else keys.time_column or ()
    is_number = not isinstance(settings.ensemble.start_time, date | None)
    paths, files = source.files("forcing.file", keys.file), []
    try:
        options = TableOptions(**keys.model_dump(include={f.name for f in fields(TableOptions)}))
        for path in paths:
            read = read_forcing_netcdf if is_netcdf(path) else read_forcing_table
            files.append(read(path, names, options, Choices(time, times_are_numbers=is_number)))
    except InputError as error:  # the readers advise on the keys of observations
        raise InputError(str(error).replace(" observations.", " forcing.")) from None
    for file in files:
        if file.shapes != files[0].shapes:
            raise InputError(f"{file.path} has {file.shapes}, but {paths[0]} {files[0].shapes}")
        for name, grid in file.grids.items():
            for (axis, own), (first, its) in zip(grid, files[0].grids.get(name, ()), strict=True):
                if axis != first or own.shape != its.shape or not np.allclose(own, its, 1e-6, 0):
                    raise InputError(
                        f"{file.path} has {name!r} along another {axis!r} than {paths[0]}"
                    )
    return files


def _changes(file: ForcingFile, first: ForcingFile) -> dict[str, Conversion]:
    try:
        return {name: conversion(units, first.units[name]) for name, units in file.units.items()}
    except InputError as error:
        raise InputError(f"{file.path} must have the units of {first.path}, but {error}") from None


def _slack(rows: _Rows) -> float:
    """How far rounding may have moved a row's time from a cycle's. It is under half a step."""
    steps = np.diff(rows.times)
    step = steps[steps > 0].min() if steps.any() else 0.0
    least = min(1e-4 * step, 0.5 / 86400 if rows.files[0].times.calendar else np.inf)
    return float(min(0.4 * step, max(least, *(file.rounding for file in rows.files))))


def _in_order(files: Sequence[ForcingFile], timeline: Timeline) -> _Rows:
    times = np.concatenate(
        [timeline.model_times(file.times, file.path, file.place(0)) for file in files]
    )
    numbers = np.concatenate([np.full(len(file.lines), at) for at, file in enumerate(files)])
    rows = np.concatenate([np.arange(len(file.lines)) for file in files])
    order = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnan(times))]
    if not len(order):
        raise InputError(f"{files[0].path} has no time that the run can use")
    changes = [_changes(file, files[0]) for file in files]
    return _Rows(files, times[order], numbers[order], rows[order], changes)


def _require_cover(rows: _Rows, timeline: Timeline, end: float, slack: float) -> None:
    """Where most steps are alike, a longer one is a gap. Uneven rows need only reach the end."""

    def when(time: float) -> str:
        return spelt(timeline.epoch + timedelta(days=time) if timeline.epoch else float(time))

    times, start, steps = rows.times, timeline.start_time, np.diff(rows.times)
    step = float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0
    is_regular = len(steps) > 1 and np.mean(np.abs(steps - step) <= _REGULAR * step) >= 0.5
    used = (times[1:] > start + slack) & (times[:-1] < end - slack)
    for at in np.flatnonzero(used & (steps == 0))[:1]:
        raise InputError(f"{rows.place(at + 1)}: the forcing has two rows for {when(times[at])}")
    for at in np.flatnonzero(used & (steps > 1.5 * step))[:1] if is_regular else ():
        gap = f"{when(times[at] + step)}, between {when(times[at])} and {when(times[at + 1])}"
        raise InputError(f"{rows.place(at + 1)}: the forcing has no row for {gap}")
    if times[-1] + is_regular * (1 - _REGULAR) * step < end - slack:
        raise InputError(
            f"{rows.place(-1)}: the forcing ends at {when(times[-1])}, but the run goes on to "
            f"{when(end)}; observations.until ends it sooner"
        )
    longest = step if is_regular else steps.max(initial=0)
    if len(steps) and times[0] - (1 + _REGULAR) * longest > start:
        raise InputError(
            f"{rows.place(0)}: the forcing begins at {when(times[0])}, but the run at "
            f"{when(start)}; ensemble.start_time sets that"
        )
    needed = (times > start + slack) & (times <= end + slack)
    for key, name in rows.files[0].names.items():
        lacking = np.zeros(len(times), bool)
        for number, file in enumerate(rows.files):
            lacking[rows.file == number] = np.isin(rows.row[rows.file == number], file.gaps[name])
        for at in np.flatnonzero(lacking & needed)[:1]:
            raise InputError(f"{rows.place(at)}: {key!r} has no value for {when(times[at])}")


def _noise(source: Source, settings: Settings, names: list[str]) -> dict[str, Noise]:
    assert settings.forcing is not None
    found = {}
    for name, size in (settings.forcing.noise or {}).items():
        with source.at("forcing.noise"):
            if name not in names:
                raise InputError(f"the forcing has no {name!r}; {suggestion(name, names)}")
            if (share := as_share(size)) is None:
                require_number(f'{name}, unless it is a share such as "30%",', size, least=0)
        found[name] = Noise(float(size)) if share is None else Noise(share, "value")
    return found
