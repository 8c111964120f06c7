"""Writing analysed members into copies of their files."""

import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import warn
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import drop_attribute
from pardas.io.durable import make_folders
from pardas.io.hdf5 import writing
from pardas.io.members.fields import Member
from pardas.io.members.reader import MemberFiles, present
from pardas.parallel.partition import chunk_length, spans
from pardas.state.description import State, Variable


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
                    make_folders(drafts[path].parent)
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
    with files.opened(path, len(members), "r+") as arrays:
        for at, (field, variable) in enumerate(zip(files.fields, state, strict=True)):
            stored, kept = arrays[field.key], present(variable)
            encoding = Encoding(stored)
            for row, member in members:
                index = files.cut(field, member, arrays).index
                cells = np.ravel(stored.data[index])
                raw = cells[kept]
                changed, count = encode_changes(
                    block[row, variable.entries], raw, encoding, variable
                )
                clipped[at] += count
                if changed:
                    cells[kept] = raw
                    stored.data[index] = cells.reshape(field.shape)
                    drop_attribute(stored, "checksum")  # FMS would refuse the restart
    return clipped


def encode_changes(
    values: Array, raw: NDArray[Any], encoding: Encoding, variable: Variable
) -> tuple[bool, int]:
    """Put into `raw` the values that differ from it. Returns if any did, and how many were clipped.

    It goes a chunk at a time, so that its many passes stay in cache.
    """
    any_changed, clipped = False, 0
    for span in spans(len(raw), chunk_length(1)):
        changed = values[span] != encoding.decode(raw[span])
        if changed.any():
            which = slice(None) if changed.all() else changed
            raw[span][which], count = encoding.encode(values[span][which], variable.bounds)
            any_changed, clipped = True, clipped + count
    return any_changed, clipped
