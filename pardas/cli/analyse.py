"""`pardas analyse`."""

from argparse import Namespace

from pardas.cli.run import execute
from pardas.experiment.running.checkpoints import StopRequest


def analyse(options: Namespace) -> int:
    return execute(options, StopRequest(), analysis_only=True)
