"""`pardas check`: what an experiment would do, with nothing written."""

from argparse import Namespace
from collections.abc import Iterator

from pardas.cli.warnings import plain_warnings
from pardas.cycle.windows import forecast_through
from pardas.experiment.assembly import build_experiment, has_no_model
from pardas.experiment.building.method import means_calibration
from pardas.experiment.building.observing.measurements import FileMeasurements
from pardas.experiment.calibrating.printing import tried
from pardas.experiment.calibrating.problem import Problem
from pardas.experiment.experiment import Experiment
from pardas.experiment.running.innovations import ODD, Misfit, misfits
from pardas.experiment.running.printing import heading
from pardas.experiment.running.understood import understood
from pardas.experiment.settings.reading import read_source
from pardas.parallel.random import derive
from pardas.parallel.team import Team

# A source that begins later is not worth the forecasts.
_MOST_FORECASTS = 10


def check(options: Namespace) -> None:
    team = Team.of()

    def say(*lines: object) -> None:
        if team.rank == 0:
            print(*lines, sep="\n", flush=True)

    with plain_warnings(team.rank == 0):
        source = read_source(options.experiment, options.overrides, team)
        calibrates = means_calibration(source)
        has_both = "calibration" in source.values and not calibrates
        experiment = build_experiment(source, team, has_no_model(source), calibrates=calibrates)
        say(*dict.fromkeys(source.notes), heading(experiment, team))
        with team.together():
            lines = list(understood(experiment, in_full=True))
        say(*lines)
        if not calibrates:
            say("first forecast, without any analysis:")
            for misfit in _first_misfits(experiment, team):
                say(f"  {misfit}")
                if isinstance(misfit, Misfit):
                    misfit.warn_if_beyond(ODD)
        if has_both and not experiment.analysis_only:
            source = read_source(options.experiment, options.overrides, team)
            experiment = build_experiment(source, team, False, calibrates=True)
        if experiment.settings.calibration:
            say(*tried(Problem(experiment, team)))
    say("Nothing was written.")


def _first_misfits(experiment: Experiment, team: Team) -> Iterator[Misfit | str]:
    """The members go from one source's first data to the next's, as the run's would."""
    seed, measurements = experiment.settings.seed, experiment.measurements
    members = experiment.start.draw(experiment.size, derive(seed, "start"), team)
    forecaster = experiment.forecaster
    feeds = measurements.feeds if isinstance(measurements, FileMeasurements) else []
    now, unseen = measurements.start_time, {*range(len(feeds))}
    for index, (time, data) in zip(range(_MOST_FORECASTS), measurements.stream(), strict=False):
        own_seed = derive(seed, "cycle", index)
        if "time" in data.tags:
            members, data = forecast_through(forecaster, members, data, now, time, own_seed)
        else:
            members = forecaster(members, now, time, own_seed)
        now = time
        forecaster.constraints.unwrap(continuous := members.writable(overwrite=False))
        data = forecaster.constraints.beside(continuous, data).for_forecast(continuous)
        if not feeds:
            yield f"the model ran to time {time:g}; a twin makes its own data"
        for misfit in list(misfits(continuous, data, feeds)):
            if feeds.index(misfit.feed) in unseen:
                yield misfit
        if not (unseen := unseen - {*data.tags.get("source", ())}):
            return
    for number in sorted(unseen):
        yield f"{feeds[number].name}: no usable data in the first {_MOST_FORECASTS} cycles"
