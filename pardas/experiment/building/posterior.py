"""An experiment whose first members take their values from a calibration's posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pardas.arrays import Array
from pardas.cycle.constraints import Constraints
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.experiment.building.initial import Start
from pardas.experiment.building.member_files import FileStart
from pardas.experiment.building.observing.measurements import Measurements
from pardas.experiment.settings.source import Source
from pardas.io.results.calibration import read_posterior, start_label, survey_posterior
from pardas.io.results.dataset import results_file
from pardas.parallel.team import Team
from pardas.state.description import State, Variable

KEY = "ensemble.posterior"


@dataclass(frozen=True)
class PosteriorStart:
    start: Start
    path: Path
    taken: Sequence[Variable]

    @property
    def mean(self) -> Array:
        return self.start.mean

    @property
    def state(self) -> State:
        return self.start.state

    def draw(self, size: int, seed: int, team: Team) -> Ensemble:
        members = self.start.draw(size, seed, team)
        with team.together():
            read_posterior(self.path, self.taken, members.rows, members.local)
        Constraints(self.state).hold(members.local)
        return members


def posterior_start(
    source: Source,
    name: str,
    start: Start,
    size: int,
    measurements: Measurements,
    team: Team,
    files: FileStart | None,
) -> PosteriorStart:
    """Collective. The fitted initial state is taken only if it is of this start's time."""
    path, parts = results_file(source.path(KEY, name)), start.state.by_name
    with source.at(KEY):
        stored = team.on_root(lambda: survey_posterior(path))
        if size > stored.members:
            raise InputError(f"{path} has {stored.members} members; ensemble.size is {size}")
        names = stored.parameters
        if stored.start == start_label(measurements.epoch, measurements.start_time):
            names = list(stored.shapes)
        for one in names:
            if one not in parts or parts[one].is_parameter != (one in stored.parameters):
                table = "parameters" if one in stored.parameters else "variables"
                raise InputError(f"{path} has fitted {one}, which [{table}] lacks")
            if (shape := parts[one].cells.shape) != stored.shapes[one]:
                raise InputError(f"{one} has the shape {shape}, but {stored.shapes[one]} in {path}")
        if not names:
            raise InputError(f"{path} has only an initial state, which is for time {stored.start}")
        if files and files.blob_of and {*names} - {*stored.parameters}:
            _require_origins(path, stored.origins, files.origins)
    left = f"; its initial state is for time {stored.start}" * (len(names) < len(stored.shapes))
    source.notes.append(f"The members take {', '.join(names)} from {name}{left}")
    return PosteriorStart(start, path, [parts[one] for one in names])


def _require_origins(path: Path, stored: Sequence[str], given: Sequence[str]) -> None:
    """A fitted state belongs with the kept state that it was fitted with."""
    if not stored:
        raise InputError(
            f"the model keeps state from the member files, but {path} was fitted without"
        )
    for at, (there, here) in enumerate(zip(stored, given, strict=False)):
        if there != here:
            raise InputError(
                f"member {at} of {path} was fitted with the kept state of {there}, but would get "
                f"that of {here}; ensemble.exclude leaves out those that failed"
            )
