"""examples/mpi-model under each launcher, with members on one host and across both."""

import itertools
import os
import shutil
import signal
import subprocess
from collections import defaultdict

import pytest
from cluster.hosts import ROOT
from cluster.jobs import PYTHONS, MpiexecJob, SlurmJob
from faults.comparing import assert_same_results
from runs import read_results
from slurm.cluster import own_environment, wait_until

COMPILERS = {"openmpi": "mpicc.openmpi", "mpich": PYTHONS["mpich"].with_name("mpicc")}
ARGUMENTS = '"{input}", "{output}", "{t0}", "{t1}", "{folder}/cores.log"'
# It stays until it is killed, once its ranks have shown that they are there.
STAY = """#!/bin/sh\ntrap '' TERM\ntouch "$1/up-$$-$(uname -n)"\nexec sleep 987\n"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The example with a program for each MPI, and the results of one rank."""
    folder = shutil.copytree(ROOT / "examples/mpi-model", tmp_path_factory.mktemp("ring") / "built")
    for mpi, compiler in COMPILERS.items():
        subprocess.run([compiler, "-o", mpi, "ring.c", "-lnetcdf", "-lm"], cwd=folder, check=True)
    members = [f"member{number}.nc" for number in range(4)]
    environment = own_environment(folder) | {"PYTHONPATH": str(ROOT)}
    serial = [PYTHONS["mpich"], "-m", "pardas.run", *ring("mpich", ranks=1), "-o", "serial"]
    for command in (["./mpich", "start", *members], serial):
        subprocess.run(command, cwd=folder, env=environment, check=True, timeout=200)
    (folder / "cores.log").unlink()
    (folder / "stay").write_text(STAY)
    (folder / "stay").chmod(0o755)
    return folder


@pytest.fixture(autouse=True)
def example(built, folder):
    shutil.copytree(built, folder, dirs_exist_ok=True)


def ring(mpi, *before, ranks=2):
    command = "".join(f'"{word}", ' for word in (*before, f"./{mpi}")) + ARGUMENTS
    keys = [f"model.command=[{command}]", f"model.ranks_per_member={ranks}", "twin.cycles=2"]
    return ["ring.toml", *(f"--set={key}" for key in keys)]


def hydra(hosts):
    """The options of the job's own mpiexec do not reach a member's."""
    return {"HYDRA_LAUNCHER": "ssh", "HYDRA_LAUNCHER_EXEC": hosts.remote_shell}


def logged(folder):
    """For each run of the program, its ranks' (host, cores, beginning, end), in order."""
    runs = defaultdict(dict)
    for line in (folder / "cores.log").read_text().splitlines():
        name, rank, ranks, host, cores, began, ended = line.split("\t")
        assert ranks == "2" and int(rank) not in runs[name]
        runs[name][int(rank)] = host, set(map(int, cores.split(","))), float(began), float(ended)
    assert len(runs) == 2 * 4  # cycles, of three members and the truth
    return [[run[0], run[1]] for run in runs.values()]


def assert_cycled(job, folder, hosts):
    assert job.end() == 0
    assert_same_results(folder / "results/ring", read_results(folder / "serial"), atol=1e-12)
    given = {host.name: set(host.cores) for host in hosts}
    runs = logged(folder)
    assert all(cores <= given[host] for run in runs for host, cores, *_ in run)
    assert not list(folder.glob("pardas-member-*"))
    return runs


def assert_apart(runs):
    """Some members ran at once, and none of those shared a core."""
    pairs = [
        (one, other)
        for first, second in itertools.combinations(runs, 2)
        for one, other in itertools.product(first, second)
        if one[2] < other[3] and other[2] < one[3]
    ]
    assert pairs and not any(one[1] & other[1] for one, other in pairs)


@pytest.mark.parametrize(
    ("start", "mpi"),
    [("openmpi", "mpich"), ("mpich", "openmpi"), ("slurm", "openmpi"), ("slurm-mpich", "mpich")],
    indirect=["start"],
)
def test_a_member_on_each_host(start, folder, hosts, mpi):
    runs = assert_cycled(start(*ring(mpi), ranks=(2, 2)), folder, hosts)
    assert all(first[0] == second[0] for first, second in runs)
    assert_apart(runs)


@pytest.mark.parametrize("mpi", COMPILERS)
def test_two_members_divide_the_cores_of_one_host(folder, hosts, mpi, monkeypatch):
    monkeypatch.setattr(hosts.first, "cores", sorted({*hosts.first.cores, *hosts.second.cores}))
    job = MpiexecJob(hosts, mpi, *ring(mpi), cwd=folder, ranks=(4, 0))
    assert_apart(assert_cycled(job, folder, hosts))


@pytest.mark.parametrize(
    ("start", "mpi"),
    [("openmpi", "openmpi"), ("mpich", "mpich"), ("slurm", "openmpi"), ("slurm", "mpich")],
    indirect=["start"],
)
def test_a_member_across_both_hosts(start, folder, hosts, mpi):
    runs = assert_cycled(start(*ring(mpi), env=hydra(hosts)), folder, hosts)
    assert {(first[0], second[0]) for first, second in runs} == {tuple(at.name for at in hosts)}


@pytest.mark.parametrize(
    ("start", "mpi"),
    [("openmpi", "openmpi"), ("mpich", "mpich"), ("slurm", "mpich")],
    indirect=["start"],
)
@pytest.mark.long
def test_a_work_folder_that_one_host_cannot_see_is_refused(start, hosts, mpi):
    job = start(*ring(mpi), "--set=model.work_folder=/tmp", env=hydra(hosts))
    assert job.end() == 2
    assert f"model.work_folder: a member spans hosts, but {hosts.second.name} cannot see" in job.log


@pytest.mark.parametrize(
    ("launcher", "mpi"), [("mpiexec.openmpi", "openmpi"), ("srun", "openmpi"), ("srun", "mpich")]
)
@pytest.mark.long
def test_the_users_own_launcher_under_slurm(slurm, folder, hosts, launcher, mpi):
    job = SlurmJob(slurm, "openmpi", *ring(mpi, launcher, "-n", 2, ranks=1), cwd=folder)
    runs = assert_cycled(job, folder, hosts)
    assert all(first[0] == second[0] for first, second in runs)
    assert_apart(runs)


@pytest.mark.long
def test_a_script_may_call_mpiexec_under_slurm_but_not_srun(slurm, folder, hosts):
    (folder / "own.sh").write_text('mpiexec.openmpi -n 2 "$@"\n')
    arguments = ring("openmpi", "sh", "own.sh", ranks=1)
    assert_apart(assert_cycled(SlurmJob(slurm, "openmpi", *arguments, cwd=folder), folder, hosts))
    (folder / "own.sh").write_text('srun -n 2 "$@"\n')
    job = SlurmJob(slurm, "openmpi", *arguments, "--overwrite", cwd=folder)
    assert job.end() == 2
    assert "Remove srun and its options" in job.log


@pytest.mark.parametrize(("mpi", "other"), [("openmpi", "mpich"), ("mpich", "openmpi")])
@pytest.mark.long
def test_a_script_that_hides_the_other_mpi_is_refused(folder, hosts, mpi, other):
    launcher = PYTHONS[mpi].with_name("mpiexec") if mpi == "mpich" else "mpiexec.openmpi"
    scripts = {
        f'exec "{folder}/{other}" "$@"': "model.launcher: the program loads",
        f'{launcher} -n 2 "{folder}/{other}" "$@"': "model.command: it starts the mpiexec of",
    }
    for script, words in scripts.items():
        (folder / "own.sh").write_text(script)
        command = f'--set=model.command=["sh", "own.sh", {ARGUMENTS}]'
        job = MpiexecJob(hosts, mpi, "ring.toml", command, "--overwrite", cwd=folder, ranks=(2, 0))
        assert job.end() == 2
        assert words in job.log


def submit(slurm, folder, mpi, launcher, *arguments, then=""):
    """A job script of the user's own."""
    script = folder / "own.sbatch"
    script.write_text(f'#!/bin/bash\n{launcher} "$PARDAS_PYTHON" -m pardas.run "$@"\n{then}\n')
    name = os.path.relpath(script.with_suffix(""), ROOT / "slurm")
    return SlurmJob(slurm, mpi, *arguments, cwd=folder, script=name)


@pytest.mark.parametrize("mpi", COMPILERS)
@pytest.mark.long
def test_mpiexec_inside_an_allocation(slurm, folder, hosts, mpi):
    launcher = PYTHONS[mpi].with_name("mpiexec") if mpi == "mpich" else "mpiexec.openmpi"
    job = submit(slurm, folder, mpi, f"{launcher} -n 2", *ring(mpi))
    assert all(first[0] != second[0] for first, second in assert_cycled(job, folder, hosts))


@pytest.mark.long
def test_the_programs_first_rank_is_on_the_host_of_its_crews(slurm, folder, hosts):
    order = [hosts.second.name, hosts.first.name]
    srun = f"srun --mpi=pmix --distribution=arbitrary --nodelist={','.join(order)}"
    runs = assert_cycled(submit(slurm, folder, "openmpi", srun, *ring("openmpi")), folder, hosts)
    assert all([rank[0] for rank in run] == order for run in runs)


@pytest.mark.parametrize(
    ("mpi", "ranks"), [("openmpi", (2, 0)), ("mpich", (2, 0)), ("openmpi", (1, 1))]
)
@pytest.mark.long
def test_slurms_warning_lets_the_members_finish(slurm, folder, mpi, ranks):
    (folder / "slow.sh").write_text(f'touch "{folder}/up-$$"\nsleep 1\nexec "$@"\n')
    job = SlurmJob(slurm, "openmpi", *ring(mpi, "sh", "slow.sh"), cwd=folder, ranks=ranks)
    job.wait_until(lambda: len(list(folder.glob("up-*"))) >= 2, "a member to start")
    slurm.command("scancel", "--signal=USR1", job.id)
    assert job.end() == 75


def staying(hosts):
    return [words for host in hosts for words in host.processes().values() if "sleep 987" in words]


@pytest.mark.parametrize("start", ["openmpi", "mpich", "slurm"], indirect=True)
@pytest.mark.long
def test_a_timeout_leaves_nothing_on_either_host(start, folder, hosts):
    keys = ['--set=model.command=["./stay", "{folder}"]', "--set=model.timeout=5"]
    job = start("ring.toml", *keys, env=hydra(hosts))
    assert job.end() == 1
    assert "timeout = 5 s" in job.log and f"on {hosts.first.name}" in job.log
    assert len(list(folder.glob("up-*"))) == 2
    wait_until(lambda: not staying(hosts), "the program's ranks to end")


@pytest.mark.long
def test_a_killed_rank_leaves_no_step_in_a_job_that_goes_on(slurm, folder, hosts):
    command = '--set=model.command=["./stay", "{folder}"]'
    srun = "srun --mpi=pmix --wait=5"
    job = submit(slurm, folder, "openmpi", srun, "ring.toml", command, then="sleep 600")
    job.wait_until(lambda: len(list(folder.glob("up-*"))) == 2, "both ranks to start")
    assert len(staying(hosts)) == 2
    # As when SLURM kills a step: the rank, and all that it has started, at one moment.
    doomed = [
        pid
        for pid, words in hosts.first.processes().items()
        if ("-m pardas.run" in words and "--wait" not in words)
        or "--overlap" in words
        or "read _" in words
    ]
    for number in (signal.SIGSTOP, signal.SIGKILL):
        for pid in doomed:
            os.kill(pid, number)

    def steps():
        return slurm.command("squeue", "--steps", "--noheader", "--format=%i").split()

    job.wait_until(lambda: steps() == [f"{job.id}.batch"] and not staying(hosts), "steps to end")
    assert job.status() is None
