"""Whole jobs. `Job.end` fails if any of their processes is alive 30 seconds later."""

import signal
from pathlib import Path

import pytest
from faults.jobs import Job
from runs import DATA, WALK, read_results

from launch import pardas
from pardas.io.results.checkpoint import read_header

INJECTED = Path(__file__).with_name("injected.py")
RUN = ["run", "walk.toml", "-o", "out", "--set=output.checkpoint_every=1"]
OWN_MODEL = "--set=model.name=own.py:step"
FAILING = """\
from mpi4py import MPI

def step(state, t0, t1, rng):
    return None if t1 == 3 and MPI.COMM_WORLD.rank == 2 else state
"""
WAITING = """\
import pathlib, signal, time

def step(state, t0, t1, rng):
    handler = signal.getsignal(signal.SIGUSR1)
    if t1 == 2 and not signalled:
        signal.signal(signal.SIGUSR1, lambda *event: signalled.append(handler(*event)))
        pathlib.Path(f"waiting-{state[0]}").touch()
        while not signalled:
            time.sleep(0.01)
    return state

signalled = []
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "walk.toml").write_text(WALK)
    (tmp_path / "data.csv").write_text(DATA)
    return tmp_path


def fail(folder, *python_args):
    """The status and the one message of a job on three ranks."""
    with Job(*python_args, ranks=3, cwd=folder) as job:
        job.wait_until(lambda: job.messages)
        status = job.end()
        (message,) = job.messages
    return status, message


def test_a_failing_member(folder):
    (folder / "own.py").write_text(FAILING)
    status, message = fail(folder, "-m", "pardas", *RUN, OWN_MODEL)
    assert status == 1 and "member 5 between times 2 and 3" in message
    assert read_header(folder / "out").cycles_done == 2


@pytest.mark.parametrize(
    ("fault", "words"), [("full disk", "cannot write out/checkpoint"), ("out of memory", "memory")]
)
def test_a_lack_of_room(folder, fault, words):
    status, message = fail(folder, INJECTED, fault, *RUN, "--set=model.size=200")
    assert status == 1 and words in message
    assert read_header(folder / "out").cycles_done == 2


def test_an_unwritable_folder(folder):
    folder.chmod(0o755)
    (folder / "out").mkdir(0o555)
    status, message = fail(folder, INJECTED, "unprivileged", *RUN)
    assert status == 2 and "cannot write out/results.h5: Permission denied" in message


def test_a_second_run_is_refused_and_the_launcher_passes_sigusr1_on(folder):
    (folder / "own.py").write_text(WAITING)
    with Job("-m", "pardas", *RUN, OWN_MODEL, ranks=2, cwd=folder) as first:
        assert first.wait_until(lambda: len(list(folder.glob("waiting-*"))) == 2), first.output
        second = pardas(*RUN, "--overwrite", cwd=folder)
        assert second.returncode == 2 and "another run is writing to out" in second.stderr
        first.launcher.send(signal.SIGUSR1)
        assert first.end() == 75, first.output
    assert read_header(folder / "out").cycles_done == 2
    assert read_results(folder / "out")["cycles_done"] == 2


@pytest.mark.mpi
def test_an_ensemble_that_cannot_fit_is_refused(workspace):
    assert "GiB" in workspace.error("ensemble.size=1000000000", "model.size=1000000")
    assert not workspace.output.exists()


ELSEWHERE = """\
import os, sys
from mpi4py import MPI
from pardas.cli import main
from pardas.experiment import launch

def then_leave(folder, team, require=launch.require_shared):
    require(folder, team)
    if MPI.COMM_WORLD.rank:
        os.chdir("other node")

launch.require_shared = then_leave
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.hpc
def test_a_folder_that_a_rank_loses_during_the_run(folder):
    (folder / "other node").mkdir()
    status, message = fail(folder, "-c", ELSEWHERE, *RUN, "--set=output.members_every=1")
    assert status == 1 and "cannot write out/results.h5: No such file" in message


UNLIKE = """\
from mpi4py import MPI

def step(state, t0, t1, rng):
    return state

def cycles(run, results):
    raise MemoryError if MPI.COMM_WORLD.rank else RunError("one rank's own")
    yield

from pardas import RunError
from pardas.experiment.running.runner import Run
Run._cycles = cycles
"""


def test_ranks_that_fail_in_different_ways(folder):
    (folder / "own.py").write_text(UNLIKE)
    with Job("-m", "pardas", *RUN, OWN_MODEL, ranks=2, cwd=folder) as job:
        job.wait_until(lambda: job.messages)
        assert job.end() == 1


@pytest.mark.hpc
def test_romio_and_a_colon_in_the_path(folder):
    job = pardas(*RUN, "-o", "at 12:00", ranks=2, cwd=folder, env={"OMPI_MCA_io": "^ompio"})
    assert job.returncode == 0, job.stderr
    assert read_header(folder / "at 12:00").cycles_done == 4
