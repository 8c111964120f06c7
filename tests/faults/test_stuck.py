"""Models that hang, take long or communicate. `Job.end` fails if a process outlives its job."""

import platform
import signal

import pytest
from faults.comparing import assert_same_results
from faults.jobs import Job
from runs import DATA, WALK, read_results

from launch import pardas
from pardas.io.results.checkpoint import read_header

RUN = ["run", "walk.toml", "-o", "out", "--set=model.name=own.py:step"]
# The trouble comes in the third cycle.
MODEL = """\
import ctypes, os, pathlib, time
from mpi4py import MPI
from pardas.models.starting.process import run_process

rank, allreduce = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.allreduce

def spin():
    while True:
        pass

def hold_the_lock(seconds=600):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        ctypes.PyDLL(None).system(b"sleep %d" % seconds)

def program():
    run_process(["sleep", "600"], pathlib.Path.cwd(), None)

def collective():
    MPI.Comm.Barrier.__wrapped__(MPI.COMM_WORLD) if rank else None  # as compiled code would

def step(state, t0, t1, rng):
    if t1 == 3:
        pathlib.Path(f"stuck-{{rank}}").touch()
        {}
    return state + rng.normal()
"""
# Shorter waits, for the tests' sake.
HASTY = """\
import sys
from pardas.cli import main
from pardas.parallel import supervision, watchdog

watchdog.SILENT_SECONDS, supervision._REPORT_SECONDS = {}
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "walk.toml").write_text(WALK)
    (tmp_path / "data.csv").write_text(DATA)
    return tmp_path


def start(folder, trouble, *options, ranks, silent=30, report=8):
    (folder / "own.py").write_text(MODEL.format(trouble))
    return Job("-c", HASTY.format((silent, report)), *RUN, *options, ranks=ranks, cwd=folder)


def signal_when_stuck(job, folder, number):
    assert job.wait_until(lambda: len(list(folder.glob("stuck-*"))) == len(job.ranks)), job.output
    for rank in job.ranks:
        rank.send(number)


@pytest.mark.parametrize(
    ("trouble", "ranks"),
    [
        ("spin()", 1),
        ("program()", 2),
        pytest.param("hold_the_lock()", 1, marks=pytest.mark.long),
        pytest.param("collective()", 2, marks=pytest.mark.long),
    ],
)
def test_sigterm_ends_a_stuck_run_which_can_be_resumed(folder, trouble, ranks):
    # A call that cannot be interrupted leaves only the last regular checkpoint.
    every = 100 if trouble in ("spin()", "program()") else 2
    options = [f"--set=output.checkpoint_every={every}", "--set=output.stop_grace=0.5"]
    with start(folder, trouble, *options, ranks=ranks) as job:
        signal_when_stuck(job, folder, signal.SIGTERM)
        assert job.end() == 75, job.output
        (message,) = job.messages
    assert "stopped by a signal" in message
    assert read_header(folder / "out").cycles_done == 2
    (folder / "own.py").write_text(MODEL.format("pass"))
    for more in (["--resume"], ["-o", "whole"]):
        assert pardas(*RUN, *more, cwd=folder).returncode == 0
    assert_same_results(folder / "out", read_results(folder / "whole"), atol=1e-12)


def test_sigusr1_waits_for_a_cycle_that_outlasts_the_grace(folder):
    with start(folder, "time.sleep(0.3)", "--set=output.stop_grace=0.01", ranks=1) as job:
        signal_when_stuck(job, folder, signal.SIGUSR1)
        assert job.end() == 75, job.output
    assert read_header(folder / "out").cycles_done == 3


@pytest.mark.parametrize("quiet", [False, True])
def test_a_long_call_gives_a_sign_of_life(folder, quiet):
    trouble = "os.path.exists('once') or rank == 0 or (open('once', 'w'), hold_the_lock(2))"
    with start(folder, trouble, *["--quiet"] * quiet, ranks=2, silent=0.8) as job:
        assert job.end() == 0, job.output
        words = f"advancing member 4 from time 2 to 3, on rank 1 ({platform.node()})"
        assert any(words in line for line in job.messages) != quiet, job.output


@pytest.mark.parametrize(
    ("slow", "every"),
    [
        ("program()", 100),
        pytest.param("spin()", 100, marks=pytest.mark.long),
        pytest.param("hold_the_lock()", 1, marks=pytest.mark.long),
        pytest.param("hold_the_lock(6)", 100, marks=pytest.mark.long),
    ],
)
def test_a_failure_does_not_wait_for_slow_members(folder, slow, every):
    trouble, option = f"1 / 0 if rank else {slow}", f"--set=output.checkpoint_every={every}"
    with start(folder, trouble, option, ranks=3, report=3 if "lock" in slow else 8) as job:
        job.wait_until(lambda: job.messages)
        assert job.end() == 1, job.output
        (message,) = job.messages
    assert "between times 2 and 3: ZeroDivisionError" in message
    assert read_header(folder / "out").cycles_done == 2


def test_a_run_names_a_collective_in_the_model(folder):
    with start(folder, "allreduce(state)", ranks=2) as job:
        job.wait_until(lambda: job.messages)
        assert job.end() == 1
        (message,) = job.messages
    assert "called MPI's allreduce on COMM_WORLD" in message
