"""An experiment that starts from members in files."""

import glob
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.kept import Blob, Kept
from pardas.errors import InputError, warn
from pardas.experiment.building.components import least_vertical_radius
from pardas.experiment.building.initial import Extended, Start
from pardas.experiment.building.memory import require_memory
from pardas.experiment.building.truth_file import TruthFile
from pardas.experiment.building.variables import Variables
from pardas.experiment.settings.schema import EnsembleTable, Settings
from pardas.experiment.settings.source import Source
from pardas.io.cf.times import Times
from pardas.io.members import MemberFiles, Options, find_files, open_members, output_paths, survey
from pardas.io.members.fields import Member
from pardas.io.members.listing import numbers_of
from pardas.io.members.others import other_variables
from pardas.io.members.restarts import whole_file
from pardas.models.base import Model
from pardas.parallel.team import Team
from pardas.state.description import State


@dataclass(frozen=True)
class FileStart:
    files: MemberFiles
    pattern: str  # which finds them from any folder
    in_files: State
    state: State  # the model's, if it has a space
    mean: Array  # the first member if a user's operator must be tried on one, or else zeros
    time: Times | None = None  # the members' own
    truth: MemberFiles | None = None  # a twin's, as an ensemble of one
    blob_of: Callable[[MemberFiles, Member], Blob] | None = None  # what the model starts to keep

    @property
    def origins(self) -> list[str]:
        """Each member's file, as far as it tells them apart, or its place in the one file."""
        names, members = output_paths(self.files, Path()), self.files.members
        return [str(names[one.path] if one.position is None else one) for one in members]

    def of_truth(self) -> "FileStart":
        assert self.truth is not None
        return replace(self, files=self.truth, truth=None)

    def draw(self, size: int, seed: int, team: Team) -> Ensemble:
        files, rows, kept = self.files, team.split(size)[team.rank], None
        with team.together():
            block = files.read(self.in_files, rows)
            if self.blob_of is not None:
                blobs = [self.blob_of(files, member) for member in files.members[rows]]
                kept = Kept(blobs, team.split(size))
        return Ensemble.from_local(block, space=self.state, comm=team).changed(kept=kept)


def file_start(
    source: Source, settings: Settings, model: Model, prefer_grid: bool, team: Team, resumes: bool
) -> FileStart:
    table, truth = settings.ensemble, TruthFile.of(source, settings)
    try:
        return _start(source, table, truth, model, prefer_grid, team)
    except InputError as doubt:
        later_keys = table.model_fields_set & {"mesh", "mask", "missing_values", "record"}
        if not resumes or later_keys or truth:
            raise
        # The checkpoint may be of a release that took every record and number as it stood.
        trusting = table.model_copy(update={"mask": False, "missing_values": [], "record": "all"})
        start = _start(source, trusting, truth, model, prefer_grid, team)
        warn(f"the run resumes as it began, but a new one would be refused: {doubt}")
        return start


def _start(
    source: Source,
    table: EnsembleTable,
    truth: TruthFile | None,
    model: Model,
    prefer_grid: bool,
    team: Team,
) -> FileStart:
    pattern, files = team.on_root(lambda: _list(source, table, truth))
    with team.together(), source.at("ensemble.file"):
        require_memory(len(files.members), files.cells, team.size, "model" in source.values)
    with team.together():
        vertical_radius = None if model.space else least_vertical_radius(source)
    state, time = survey(files, team, prefer_grid, vertical_radius)
    own = None
    if truth is not None:
        files, own = truth.apart(files, state, team)
    first = np.broadcast_to(0.0, state.width)
    if _has_own_operator(source):
        first = team.large_from_root(lambda: files.read(state, slice(0, 1))[0])
    asked = model._inputs()
    blob_of = whole_file if "_restarts" in asked else other_variables if "_kept" in asked else None
    start = FileStart(files, pattern, state, state, first, time, own, blob_of)
    with team.together(), source.at("ensemble.file"):
        start = _for_model(start, model)
    return start


def _has_own_operator(source: Source) -> bool:
    tables = (view.values["observations"] for view in source.each_of("observations"))
    return any(":" in table.get("operator", "") for table in tables)


def _list(source: Source, table: EnsembleTable, truth: TruthFile | None) -> tuple[str, MemberFiles]:
    """A twin's truth comes last, unless it has a file of its own beside one of all members."""
    pattern = source.pattern("ensemble.file", str(table.file))
    if not (paths := find_files(pattern)):
        advice = '; for a folder, end in "/*.nc"' if os.path.isdir(pattern) else ""
        raise source.error("ensemble.file", f"no file matches {pattern}{advice}")
    if truth is not None and (table.member_dimension is not None or len(paths) == 1):
        paths = truth.others(paths)
    if len(paths) > 1 and table.member_dimension is not None:
        cause = f"is for one file that holds all members, but {len(paths)} files match"
        raise source.error("ensemble.member_dimension", cause)
    # A pattern that finds one member's array must not make members of its rows.
    is_pattern = glob.escape(str(paths[0])) != str(Path(pattern))
    if len(paths) == 1 and is_pattern and table.member_dimension is None:
        cause = f"only {paths[0]} matches; if it holds all members, give member_dimension"
        raise source.error("ensemble.file", cause)
    options = Options(
        source.path("ensemble.mesh", table.mesh) if table.mesh else None,
        table.mask,
        None if table.missing_values is None else tuple(table.missing_values),
        table.record,
    )
    if len(paths) > 1:
        # Chosen before any is opened, so that a broken file can be left out.
        used = [paths[at] for at in _chosen(source, table, len(paths), paths)]
        used = truth.last_of(used) if truth else used
        files = open_members(used, table.variables, None, True, options)
    else:
        files = open_members(paths, table.variables, table.member_dimension, False, options)
        if table.select is not None or table.exclude:
            files = files.only(_chosen(source, table, len(files.members), []))
    has_truth = truth is not None and truth.is_among(files)
    if not (size := len(files.members) - has_truth):
        raise source.error("ensemble.file", "it has only the twin's truth, and no member")
    if table.size not in (None, size):
        cause = f"is {table.size}, but the files give {size} members"
        cause += " beside the twin's truth" * has_truth
        raise source.error("ensemble.size", f"{cause}; select or exclude chooses among them")
    return pattern, replace(files, files=paths)


def _chosen(source: Source, table: EnsembleTable, count: int, paths: list[Path]) -> list[int]:
    with source.at("ensemble.select"):
        chosen = range(count) if table.select is None else numbers_of(table.select, count, paths)
    with source.at("ensemble.exclude"):
        if not (left := {*chosen} - numbers_of(table.exclude or (), count, paths)):
            raise InputError("it leaves no member")
    return sorted(left)


def _for_model(start: FileStart, model: Model) -> FileStart:
    width = len(start.mean)
    own = model.initial_state() if model.space is None else None
    wanted = State.of(model.space).width if model.space else width if own is None else np.size(own)
    if wanted != width:
        masked = f", and {n} masked cells" if (n := start.files.cells - width) else ""
        raise InputError(f"a member has {width} entries{masked}, but the model's state {wanted}")
    if model.space is None:
        return start
    state = State.of(model.space, width)
    names = list(start.state.by_name), list(state.by_name)
    if names[0] != names[1] and {*names[0]} == {*names[1]}:
        raise InputError(f"ensemble.variables must be in the model's order, {names[1]}")
    pairs = zip(start.state, state, strict=True) if len(names[0]) == len(names[1]) else ()
    for stored, part in pairs:
        here, there = (
            [n for n in side if n > 1] for side in (stored.cells.shape, part.place.shape)
        )
        if here != there and min(len(here), len(there)) > 1:
            raise InputError(f"{stored.name!r} has the shape {here}, but {there} in the model")
    return replace(start, state=_with_units(state, start.in_files))


def _with_units(state: State, in_files: State) -> State:
    """Each of the model's variables takes the units of the files' entries that it holds."""
    parts = []
    for part in state:
        first, last = in_files.owners(np.array([part.entries.start, part.entries.stop - 1]))
        stated = {stored.units for stored in in_files.variables[first : last + 1]}
        units = stated.pop() if len(stated) == 1 else ""
        parts.append(replace(part, units=part.units or units))
    return State(parts, state.space)


def described(files: FileStart, model: Model, variables: Variables) -> Start:
    """With the model's bounds and [variables], which may add variables that no file holds."""
    further = (
        []
        if model.space or variables.source.values.get("model") is None
        else variables.new(files.state)
    )
    for name, prior in variables.priors.items():
        if name in files.state.by_name and (prior.mean is not None or prior.std is not None):
            raise variables.source.error(
                f"variables.{name}", "it is read from the files, so it has no mean or std"
            )
    whole = State.named([*files.state, *further]) if further else files.state
    with variables.source.at("model.name"):
        whole = whole.with_bounds(model.bounds)
    parts, count = variables.described(whole).variables, len(files.state.variables)
    start = replace(files, state=State(parts[:count], files.state.space))
    if not further:
        return start
    added = State(parts[count:])
    mean, std = (variables.per_entry(key, added, None) for key in ("mean", "std"))
    priors = [
        replace(variables.priors[part.name], mean=mean[part.entries], std=std[part.entries])
        for part in added
    ]
    return Extended(start, parts[count:], priors, "variables")
