"""Writing analysed members into copies of their files."""

import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import warn
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import drop_attribute, open_arrays
from pardas.io.hdf5 import writing
from pardas.io.members.fields import Member
from pardas.io.members.reader import MemberFiles, present
from pardas.state.description import State


def output_paths(files: MemberFiles, folder: Path) -> dict[Path, Path]:
    """For each input, its name in `folder`, under the folders that tell the inputs apart."""
    common = os.path.commonpath([path.parent for path in files.files])
    return {member.path: folder / member.path.relative_to(common) for member in files.members}


def write_members(files: MemberFiles, state: State, ensemble: Ensemble, folder: Path) -> None:
    """Collective. No file takes its name before all of them are complete."""
    team, outputs = ensemble.team, output_paths(files, folder)
    drafts = {path: to.with_name(f".{to.name}.partial") for path, to in outputs.items()}
    mine, shared = dict(files.by_file(ensemble.rows)), len(files.files) == 1
    owned = list(mine) if not shared else list(outputs) if team.rank == 0 else []
    clipped = np.zeros(len(files.fields))
    try:
        with team.together():
            for path in owned:
                with writing(outputs[path]):
                    drafts[path].parent.mkdir(parents=True, exist_ok=True)
                    drafts[path].unlink(missing_ok=True)
                    shutil.copyfile(path, drafts[path])
        for turn in range(team.size) if shared else [team.rank]:
            with team.together():
                for path, members in mine.items() if turn == team.rank else ():
                    with writing(outputs[path]):
                        clipped += _update(drafts[path], files, state, members, ensemble.local)
        with team.together():
            for path in owned:
                with writing(outputs[path]):
                    drafts[path].replace(outputs[path])
    finally:
        for path in owned:
            with suppress(OSError):
                drafts[path].unlink()
    for field, count in zip(files.fields, team.sum(clipped), strict=True):
        if count:
            warn(
                f"{count:.0f} analysed value(s) of {field.key!r} were clipped to the range that "
                "the files can hold; results.h5 has them in full"
            )


def _update(
    path: Path,
    files: MemberFiles,
    state: State,
    members: Sequence[tuple[int, Member]],
    block: Array,
) -> Array:
    """Returns how many values of each variable were clipped."""
    clipped = np.zeros(len(files.fields))
    with open_arrays(path, "r+") as arrays:
        for at, (field, variable) in enumerate(zip(files.fields, state, strict=True)):
            stored, kept, columns = arrays[field.key], present(variable), variable.entries
            encoding, places = Encoding(stored), np.flatnonzero(kept)
            for row, member in members:
                index = files.cut(field, member, arrays).index
                raw = np.array(stored.data[index]).flatten()
                values = block[row, columns]
                changed = values != encoding.decode(raw[places])
                raw[places[changed]], count = encoding.encode(values[changed], variable.bounds)
                stored.data[index] = raw.reshape(field.shape)
                clipped[at] += count
                if changed.any():  # FMS would refuse the restart
                    drop_attribute(stored, "checksum")
    return clipped
