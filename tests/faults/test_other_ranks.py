"""A run that is stopped on 2 ranks goes on with the same bits on 2, and to rounding on 3."""

import shutil

import pytest
from faults.comparing import assert_same_results
from mpi4py import MPI
from runs import read_results

from pardas.experiment.assembly import load_experiment
from pardas.experiment.running.checkpoints import StopRequest
from pardas.experiment.running.runner import Run
from pardas.filters.registry import FILTERS
from pardas.parallel.team import Team

pytestmark = [
    pytest.mark.mpi(min_size=3),
    pytest.mark.filterwarnings("ignore::pardas.FilterWarning"),
]
WORLD = MPI.COMM_WORLD
STOP, CYCLES = 3, 6

LORENZ = ["lorenz96", "model.size=8", "model.noise_std=0.5", "ensemble={size=13,std=1}"]
FIRE = ["wildfire", "model.shape=[33,33]", "model.spacing=4", "model.burn=20", "twin.interval=5"]
FIRE += ["ensemble.size=5", "ensemble.position_std=6"]
FILTER_TABLES = {name: f"name='{name}'" for name in FILTERS} | {
    "letkf": "name='letkf',radius=3",
    "lknetf": "name='lknetf',radius=3",
    "adaptive inflation": "name='etkf',inflation='adaptive',rotate=true",
    "local adaptive inflation": "name='letkf',radius=3,inflation='adaptive'",
    "localized": "name='enkf',radius=3",
    "jitter": "name='sir',jitter=0.5",
    "more proposed": "name='enkf-sis',proposal_size=20",
    "morphing-enkf": "name='morphing-enkf',field='temperature'",
}


def proceed(arguments, folder, comm, stop=None):
    """The cycle that the run started after."""
    team, request = Team.of(comm), StopRequest()

    def on_cycle(cycle, scores):
        request.received = cycle.index + 1 == stop

    run = Run(load_experiment(arguments[0], arguments[1:], team), folder, team, resume=True)
    before = run.done
    run.proceed(on_cycle, request)
    assert run.done == (stop or CYCLES)
    return before


@pytest.mark.parametrize("name", FILTER_TABLES)
def test_every_filter_goes_on_where_it_stopped(shared_tmp, name):
    arguments = [*(FIRE if "morphing" in name else LORENZ), f"twin.cycles={CYCLES}"]
    arguments += [f"filter={{{FILTER_TABLES[name]}}}"]
    whole, on_two, on_all = (shared_tmp / part for part in ("whole", "two", "all"))
    pair = WORLD.Split(WORLD.rank < 2)
    if WORLD.rank < 2:
        for folder, stop in ((whole, None), (on_two, STOP)):
            folder.mkdir(exist_ok=True)
            proceed(arguments, folder, pair, stop)
        if WORLD.rank == 0:
            shutil.copytree(on_two, on_all)
        assert proceed(arguments, on_two, pair) == STOP
    pair.Free()
    WORLD.Barrier()
    assert proceed(arguments, on_all, WORLD) == STOP
    assert_same_results(on_two, read_results(whole))
    assert_same_results(on_all, read_results(whole), atol=1e-9)
    assert read_results(on_all)["ranks"] == WORLD.size
