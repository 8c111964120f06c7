"""A program that cycles on the members' restart files."""

from dataclasses import replace

from pardas.experiment.building.member_files import FileStart
from pardas.experiment.settings.schema import Settings
from pardas.experiment.settings.source import Source
from pardas.io.members.restarts import Restarts
from pardas.models.base import Model
from pardas.models.program import Program
from pardas.parallel.team import Team
from pardas.state.description import State

MOST_FOLDERS_OF_REPLACED = 3
_WHY = 'with model.format = "netcdf"'


def has_restarts(model: Model) -> bool:
    return "_restarts" in model._inputs()


def prepared(source: Source, settings: Settings, model: Model) -> Model:
    """Local work, before any member is read."""
    if not isinstance(model, Program):
        return model
    if has_restarts(model) and settings.ensemble.file is None:
        raise source.error("ensemble.file", f"required {_WHY}, to name the members' restart files")
    if has_restarts(model) and settings.ensemble.member_dimension is not None:
        raise source.error("ensemble.member_dimension", f"{_WHY}, each member has its own file")
    if settings.ensemble.on_failure == "replace":
        return replace(model, most_kept=MOST_FOLDERS_OF_REPLACED)
    return model


def with_restarts(
    source: Source, model: Model, start: FileStart, state: State, team: Team
) -> Model:
    """Collective. `state` is the files', with what [variables] adds."""
    if not (isinstance(model, Program) and has_restarts(model)):
        return model
    for part in state.variables[len(start.files.fields) :]:
        if part.role != "output":
            raise source.error(
                f"variables.{part.name}",
                f"{_WHY}, it must be in ensemble.variables, or have output = true",
            )
    members = [*start.files.members, *(start.truth.members if start.truth else ())]
    with team.together(), source.at("ensemble.file"):
        restarts = Restarts(start.files, state)
        for member in members[team.split(len(members))[team.rank]]:
            restarts.require_restart(member.path)
    return replace(model, restarts=team.on_root(restarts.with_axes))
