"""The scripts in slurm/ under a real SLURM. Run by `make test-slurm`: this file's name keeps
pytest from finding it unasked."""

import re
import shutil
import signal
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from slurm.cluster import ENDED, Cluster, wait_until

from launch import pardas

ROOT = Path(__file__).parents[2]
CYCLES = 200

EXPERIMENT = f"""\
seed = 1
model.name = "model.py:step"
ensemble = {{ size = 6, mean = [1.0, 2.0], std = 1.0 }}
twin = {{ cycles = {CYCLES}, interval = 1.0 }}
observations.error_std = 0.5
filter.name = "enkf"
"""
# TROUBLE starts in the third cycle of a run that was not resumed, and changes no number.
MODEL = """\
import os, signal, time
from pathlib import Path

trouble = None

def step(state, t0, t1, rng):
    global trouble
    if t0 == 0:
        trouble = os.environ.get("TROUBLE")
    if trouble and t0 >= 2:
        Path("under-way").touch()
        if trouble == "error":
            raise ValueError("the model broke")
        if trouble == "death" and os.environ["SLURM_PROCID"] == "1":
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep({"long": 4, "stuck": 600}.get(trouble, 0.3))
    return rng.normal(0.9 * state, 0.3)
"""
# As sitecustomize.py, it holds Python back before pardas is imported.
SLOW_START = """\
import os, pathlib, time

if "SLURM_RESTART_COUNT" not in os.environ:
    pathlib.Path("under-way").touch()
    time.sleep(600)
"""
# A shell that split or evaluated this would write somewhere else.
OUTPUT = "my results; $(echo x) *"
SHORT = ("--set", "twin.cycles=10")


class Job:
    """A script, submitted in a folder of its own that holds the experiment."""

    def __init__(self, cluster, script, options, arguments=(), **env):
        self.cluster, self.folder = cluster, new_folder(cluster)
        self.output = self.folder / OUTPUT
        self.id = cluster.command(
            *("sbatch", "--parsable", *options.split(), ROOT / "slurm" / script),
            *("-o", OUTPUT, "my experiment.toml", *arguments),
            cwd=self.folder,
            env=env,
        )

    @property
    def log(self):
        return "".join(path.read_text() for path in sorted(self.folder.glob("slurm-*.out")))

    def signal_when_under_way(self, *options):
        def is_under_way():
            assert self.cluster.record(self.id)["JobState"] not in ENDED, self.log
            return (self.folder / "under-way").exists()

        wait_until(is_under_way, f"job {self.id} to get under way")
        self.cluster.command("scancel", *options, self.id)

    def end(self, task=""):
        """The exit status, and how often the job was requeued."""
        try:
            record = self.cluster.wait(self.id + task)
        finally:
            print(self.log)
        status, killed_by = map(int, record["ExitCode"].split(":"))
        return 128 + killed_by if killed_by else status, int(record["Restarts"])


def new_folder(cluster):
    folder = Path(tempfile.mkdtemp(prefix="a job ", dir=cluster.folder))
    (folder / "slurm").symlink_to(ROOT / "slurm")
    (folder / "my experiment.toml").write_text(EXPERIMENT)
    (folder / "model.py").write_text(MODEL)
    return folder


def datasets(folder):
    """All but the timings."""
    with h5py.File(folder / "results.h5") as file:
        return {name: file[name][()] for name in file if not name.endswith("_seconds")}


def assert_equals_direct_run(cluster, output, *arguments, ranks):
    folder = new_folder(cluster)
    run = pardas("run", "my experiment.toml", "-o", "out", *arguments, ranks=ranks, cwd=folder)
    assert run.returncode == 0, run.stderr
    found, expected = datasets(output), datasets(folder / "out")
    assert found.keys() == expected.keys()
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], name, strict=True)


@pytest.fixture(scope="module")
def cluster():
    for number in (signal.SIGTERM, signal.SIGHUP):  # unwind as on Ctrl-C, to stop the daemons
        signal.signal(number, signal.default_int_handler)
    # Not pytest's folder: munged wants one that all can enter, and a socket's path must be short.
    with tempfile.TemporaryDirectory(prefix="pardas-slurm-", dir="/tmp") as folder:
        Path(folder).chmod(0o711)
        with Cluster(Path(folder)).running() as running:
            yield running


@pytest.fixture(scope="module", autouse=True)
def long_job(cluster):
    """Its warning comes in about a minute, so it starts first and the other tests run meanwhile."""
    return Job(cluster, "requeue.sbatch", "--ntasks=2 --time=6", TROUBLE="slow")


def test_one_node(cluster):
    job = Job(cluster, "one-node.sbatch", "--ntasks=2", SHORT)
    assert job.end() == (0, 0)
    assert_equals_direct_run(cluster, job.output, *SHORT, ranks=2)


def test_multi_node(cluster):
    job = Job(cluster, "multi-node.sbatch", "--nodes=1 --ntasks-per-node=3", SHORT)
    assert job.end() == (0, 0)
    assert_equals_direct_run(cluster, job.output, *SHORT, ranks=3)


def test_petsc_solves_and_ends_the_log_with_its_counts(cluster):
    job = Job(cluster, "petsc.sbatch", "--ntasks=2", SHORT)
    assert job.end() == (0, 0)
    assert re.search(r"solver +petsc\n.*KSPSolve", job.log, re.DOTALL)
    assert_equals_direct_run(cluster, job.output, *SHORT, "--set", "filter.solver=petsc", ranks=2)


def test_a_sweep_runs_each_seed(cluster):
    job = Job(cluster, "sweep.sbatch", "--array=4,7", SHORT)
    for seed in (4, 7):
        assert job.end(f"_{seed}") == (0, 0)
        output = job.output / f"seed-{seed}"
        assert_equals_direct_run(cluster, output, *SHORT, "--set", f"seed={seed}", ranks=1)


def test_a_copy_of_the_scripts_has_its_own_site_file(cluster, tmp_path):
    copy = shutil.copytree(ROOT / "slurm", tmp_path / "my scripts")
    (copy / "site.sh").write_text("PARDAS_PYTHON=/no/python\n")
    job = Job(cluster, "one-node.sbatch", "--ntasks=1", PARDAS_SLURM=copy)
    assert job.end() == (2, 0)
    assert "no Python at /no/python" in job.log


def test_a_failed_run_is_not_requeued(cluster):
    job = Job(cluster, "requeue.sbatch", "--ntasks=2", TROUBLE="error")
    assert job.end() == (1, 0)
    assert "the model broke" in job.log


def test_a_dead_rank_ends_the_job(cluster):
    job = Job(cluster, "requeue.sbatch", "--ntasks=2", TROUBLE="death")
    assert job.end() == (128 + signal.SIGKILL, 0)


def test_the_requeueing_script_refuses_overwrite(cluster):
    job = Job(cluster, "requeue.sbatch", "--ntasks=1", ["--overwrite"])
    assert job.end() == (2, 0)
    assert "--overwrite: not allowed with argument --resume" in job.log


def test_a_cancelled_job_checkpoints_and_is_not_requeued(cluster):
    job = Job(cluster, "requeue.sbatch", "--ntasks=2", TROUBLE="slow")
    job.signal_when_under_way()
    assert job.end()[1] == 0
    assert cluster.record(job.id)["JobState"] == "CANCELLED"
    assert (job.output / "checkpoint.h5").exists()


def test_a_warning_waits_for_a_cycle_that_outlasts_the_grace(cluster):
    arguments = (*SHORT, "--set", "output.stop_grace=1")
    job = Job(cluster, "requeue.sbatch", "--ntasks=2", arguments, TROUBLE="long")
    job.signal_when_under_way("--signal=USR1")
    assert job.end() == (0, 1)
    assert "Resuming after cycle 3\n" in job.log
    assert_equals_direct_run(cluster, job.output, *SHORT, ranks=2)


def test_sigterm_ends_a_stuck_job_with_its_finished_cycles(cluster):
    arguments = (*SHORT, "--set", "output.stop_grace=1")
    job = Job(cluster, "requeue.sbatch", "--ntasks=2", arguments, TROUBLE="stuck")
    job.signal_when_under_way("--signal=TERM")
    assert job.end() == (0, 1)
    assert "Resuming after cycle 2\n" in job.log
    assert_equals_direct_run(cluster, job.output, *SHORT, ranks=2)


def test_requeues_are_limited(cluster):
    job = Job(cluster, "requeue.sbatch", "--ntasks=2", TROUBLE="slow", PARDAS_MAX_REQUEUES=0)
    job.signal_when_under_way("--signal=USR1")
    assert job.end() == (75, 0)
    assert "PARDAS_MAX_REQUEUES=0 is reached" in job.log


def test_a_warning_while_python_starts_requeues(cluster, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SLOW_START)
    job = Job(cluster, "requeue.sbatch", "--ntasks=1", SHORT, PYTHONPATH=tmp_path)
    job.signal_when_under_way("--signal=USR1")
    assert job.end() == (0, 1)
    assert "Done: 10 cycles" in job.log


def test_a_job_warned_of_its_time_limit_requeues_and_ends_with_the_same_results(cluster, long_job):
    status, requeues = long_job.end()
    assert status == 0
    # On a busy machine, a later turn may last until its warning too.
    assert 1 <= requeues == long_job.log.count("Requeueing")
    stopped = re.search(rf"stopped by a signal after cycle (\d+) of {CYCLES}", long_job.log)
    assert f"Resuming after cycle {stopped[1]}\n" in long_job.log
    assert_equals_direct_run(cluster, long_job.output, ranks=2)
