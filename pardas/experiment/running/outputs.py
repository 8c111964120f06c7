"""Where an experiment may write."""

import os
import platform
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pardas.errors import InputError
from pardas.experiment.building.observing.measurements import FileMeasurements
from pardas.experiment.building.posterior import PosteriorStart
from pardas.experiment.experiment import Experiment
from pardas.io.durable import partial
from pardas.io.results.checkpoint import CHECKPOINT
from pardas.io.results.writer import RESULTS
from pardas.parallel.team import Team

# How long a network file system may take to show one node's file to another.
_PATIENCE_SECONDS = 5.0


def check_outputs(
    experiment: Experiment, folder: Path, members: Sequence[Path], overwrite: bool
) -> None:
    """Local work. An input is never replaced, under whatever name it is reached."""
    inputs = list(experiment.files.files.files) if experiment.files else []
    if experiment.files and (mesh := experiment.files.files.options.mesh):
        inputs.append(mesh)
    if experiment.files and experiment.files.truth:
        inputs.append(experiment.files.truth.members[0].path)
    if isinstance(experiment.measurements, FileMeasurements):
        inputs += [one.piece.path for one in experiment.measurements.surveyed]
    if isinstance(experiment.start, PosteriorStart):
        inputs.append(experiment.start.path)
    known = {_identity(path): path for path in inputs}
    own = {folder / RESULTS: "results", folder / CHECKPOINT: "checkpoint"}
    outputs = [*own, *members]
    for path in [*outputs, *map(partial, own)]:
        if (identity := _identity(path)) and identity in known:
            raise InputError(
                f"{path} would replace the input {known[identity]}; use -o for another folder"
            )
    for path, what in own.items():
        if path in members:
            raise InputError(f"the member file and the {what} would both be {path}; rename it")
    for path in outputs:
        if path not in own and os.path.isdir(path):
            raise InputError(f"{path} is a folder, so no member can be written there")
        if not overwrite and (os.path.lexists(path) or _identity(path)):
            onward = "" if experiment.analysis_only else "--resume to go on, "
            raise InputError(
                f"{path} exists; use {onward}--overwrite to replace it, or -o for a new folder"
            )


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        # Resolved first, as "new/.." leads somewhere once the folder has been made.
        status = os.stat(os.path.realpath(path))
    except OSError:
        return None
    return status.st_dev, status.st_ino


def require_shared(own: Path, team: Team) -> None:
    """Collective. The run's own folder has a new name, which no node can have cached."""
    with team.together():
        if not _appears(own):
            raise InputError(
                f"rank {team.rank}, on {platform.node()}, cannot see rank 0's {own.parent}; "
                "use -o for a folder that all nodes share"
            )


def _appears(path: Path) -> bool:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not os.path.exists(path):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
        for folder in reversed(path.absolute().parents):
            with suppress(OSError):
                os.close(os.open(folder, os.O_RDONLY))  # NFS then asks its server again
    return True
