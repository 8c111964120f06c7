"""Running an experiment from start to end, for Python and for the command alike."""

from __future__ import annotations

import os
import re
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pardas.arrays import require_flag
from pardas.errors import InputError
from pardas.experiment.assembly import build_experiment, has_no_model
from pardas.experiment.building.method import means_calibration
from pardas.experiment.calibrating.job import Calibration
from pardas.experiment.calibrating.printing import narrated
from pardas.experiment.experiment import Experiment
from pardas.experiment.running.checkpoints import StopRequest, catching_signals
from pardas.experiment.running.outputs import check_outputs, require_shared
from pardas.experiment.running.printing import heading, summary_rows
from pardas.experiment.running.progress import progress
from pardas.experiment.running.runner import RESTARTS, Run
from pardas.experiment.running.understood import understood
from pardas.experiment.settings.objects import tables_in_files
from pardas.experiment.settings.reading import Given, read_source
from pardas.experiment.settings.source import Source
from pardas.io.hdf5 import writing
from pardas.io.lock import Holder, claim, reached_through, taken_over
from pardas.io.members import output_paths
from pardas.io.results.checkpoint import CHECKPOINT
from pardas.io.results.dataset import open_results
from pardas.io.results.reader import stored_epoch
from pardas.io.results.writer import RESULTS
from pardas.parallel.team import Team
from pardas.parallel.watchdog import GRACE_SECONDS, STALL_SECONDS, STOPPED, Watchdog, watched

if TYPE_CHECKING:
    from xarray import Dataset

_AS_ARGUMENTS = {"--resume": "resume=True", "--overwrite": "overwrite=True", "-o": "out"}


def run_experiment(
    experiment: Given,
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
) -> Dataset:
    """Run a preset, a TOML file or a dict of the same tables, and return its results on every rank.

    In a dict, `model.name`, `observations.operator` and `filter` may be Python objects, and a
    `file` a DataFrame or an xarray Dataset. With member files and no model it makes one analysis.
    It calibrates if [calibration] stands in place of [filter], or `overrides` has a key of it.

    Args:
        experiment: A preset's name, a file's path, or a dict.
        out: The folder for results and checkpoints. Without it nothing is left on disk.
        overrides: Values by dotted key, as in `{"filter.name": "etkf"}`. None removes a key.
        resume: Go on from the checkpoint in `out`, if there is one.
        overwrite: Replace the results in `out`.
        quiet: Print nothing.
    """
    _check_arguments(experiment, out, overrides, resume=resume, overwrite=overwrite, quiet=quiet)
    team = Team.of()
    try:
        source = read_source(experiment, overrides or {}, team)
        launch = Launch(
            team,
            resume,
            overwrite,
            quiet,
            has_no_model(source),
            is_kept=out is not None,
            calibrates=means_calibration(source),
        )
        if out is not None:
            if not launch.run(source, Path(out).expanduser()):
                raise SystemExit(STOPPED)  # as the signal asked; half a run is no result
            return open_results(out)
        with ExitStack() as held:
            folder = team.on_root(lambda: held.enter_context(tempfile.TemporaryDirectory()))
            launch.run(source, Path(folder))
            return team.large_from_root(lambda: open_results(folder).load())
    except InputError as error:
        flags = r"(?<= )(--resume|--overwrite|-o)(?=[ ,]|$)"
        raise InputError(re.sub(flags, lambda flag: _AS_ARGUMENTS[flag[0]], str(error))) from None


def _check_arguments(experiment: Any, out: Any, overrides: Any, **flags: Any) -> None:
    for name, flag in flags.items():
        require_flag(name, flag)
    if not isinstance(experiment, str | os.PathLike | Mapping):
        raise InputError(
            f"experiment must be a preset's name, a path or a dict, not {experiment!r:.60}"
        )
    if not isinstance(out, str | os.PathLike | None):
        raise InputError(f"out must be a folder's path, not {out!r:.60}")
    if not isinstance(overrides, Mapping | None):
        raise InputError('overrides must be a dict such as {"filter.name": "etkf"}')
    if flags["resume"] and (out is None or flags["overwrite"]):
        raise InputError("resume=True needs out, and cannot go with overwrite=True")


@dataclass(frozen=True)
class Launch:
    """Every method is collective. A folder that is not kept need be seen by rank 0 alone."""

    team: Team
    resume: bool
    overwrite: bool
    quiet: bool
    analysis_only: bool
    is_kept: bool = True
    is_command: bool = False  # no caller could catch an error, so one may abort the job
    calibrates: bool = False

    @property
    def _speaks(self) -> bool:
        return self.team.rank == 0 and not self.quiet

    def say(self, *lines: str) -> None:
        if self._speaks:
            print(*lines, sep="\n", flush=True)

    def run(self, source: Source, folder: Path) -> bool:
        """False if a signal stopped it."""
        started, team = time.monotonic(), self.team
        with ExitStack() as held:
            can_resume = self.is_kept and not self.analysis_only
            if self.is_kept or not self.analysis_only:
                held.enter_context(watched(team.rank, self.quiet))
            request = held.enter_context(catching_signals()) if can_resume else StopRequest()
            held.enter_context(tables_in_files(source, team))
            began = team.on_root(lambda: stored_epoch(folder)) if self.resume else None
            resumes = self.resume and team.on_root((folder / CHECKPOINT).exists)
            experiment = build_experiment(
                source, team, self.analysis_only, began, resumes, self.calibrates
            )
            members = self._member_files(experiment, folder) if self.is_kept else []
            claimed = self._claim(experiment, folder, members, held) if self.is_kept else folder
            if self.calibrates:
                calibration = Calibration(experiment, claimed, team, self.resume, self.is_kept)
                if can_resume:
                    Watchdog.current.allow(experiment.settings.output.stop_grace or GRACE_SECONDS)
                    Watchdog.current.may_abort = lambda: self.is_command  # each step is saved
                return narrated(calibration, request, self.say, self.resume, started)
            job = Run(experiment, claimed, team, self.resume, self.is_kept)
            if can_resume:
                Watchdog.current.allow(experiment.settings.output.stop_grace or GRACE_SECONDS)
                Watchdog.current.may_abort = lambda: self.is_command and job.is_saved
            total = len(experiment.measurements.times)
            self.say(
                *dict.fromkeys(source.notes), heading(experiment, team), *understood(experiment)
            )
            if self.resume:
                self.say(
                    f"Resuming after cycle {job.done}" if job.done else "No checkpoint: starting"
                )
            with progress(job.done, total, self._speaks and not self.analysis_only) as on_cycle:
                job.proceed(on_cycle, request)
        if not job.is_finished:
            if team.rank == 0:
                message = f"stopped by a signal after cycle {job.done} of {total}; --resume goes on"
                print(f"pardas: {message}", file=sys.stderr, flush=True)
            return False
        rows = summary_rows(job.summary, experiment.start.state)
        if members:
            rows["members"] = f"{members[0]}" + f" and {len(members) - 1} more" * (len(members) > 1)
        if self.is_kept:
            rows["results"] = str(folder / RESULTS)
        work = "one analysis" if self.analysis_only else f"{total} cycles"
        self.say(f"Done: {work} in {time.monotonic() - started:.1f} s")
        self.say(*(f"  {label:<15} {text}" for label, text in rows.items()))
        return True

    def _member_files(self, experiment: Experiment, folder: Path) -> list[Path]:
        """Those that the run will write."""
        if self.analysis_only and experiment.files:
            return list(output_paths(experiment.files.files, folder).values())
        if experiment.restarts and not self.calibrates:
            return list(output_paths(experiment.restarts.files, folder / RESTARTS).values())
        return []

    def _claim(
        self, experiment: Experiment, folder: Path, members: list[Path], held: ExitStack
    ) -> Path:
        """Take the folder for this run. Returns the way by which alone it may be written."""
        team, watchdog = self.team, Watchdog.current
        holders = team.collect(Holder.here(is_watched=watchdog.orders is not None))

        def take() -> Path:
            with writing(folder / RESULTS, InputError):
                in_place = [] if self.overwrite else [RESULTS]
                own = held.enter_context(claim(folder, holders, in_place, self.say))
                check_outputs(experiment, folder, members, self.overwrite or self.resume)
            return own

        own = folder / team.on_root(take).name
        seconds = experiment.settings.output.stall_after or STALL_SECONDS
        order = {"rank": team.rank, "quiet": self.quiet, "ousted": taken_over(own)}
        require_shared(own, team)
        held.enter_context(watchdog.attending(own, seconds, **order))
        return held.enter_context(reached_through(own, team.rank == 0))
