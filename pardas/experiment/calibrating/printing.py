"""What a calibration prints before, during and after its steps."""

import sys
import time
from collections.abc import Callable, Iterator

import numpy as np

from pardas.cycle.calibration import Step, in_words
from pardas.errors import RunError, warn
from pardas.experiment.calibrating.job import Calibration
from pardas.experiment.calibrating.problem import Problem
from pardas.experiment.running.checkpoints import StopRequest
from pardas.experiment.running.printing import heading
from pardas.experiment.running.understood import understood
from pardas.io.lock import as_given
from pardas.io.results.writer import RESULTS
from pardas.models.estimating import Estimating

_UNUSED = {
    "observations": ("reject_beyond",),
    "ensemble": ("on_failure",),
    "output": ("fields_every", "members_every", "checkpoint_every"),
}
_MOST_TRIED = 10


def narrated(
    job: Calibration, request: StopRequest, say: Callable[..., None], resumes: bool, started: float
) -> bool:
    """Collective. Run it, and say how it goes. False if a signal stopped it."""
    problem, experiment, steps = job.problem, job.problem.experiment, job.problem.method.steps
    say(*dict.fromkeys(experiment.source.notes), heading(experiment, problem.team))
    say(*understood(experiment), *_understood(problem))
    if resumes:
        say(f"Resuming after step {job.step.index}" if job.step else "No checkpoint: starting")

    def on_step(step: Step) -> None:
        failed = f"  {len(step.failures)} failed" * bool(step.failures)
        misfit = np.nanmean(job.notes["misfit"][-1])
        say(f"step {step.index:>{len(str(steps))}}/{steps}  misfit {misfit:.4g}{failed}")

    job.proceed(on_step, request)
    if job.step is None or not job.is_finished:
        when = f"after step {job.step.index} of {steps}" if job.step else "before any step"
        if problem.team.rank == 0:
            message = f"pardas: stopped by a signal {when}; --resume goes on"
            print(message, file=sys.stderr, flush=True)
        return False
    if job.step.failures:
        warn(in_words(job.step.failures))
    say(f"Done: {steps} step{'s' * (steps > 1)} in {time.monotonic() - started:.1f} s")
    say(*(f"  {label:<15} {text}" for label, text in _summary(job, job.step)))
    return True


def _summary(job: Calibration, step: Step) -> Iterator[tuple[str, str]]:
    before, after = np.nanmean(job.notes["misfit"][[0, -1]], axis=1)
    yield "misfit", f"{after:.4g}, from {before:.4g}; about 1 is a fit within the errors"
    for name, (mean, spread) in job.contents.parameters.items():
        prior = job.contents.prior_parameters[name]
        yield name, f"{mean:.5g} ± {spread:.2g}, from {prior[0]:.5g} ± {prior[1]:.2g}"
    if step.failures:
        named = ", ".join(map(str, step.failures))
        yield "failed members", f"{len(step.failures)} of {step.members.size} dropped: {named}"
    if solver := step.members.diagnostics.get("solver"):
        yield "solver", str(solver)
    if job.is_kept:
        yield "results", as_given(job.folder / RESULTS)


def _understood(problem: Problem) -> Iterator[str]:
    experiment, method = problem.experiment, problem.method
    settings, state = experiment.settings, experiment.start.state
    local = method.localization or ("distance" if method.radius else "no")
    yield (
        f"calibration: {method.steps} step{'s' * (method.steps > 1)} on {len(problem.data)} "
        f"observations, {local} localization; min_members = {method._least(experiment.size)}"
    )
    for role, words in (("parameter", "{}"), ("state", "the initial {}, where it has a spread")):
        names = [
            part.name + f" ({' × '.join(map(str, part.cells.shape))})" * bool(part.cells.shape)
            for part in state
            if part.role == role
        ]
        yield from [f"  fitted   {words.format(', '.join(names))}"] * bool(names)
    tables = {"parameters": settings.parameters, "variables": settings.variables}
    noisy = [
        f"[{name}]"
        for name, table in tables.items()
        if any(own.get("noise_std") for own in (table or {}).values())
    ]
    noisy += ["[forcing]"] * bool(settings.forcing and settings.forcing.noise)
    if noisy:
        yield (
            f"  noise    that of {' and '.join(noisy)} is left out: parameters are constants, and "
            "error_std must cover the model's errors too"
        )
        if settings.twin and settings.twin.truth_noise and noisy != ["[parameters]"]:
            yield "           the twin's truth keeps it, unless twin.truth_noise = false"
    model = experiment.model.model if isinstance(experiment.model, Estimating) else experiment.model
    if np.any(getattr(model, "noise_std", 0)):
        yield (
            "  noise    the model's own noise_std stays, and its draws are not fitted; "
            "model.noise_std = 0 leaves it out"
        )
    has_outputs = any(part.role == "output" for part in state)
    at_start = experiment.measurements.times[0] == experiment.measurements.start_time
    if has_outputs and at_start and not problem.forecaster.is_static:
        yield "  start    the model has no outputs yet, so their data at that time are left out"
    feeds = getattr(experiment.measurements, "feeds", ())
    unused = {
        f"{table}.{key}": None
        for own in [settings, *(feed.settings for feed in feeds)]
        for table, keys in _UNUSED.items()
        for key in keys
        if key in getattr(own, table).model_fields_set
    }
    yield from [f"  unused   {', '.join(unused)}"] * bool(unused)


def tried(problem: Problem) -> Iterator[str]:
    """Collective. For `pardas check`: the prior members over the first few times."""
    yield from _understood(problem)
    members, predicted, own = problem.run(problem.prior(), cycles=_MOST_TRIED)
    failures = {number: why for found in problem.team.collect(own) for number, why in found.items()}
    if len(failures) > members.size - problem.method._least(members.size):
        raise RunError(f"too few members would be left: {in_words(failures)}")
    members = members.with_log_weights(
        [-np.inf if at in failures else 0 for at in range(members.size)]
    )
    end = problem.experiment.measurements.times[:_MOST_TRIED][-1]
    yield f"the prior members ran to time {end:g}"
    if count := predicted.shape[1]:
        data = problem.data.select(np.flatnonzero(problem.data.tags["time"] <= end))
        misfit = np.nanmean(Step(0, members, predicted, failures).misfits(data))
        yield f"  mean squared misfit {misfit:.4g}, in units of the errors of {count} observations"
    yield from [f"  {in_words(failures)}"] * bool(failures)
