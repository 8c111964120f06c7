"""`pardas run`."""

import sys
import time
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from pardas.cli.progress import plain_warnings, progress
from pardas.errors import InputError
from pardas.experiment.experiment import Experiment, load_experiment
from pardas.experiment.running.checkpoints import StopRequest, catching_signals
from pardas.experiment.running.outputs import check_outputs
from pardas.experiment.running.runner import Run
from pardas.experiment.running.scores import Summary
from pardas.experiment.settings.presets import DEFAULT
from pardas.io.durable import claim
from pardas.io.hdf5 import writing
from pardas.io.members import output_paths
from pardas.io.results.writer import RESULTS
from pardas.parallel.team import Team

STOPPED = 75  # EX_TEMPFAIL


def run(options: Namespace) -> int:
    with catching_signals() as request:
        return execute(options, request, analysis_only=False)


def execute(options: Namespace, request: StopRequest, analysis_only: bool) -> int:
    started, team = time.monotonic(), Team.of()
    visible = team.rank == 0 and not options.quiet
    if visible and options.experiment is None:
        print(f"No experiment given: running the {DEFAULT} preset. `pardas list` shows the others.")
    with plain_warnings(team.rank == 0), ExitStack() as held:
        name = DEFAULT if options.experiment is None else options.experiment
        experiment = load_experiment(name, options.overrides, team, analysis_only)
        folder = options.output or Path("results", experiment.source.name)
        written = []
        if analysis_only and experiment.files:
            written = list(output_paths(experiment.files.files, folder).values())
        with team.together(), writing(folder / RESULTS, InputError):
            if team.rank == 0:
                held.enter_context(claim(folder))
                check_outputs(experiment, folder, written, options.overwrite or options.resume)
        job = Run(experiment, folder, team, options.resume)
        total = len(experiment.measurements.times)
        if visible:
            print(*experiment.source.notes, _heading(experiment, team), sep="\n", flush=True)
            if options.resume:
                print(f"Resuming after cycle {job.done}" if job.done else "No checkpoint: starting")
        with progress(job.done, total, visible and not analysis_only) as on_cycle:
            job.proceed(on_cycle, request)
    if not job.is_finished:
        if team.rank == 0:
            message = f"stopped by a signal after cycle {job.done} of {total}; --resume goes on"
            print(f"pardas: {message}", file=sys.stderr, flush=True)
        return STOPPED
    if visible:
        work = "one analysis" if analysis_only else f"{total} cycles"
        print(f"Done: {work} in {time.monotonic() - started:.1f} s")
        rows = _rows(job.summary)
        if written:
            rows["members"] = f"{written[0]}" + f" and {len(written) - 1} more" * (len(written) > 1)
        for label, text in (rows | {"results": str(folder / RESULTS)}).items():
            print(f"  {label:<15} {text}")
    return 0


def _heading(experiment: Experiment, team: Team) -> str:
    settings = experiment.settings
    model = "no model" if settings.model is None else f"model {settings.model.name}"
    return (
        f"{experiment.source.name}: {model}, state size "
        f"{experiment.own_entries.stop}, filter {settings.filter.name}, "
        f"{experiment.size} members, {team.size} rank{'s' * (team.size > 1)}"
    )


def _rows(summary: Summary) -> dict[str, str]:
    totals, rows = summary.totals, {}
    if "rmse" in totals:
        rows["RMSE"] = f"{summary.mean('rmse'):.4g}"
    rows["spread"] = f"{summary.mean('rms_spread'):.4g}"
    rows["ESS"] = f"{summary.mean('ess'):.1f}"
    if summary.burn_in:
        rows["averaged over"] = (
            f"cycles {summary.burn_in + 1} to {summary.cycles}"
            if summary.cycles > summary.burn_in
            else f"all cycles, since burn_in = {summary.burn_in} would leave none"
        )
    rows["log-likelihood"] = f"{totals['log_likelihood']:.3f}"
    fates = {"used": "used", "missing": "missing", "outside": "outside the domain"}
    fates |= {"masked": "on masked cells", "rejected": "rejected"}
    rows["observations"] = ", ".join(
        f"{totals[f'observations_{fate}']:.0f} {words}"
        for fate, words in fates.items()
        if fate in ("used", "missing") or totals[f"observations_{fate}"]
    )
    for name, (mean, spread) in summary.parameters.items():
        rows[name] = f"{mean:.5g} ± {spread:.2g}"
    if totals["members_replaced"]:
        rows["failed members"] = f"{totals['members_replaced']:.0f} replaced"
    rows["solver"] = " and ".join(sorted(summary.words.get("solver", ()))) or "none needed"
    for name in sorted(summary.words.keys() - {"solver"}):
        rows[name] = ", ".join(f"{word} {n}×" for word, n in summary.words[name].most_common())
    forecast, analysis = totals["forecast_seconds"], totals["analysis_seconds"]
    rows["time"] = f"forecast {forecast:.2f} s, analysis {analysis:.2f} s"
    return rows
