"""Calibrating an experiment into a results folder, a step at a time."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from pardas.arrays import Array
from pardas.cycle.calibration import Step
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, RunError
from pardas.experiment.calibrating.contents import Contents, band
from pardas.experiment.calibrating.problem import Problem
from pardas.experiment.experiment import Experiment
from pardas.experiment.running.checkpoints import Schedule, StopRequest
from pardas.experiment.running.resume import require_stored_kept, stored_header
from pardas.io.durable import partial
from pardas.io.hdf5 import writing
from pardas.io.results.checkpoint import CHECKPOINT, Header, read_members, write_checkpoint
from pardas.io.results.writer import RESULTS
from pardas.parallel.team import Team


class _StoppedError(Exception):
    """On all ranks at once, after a signal."""


class Calibration:
    """A problem and how far it has come. Every method is collective."""

    def __init__(
        self, experiment: Experiment, folder: Path, team: Team, resume: bool, is_kept: bool
    ) -> None:
        """Nothing is written yet, so a start that is refused costs no results."""
        self.problem = problem = Problem(experiment, team)
        self.folder, self.is_kept = folder, is_kept
        header = team.on_root(lambda: stored_header(experiment, folder)) if resume else None
        if header is not None and header.observations != problem.checksum:
            raise experiment.source.error(
                "twin" if experiment.settings.twin else "observations.file",
                f"the observations or the forcing are not those that {folder} has used; each step "
                "takes them all, so undo the change, or use -o or --overwrite",
            )
        self._prior: Ensemble | None = problem.prior()
        self.contents = Contents(problem, self._prior)
        self.step: Step | None = None
        # The misfits of each step so far, and the prior's predictions.
        self.notes: dict[str, Array] = {"misfit": np.empty((0, experiment.size))}
        self._end: Ensemble | None = None
        if header is not None:
            self._prior = None
            members, _ = read_members(folder, experiment.start.state, team)
            require_stored_kept(experiment, folder, members.kept, has_run=False)
            assert members.carried is not None
            failures = {int(number): why for number, why in header.summary["failures"].items()}
            plain, self.notes = members.changed(carried=None, memory={}), dict(members.memory)
            plain = plain.noting(**header.summary["diagnostics"])
            self.step = Step(header.cycles_done, plain, members.carried, failures)

    @property
    def is_finished(self) -> bool:
        return self.step is not None and self.step.index == self.problem.method.steps

    def proceed(self, on_step: Callable[[Step], None], request: StopRequest) -> None:
        """To the end, or until a stop is requested. An unfinished step is then given up."""
        problem, team = self.problem, self.problem.team
        schedule = Schedule(1, request, team)

        def between() -> None:
            if schedule.poll(0)[1]:
                raise _StoppedError

        def simulate(latent: Ensemble) -> tuple[Array, dict[int, str]]:
            end, predicted, failures = problem.run(latent, between)
            if team.any(bool(failures)):  # a signal may be what ended their programs
                between()
            is_last = len(self.notes["misfit"]) == problem.method.steps
            self._end = end if is_last and len(problem.experiment.leads) else None
            return predicted, failures

        team.on_root(self._clear)
        if self.step is not None:  # a kill may have come between the checkpoint and the results
            self._store(self.step)
        start, self._prior = self.step or self._prior, None
        assert start is not None
        seed = problem.experiment.settings.seed
        try:
            for step in problem.method._iterate(simulate, start, problem.data, seed):
                self._note(step)
                self._checkpoint(step)
                self.step = step
                self._store(step)
                on_step(step)
                between()
        except _StoppedError:
            if not self.is_finished:
                return
        except RunError as error:
            if self.step is not None and self.is_kept:
                error.args = (f"{error}; {self.folder} keeps step {self.step.index}",)
            raise
        self._look_ahead()

    def _clear(self) -> None:
        """The checkpoint goes first, so that it is never beside another run's results."""
        for path in (self.folder / CHECKPOINT, self.folder / RESULTS):
            with writing(path, InputError):
                partial(path).unlink(missing_ok=True)
                if self.step is None:
                    path.unlink(missing_ok=True)

    def _note(self, step: Step) -> None:
        self.notes["misfit"] = np.vstack([self.notes["misfit"], step.misfits(self.problem.data)])
        if step.index == 0:
            self.notes["predicted_prior"] = band(step)

    def _checkpoint(self, step: Step) -> None:
        if self.is_kept:
            summary = {"failures": step.failures, "diagnostics": dict(step.members.diagnostics)}
            resolved = self.problem.experiment.resolved()
            header = Header(step.index, resolved, self.problem.checksum, summary)
            members = step.members.changed(carried=step.predicted, memory=self.notes)
            write_checkpoint(self.folder, header, members, None)

    def _store(self, step: Step) -> None:
        if self.is_kept or self.is_finished:
            self.contents.write(self.folder, step, self.notes, self.is_kept)

    def _look_ahead(self) -> None:
        problem = self.problem
        if len(problem.experiment.leads) and self.step is not None:
            end = self._end or problem.run(self.step.members)[0]
            self._end = None
            self.contents.write_outlook(end.changed(weighting=self.step.members.weighting))
