"""What only a job of its own shows: the launcher, exit statuses and the streams."""

import sys
from pathlib import Path

import numpy as np
import pytest
from runs import DATA, WALK, read_results

from launch import launch, mpiexec, pardas

# Writes past the limit fail as they do on a full disk. It is set once MPI has started.
FULL_DISK = """\
import resource

def fill():
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

def step(state, t0, t1, rng):
    if t1 == 4:
        fill()
    return state
"""


def run_own_model(folder, code, ranks):
    for name, text in {"walk.toml": WALK, "data.csv": DATA, "own.py": code}.items():
        (folder / name).write_text(text)
    arguments = ["walk.toml", "-o", ".", "--set", "model.name=own.py:step"]
    return pardas("run", *arguments, ranks=ranks, cwd=folder, timeout=60)


def messages(job):
    assert "Traceback" not in job.stderr, job.stderr
    return [line for line in job.stderr.splitlines() if line.startswith("pardas")]


@pytest.mark.long
def test_seven_members_agree_on_1_3_and_8_ranks(tmp_path):
    settings = ["ensemble.size=7", "twin.cycles=4", "model.noise_std=0.3", "filter.name=enkf-sis"]
    options = [word for setting in settings for word in ("--set", setting)]
    for ranks in (1, 3, 8):
        job = launch("-m", "pardas.run", "-o", ranks, *options, ranks=ranks, cwd=tmp_path)
        assert job.returncode == 0, job.stderr
        # A log gets plain lines, even from a launcher that gives its ranks terminals.
        assert job.stdout.count("cycle 4/4") == 1
        assert "\x1b" not in job.stdout
        found, expected = read_results(tmp_path / str(ranks)), read_results(tmp_path / "1")
        assert found["ranks"] == ranks
        for name in ("state_members", "weights", "state_mean", "state_truth", "log_likelihood"):
            np.testing.assert_allclose(found[name], expected[name], 0, 1e-9, equal_nan=False)


@pytest.mark.portable
def test_bad_input_on_three_ranks_gets_one_message(tmp_path):
    job = pardas("run", "--set", "filter.name=etfk", ranks=3, cwd=tmp_path)
    assert job.returncode == 2
    assert len(messages(job)) == 1


@pytest.mark.parametrize("ranks", [1, 3])
def test_writes_that_fail_end_every_rank_with_one_message(tmp_path, ranks):
    job = run_own_model(tmp_path, FULL_DISK, ranks)
    assert job.returncode == 1, job.stderr
    (message,) = messages(job)
    assert "cannot write results.h5" in message
    results = read_results(tmp_path)
    assert 1 <= results["cycles_done"] <= 3
    assert np.isfinite(results["state_mean"][: results["cycles_done"]]).all()


def test_a_disk_that_fills_while_the_file_is_laid_out_leaves_nothing(tmp_path):
    job = run_own_model(tmp_path, FULL_DISK + "fill()\n", ranks=1)
    assert job.returncode == 2, job.stderr
    (message,) = messages(job)
    assert "cannot write results.h5" in message
    assert not list(tmp_path.glob("results*"))


def test_a_killed_run_leaves_a_file_that_counts_its_cycles(tmp_path):
    code = "import os\ndef step(x, t0, t1, rng):\n    return os._exit(9) if t1 == 3 else x\n"
    assert run_own_model(tmp_path, code, ranks=1).returncode == 9
    results = read_results(tmp_path)
    assert 1 <= results["cycles_done"] == np.isfinite(results["state_mean"]).sum()


@pytest.mark.portable
def test_another_mpis_launcher_is_refused(tmp_path):
    own = Path(mpiexec()).parent == Path(sys.executable).parent
    size, rank = (
        ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK") if own else ("PMI_SIZE", "PMI_RANK")
    )
    job = pardas("run", cwd=tmp_path, env={size: 3, rank: 0})
    assert job.returncode == 2
    assert "the launcher does not belong" in messages(job)[0]
    assert not list(tmp_path.iterdir())


def test_without_an_mpi_library_run_says_how_to_get_one(tmp_path):
    # As mpi4py's wheel does when it finds no library.
    (tmp_path / "mpi4py.py").write_text("raise RuntimeError('cannot load MPI library')")
    job = pardas("run", cwd=tmp_path)
    assert job.returncode == 2
    assert "-m pip install mpich`" in messages(job)[0]
    assert pardas("list", cwd=tmp_path).returncode == 0
