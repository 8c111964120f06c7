"""Where a twin's truth starts, when its members are in files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pardas.errors import InputError
from pardas.experiment.settings.schema import Settings
from pardas.experiment.settings.source import Source
from pardas.io.cf.files import open_arrays, reading
from pardas.io.members import MemberFiles, open_members
from pardas.io.members.masks import coded
from pardas.parallel.team import Team
from pardas.state.description import State

KEY = "twin.truth"


@dataclass(frozen=True)
class TruthFile:
    """It is surveyed as the last member where it can be, so it gets every check that they get."""

    source: Source
    path: Path | None  # without one, the last member is the truth
    variables: Sequence[str] | None

    @staticmethod
    def of(source: Source, settings: Settings) -> "TruthFile | None":
        if settings.twin is None:
            return None
        name = settings.twin.truth
        path = None if name is None else source.path(KEY, name)
        return TruthFile(source, path, settings.ensemble.variables)

    def others(self, paths: Sequence[Path]) -> list[Path]:
        """Local work. Without the truth's file, under whatever name it is reached."""
        if (own := self.path) is None:
            return [*paths]
        if not own.is_file():
            raise self.source.error(KEY, f"there is no file {own}")
        if not (left := [at for at in paths if not (at.exists() and os.path.samefile(at, own))]):
            cause = f"{own} is all that ensemble.file gives; without this key, the truth is"
            raise self.source.error(KEY, f"{cause} the last member")
        return left

    def last_of(self, paths: Sequence[Path]) -> list[Path]:
        return [*self.others(paths), *filter(None, [self.path])]

    def is_among(self, files: MemberFiles) -> bool:
        return self.path is None or files.members[0].position is None

    def apart(
        self, files: MemberFiles, state: State, team: Team
    ) -> tuple[MemberFiles, MemberFiles]:
        """Collective. The members, and the truth."""
        if not self.is_among(files):
            with self.source.at(KEY):
                return files, team.on_root(lambda: self._beside(files, state))
        if self.path is None:
            self.source.notes.append(
                f"The truth starts from {files.members[-1]}, the last, which is left out of the "
                "members; twin.truth names another file"
            )
        return replace(files, members=files.members[:-1]), files.only([-1])

    def _beside(self, files: MemberFiles, state: State) -> MemberFiles:
        """Beside one file of all members. It may have their dimension too, with one entry."""
        assert self.path is not None
        path, first = self.path, files.fields[0]
        with reading(path), open_arrays(path) as arrays:
            axes = len(arrays[first.key].shape) if first.key in arrays else 0
        is_alone = axes <= len(first.shape) + (first.record_axis is not None)
        dimension = None if is_alone else first.member_axis
        own = open_members([path], self.variables, dimension, is_alone, files.options)
        if len(own.members) > 1:
            raise InputError(f"{path} holds {len(own.members)} members, and not one truth")
        for here, there in zip(own.fields, files.fields, strict=True):
            for what in ("shape", "dimensions", "units"):
                if getattr(here, what) != getattr(there, what):
                    raise InputError(
                        f"{path}: {here.key!r} has the {what} {getattr(here, what)!r}, "
                        f"but {getattr(there, what)!r} in the members"
                    )
        values = own.read(state, slice(0, 1))[0]
        lacking = ~np.isfinite(values) | coded(values, files.options.missing_values or ())
        for part in state:
            if count := np.count_nonzero(lacking[part.entries]):
                raise InputError(f"{path}: {part.name!r} lacks {count} cell(s) that members have")
        return own
