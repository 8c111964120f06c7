"""`store.py FOLDER` runs FOLDER/experiment.toml for four cycles, as a sample of today's formats.

A new format gets a new folder. The old samples stay as they are, for they stand for users' files.
"""

import sys
from pathlib import Path
from unittest.mock import patch

from pardas.experiment.assembly import load_experiment
from pardas.experiment.experiment import Experiment
from pardas.experiment.running.checkpoints import StopRequest
from pardas.experiment.running.runner import Run
from pardas.parallel.team import Team

if __name__ == "__main__":
    folder, team, request = Path(sys.argv[1]).resolve(), Team.of(), StopRequest()
    experiment = load_experiment(str(folder / "experiment.toml"), [], team)
    without_paths = experiment.resolved().replace(f"{folder}/", "")
    with patch.object(Experiment, "resolved", return_value=without_paths):
        run = Run(experiment, folder, team, resume=False)
    run.proceed(lambda cycle, _: setattr(request, "received", cycle.index == 3), request)
