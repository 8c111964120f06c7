"""Whether a stored run is the start of this experiment."""

import os
import re
import tomllib
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice, repeat
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pardas.ensemble.kept import Kept
from pardas.errors import FilterWarning, InputError, warn
from pardas.experiment.building.observing.measurements import FileMeasurements
from pardas.experiment.experiment import Experiment
from pardas.io.results.checkpoint import CHECKPOINT, Header, read_header
from pardas.io.results.writer import RESULTS, stored_experiment
from pardas.observations.observations import Observations
from pardas.observations.operators import IndexOperator, MatrixOperator, untransformed
from pardas.parallel.team import Team
from pardas.state.description import State, Variable

Data = TypeVar("Data")

# These do not change the cycles that are done. Data and forcing are compared by their content.
_FREE_KEYS = {
    "twin.cycles",
    "observations.file",
    "observations.until",
    "forcing.file",
    "forecast.length",
    "forecast.every",
    "output.checkpoint_every",
    "output.stop_grace",
    "output.stall_after",
    "calibration.min_members",
    "model.timeout",
    "model.folder",
    "model.work_folder",
    "model.launcher",
    "model.ranks_per_member",
}
_ABSENT = "nothing"


def resume_point(experiment: Experiment, folder: Path, team: Team) -> Header | None:
    """Collective. None if the run stopped before its first checkpoint, or never began."""
    if (header := team.on_root(lambda: stored_header(experiment, folder))) is None:
        return None
    measurements, done = experiment.measurements, header.cycles_done
    is_twin = experiment.settings.twin is not None
    key = "twin.cycles" if is_twin else "observations.file"
    if len(measurements.times) < done:
        cause = f"{len(measurements.times)} cycles, but {folder} has done {done}"
        raise experiment.source.error(key, f"{cause}; --resume can only add later ones")
    if (checksum := _checksum_of_first(done, experiment)) == header.observations:
        return header
    if _checksum_by_nearest(done, experiment, converts=True) == header.observations:
        warn(
            f"{folder} has given stations to their nearest cells, or dropped those beyond the "
            "last centres; from here on they are interpolated, and cells reach to their edges"
        )
        return replace(header, observations=checksum)
    if _checksum_by_nearest(done, experiment, converts=False) == header.observations:
        raise experiment.source.error(
            key,
            f"{folder} has ignored the units or directions that these observations state; "
            "its cycles are wrong, so start again with -o or --overwrite",
        )
    inputs = ["observations"] * (not is_twin) + ["rows of forcing"] * bool(experiment.forcing)
    if measurements.window:
        raise experiment.source.error(
            key,
            f"the {' or '.join(['ends', *inputs])} of the first {done} windows are not those that "
            f"{folder} has used; --resume can only add whole windows, so end a run that is to go "
            f"on at a window's end, with {'twin.cycles' if is_twin else 'observations.until'}",
        )
    raise experiment.source.error(
        "forcing.file" if is_twin else key,
        f"the {' or '.join(inputs)} of the first {done} times are not those that {folder} has "
        "used; --resume needs them unchanged, with the later ones added",
    )


def stored_header(experiment: Experiment, folder: Path) -> Header | None:
    """Local work. It refuses a folder of other settings."""
    if os.path.lexists(folder / RESULTS):
        _require_same_keys(experiment, stored_experiment(folder), folder)
    if not os.path.lexists(folder / CHECKPOINT):
        return None
    header = read_header(folder)
    _require_same_keys(experiment, header.experiment, folder)
    return header


def require_stored_kept(
    experiment: Experiment, folder: Path, kept: Kept | None, has_run: bool
) -> None:
    """Of a checkpoint, which may be from before the model took `kept`."""
    if kept is None and experiment.forecaster.caller.keeps and (has_run or experiment.files):
        raise InputError(
            f"cannot resume {folder}: the model keeps state for each member, but the checkpoint "
            "has none; start again with -o or --overwrite"
        )


def _require_same_keys(experiment: Experiment, stored: str, folder: Path) -> None:
    before, now = (dict(_flat(tomllib.loads(text))) for text in (stored, experiment.resolved()))
    given = dict(_flat(experiment.source.values))
    # A key that is neither stored nor given is a default that a later release has added.
    keys = sorted(before.keys() | (now.keys() & given.keys()))
    changes = [
        f"{key} ({before.get(key, _ABSENT)}, now {now.get(key, _ABSENT)})"
        for key in keys
        if _differ(before.get(key), now.get(key)) and re.sub(r"\.\d+\.", ".", key) not in _FREE_KEYS
    ]
    if changes:
        raise InputError(
            f"cannot resume {folder}: {experiment.source.label} differs in "
            f"{', '.join(change[:120] for change in changes)}; undo that, or use -o or --overwrite"
        )


def _differ(one: Any, other: Any) -> bool:
    return one != other and repr(one) != repr(other)  # nan is unequal to itself


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys. Full paths lose their folders, as an experiment may have been moved."""
    for name, value in table.items():
        key = prefix + name
        if key == "observations" and isinstance(value, list):
            value = {str(at): table for at, table in enumerate(value)}
        if key in ("variables", "parameters"):  # their order is that of the state
            yield key, list(value)
        if isinstance(value, dict):
            yield from _flat(value, f"{key}.")
        elif isinstance(value, str) and (key == "model.name" or not key.startswith("model.")):
            yield key, os.path.basename(value) if os.path.isabs(value) else value
        else:
            yield key, value


def checksummed(
    experiment: Experiment, series: Iterable[tuple[float, Data]], done: int = 0, checksum: int = 0
) -> Iterator[tuple[float, Data, int]]:
    """`series` follows the first `done` times. Each of its own gains the checksum of all so far."""
    for index, (time, data) in enumerate(series, done):
        yield time, data, (checksum := _extended(checksum, experiment, index, data))


def _checksum_of_first(count: int, experiment: Experiment) -> int:
    checksum, is_twin = 0, experiment.settings.twin is not None
    series = repeat(None) if is_twin else (data for _, data in experiment.measurements.stream())
    for index, data in enumerate(islice(series, count)):
        checksum = _extended(checksum, experiment, index, data)
    return checksum


def _extended(checksum: int, experiment: Experiment, index: int, data: object) -> int:
    """A twin's data follow from its keys."""
    times, start = experiment.measurements.times, experiment.measurements.start_time
    moments = np.empty(0)
    if isinstance(data, Observations) and experiment.settings.twin is None:
        checksum = extend_checksum(checksum, float(times[index]), data)
        if experiment.measurements.window and data.tags:
            moments = np.r_[data.tags["time"], data._stops]
    if experiment.measurements.window:  # the last one's end moves when later data come
        checksum = zlib.crc32(np.r_[times[index], moments].astype("<f8").data, checksum)
    if experiment.forcing is not None:
        earlier = times[index - 1] if index else start
        checksum = experiment.forcing.checksum(earlier, times[index], checksum)
    return checksum


def _checksum_by_nearest(count: int, experiment: Experiment, converts: bool) -> int | None:
    """Collective. With stations placed as the first release placed them."""
    if not isinstance(measurements := experiment.measurements, FileMeasurements):
        return None
    state = measurements.feeds[0].state
    plain = State((_without_reach(part, converts) for part in state), state.space)
    with warnings.catch_warnings(action="ignore", category=FilterWarning):
        try:
            return _checksum_of_first(
                count, replace(experiment, measurements=measurements.placed_on(plain))
            )
        except InputError:
            return None


def _without_reach(variable: Variable, converts: bool) -> Variable:
    cells = replace(
        variable.cells,
        measures=variable.cells.measures if converts else {},
        edges={name: (axis[0], axis[-1]) for name, axis in variable.cells.axes.items()},
        triangles=np.empty((0, 3), np.intp),
    )
    return replace(variable, layout=cells, units=variable.units if converts else "")


def extend_checksum(checksum: int, time: float, data: Observations) -> int:
    """Part of the checkpoint's format."""
    operator = untransformed(data.operator)
    places: Any
    if isinstance(operator, IndexOperator):
        places = operator.entries
    elif isinstance(operator, MatrixOperator):  # rounded, as processors interpolate differently
        places = np.r_[operator.matrix.indices, np.rint(1e4 * operator.matrix.data)]
    else:
        places = operator.kept
    numbers = np.concatenate([[time], data.values, data.errors.std, places])
    return zlib.crc32(numbers.astype("<f8").data, checksum)
