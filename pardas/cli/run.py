"""`pardas run`, `pardas analyse` and `pardas calibrate`."""

from argparse import Namespace
from pathlib import Path

from pardas.cli.warnings import plain_warnings
from pardas.experiment.launch import Launch
from pardas.experiment.settings.presets import DEFAULT
from pardas.experiment.settings.reading import read_source
from pardas.parallel.team import Team
from pardas.parallel.watchdog import STOPPED


def run(options: Namespace, analysis_only: bool = False, calibrates: bool = False) -> int:
    team, name = Team.of(), options.experiment
    launch = Launch(
        team,
        options.resume,
        options.overwrite,
        options.quiet,
        analysis_only,
        is_command=True,
        calibrates=calibrates,
    )
    if name is None:
        name = DEFAULT
        launch.say(
            f"No experiment given: running the {name} preset. `pardas list` shows the others."
        )
    with plain_warnings(team.rank == 0):
        source = read_source(name, options.overrides, team)
        finished = launch.run(source, options.output or Path("results", source.name))
    return 0 if finished else STOPPED


def analyse(options: Namespace) -> int:
    return run(options, analysis_only=True)


def calibrate(options: Namespace) -> int:
    return run(options, calibrates=True)
