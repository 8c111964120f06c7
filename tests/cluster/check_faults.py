"""Hosts that die, freeze or lose their link. With `-s`, the tests print how long each step took."""

import re
import signal
import time

import pytest
from cluster.hosts import two_hosts
from faults.comparing import assert_same_results
from slurm.cluster import wait_until

STALL = 4
# What the manual states for pardas, and an allowance for the launcher and a busy machine.
STATED_SECONDS, ALLOWANCE = 1.5 * STALL + 2, 20

EXPERIMENT = f"""\
seed = 1
model.name = "model.py:step"
ensemble = {{ size = 5, mean = [1.0, 2.0], std = 1.0 }}
twin = {{ cycles = 5, interval = 1.0 }}
observations.error_std = 0.5
filter.name = "enkf"
output = {{ checkpoint_every = 1, stall_after = {STALL} }}
"""
# In the third cycle, a rank waits for as long as its file is there.
MODEL = """\
import os, time
from pathlib import Path
from mpi4py import MPI

rank = MPI.COMM_WORLD.rank

def step(state, t0, t1, rng):
    if t1 == 3 and os.path.exists(f"hold-{rank}"):
        Path(f"held-{rank}").touch()
        while os.path.exists(f"hold-{rank}"):
            time.sleep(0.02)
    if rank == 1 and "BREAK" in os.environ:
        raise ValueError("it broke")
    return rng.normal(0.9 * state, 0.3)
"""
RUN = ("twin.toml", "-o", "out", "--resume")
only_mpich = pytest.mark.parametrize("start", ["mpich"], indirect=True)


@pytest.fixture
def hosts():
    with two_hosts() as running:
        yield running


@pytest.fixture
def slurm(hosts):
    with hosts.slurm() as running:
        yield running


@pytest.fixture
def folder(hosts):
    (hosts.folder / "my work").mkdir()
    return hosts.folder / "my work"


@pytest.fixture(autouse=True)
def experiment(folder):
    (folder / "twin.toml").write_text(EXPERIMENT)
    (folder / "model.py").write_text(MODEL)


def held(start, folder, ranks=(0, 1)):
    for rank in ranks:
        (folder / f"hold-{rank}").touch()
    job = start(*RUN)
    job.wait_until(lambda: len(list(folder.glob("held-*"))) == len(ranks), "the third cycle")
    return job


def release(folder):
    for path in folder.glob("hold-*"):
        path.unlink()


def of_pardas(*hosts):
    """Ranks and watchdogs. A launcher may go on waiting for a host that it cannot reach."""
    commands = (words for host in hosts for words in host.processes().values())
    return [words for words in commands if "python" in words.split()[0]]


def in_time(what, condition, since):
    wait_until(condition, what)
    seconds = time.monotonic() - since
    print(f"{what}: {seconds:.1f} s")
    assert seconds < STATED_SECONDS + ALLOWANCE


def assert_resumes(start, folder, on_one_host):
    since, job = time.monotonic(), start(*RUN)
    assert job.end() == 0
    print(f"the resumed run: {time.monotonic() - since:.1f} s")
    assert "Resuming after cycle 2\n" in job.log
    assert {path.name for path in (folder / "out").iterdir()} == {"results.h5", "checkpoint.h5"}
    assert_same_results(folder / "out", on_one_host("twin.toml"))


def test_a_killed_node_ends_the_job(start, folder, hosts, on_one_host, request):
    job = held(start, folder)
    hosts.second.kill()
    since = time.monotonic()
    release(folder)
    in_time("no process left", lambda: not of_pardas(*hosts), since)
    if "slurm" in request.node.name:
        request.getfixturevalue("slurm").boot(hosts.second)
    assert job.end() != 0
    assert_resumes(start, folder, on_one_host)


def test_a_cut_link_ends_the_job(start, folder, hosts, on_one_host):
    job = held(start, folder)
    hosts.cut()
    since = time.monotonic()
    release(folder)
    ranks = f"rank 0 on {hosts.first.name} and rank 1 on {hosts.second.name} all wait"
    in_time("the message", lambda: ranks in job.log, since)
    in_time("no process left", lambda: not of_pardas(*hosts), since)
    hosts.mend()
    assert job.end() != 0
    assert_resumes(start, folder, on_one_host)


@only_mpich
@pytest.mark.long
def test_a_frozen_node_is_named_and_ends_when_it_wakes(start, folder, hosts, on_one_host):
    job = held(start, folder)
    hosts.second.send(signal.SIGSTOP)
    since = time.monotonic()
    release(folder)
    in_time("the message", lambda: f"waits for rank 1 on {hosts.second.name}, " in job.log, since)
    in_time("no process left", lambda: not of_pardas(hosts.first), since)
    assert_resumes(start, folder, on_one_host)
    hosts.second.send(signal.SIGCONT)
    in_time("the frozen ones", lambda: not of_pardas(*hosts), time.monotonic())


@only_mpich
@pytest.mark.long
def test_ranks_end_when_the_first_host_goes_silent(start, folder, hosts, on_one_host):
    held(start, folder)
    hosts.cut()
    hosts.first.kill()
    in_time("no process left", lambda: not of_pardas(*hosts), time.monotonic())
    hosts.mend()
    release(folder)
    assert_resumes(start, folder, on_one_host)


@only_mpich
def test_a_long_call_is_reported_and_its_run_keeps_the_folder(start, folder, hosts):
    job = held(start, folder, ranks=[1])
    (folder / "out/.lock").unlink()  # as where locks do not reach the other host
    second = start(*RUN, ranks=(0, 1))
    assert second.end() == 2
    assert re.search(rf"process \d+ on {hosts.first.name}, last progress \(cycle 2\)", second.log)
    words = f"it waits for rank 1 on {hosts.second.name} (in the model, with "
    job.wait_until(lambda: job.log.count(words) >= 2, "two reports")
    release(folder)
    assert job.end() == 0


@only_mpich
@pytest.mark.long
def test_a_long_program_ends_nothing_until_the_link_is_cut(start, folder, hosts):
    script = 'touch "$1/held"; while [ -e "$1/hold-0" ]; do sleep 0.1; done; cp "$2" "$3"'
    (folder / "slow.sh").write_text(f'[ "$4" = 1 ] || exec cp "$2" "$3"\n{script}\n')
    (folder / "hold-0").touch()
    command = '["sh", "slow.sh", "{folder}", "{input}", "{output}", "{member}"]'
    job = start(*RUN, f"--set=model={{command={command}}}")
    job.wait_until(lambda: "(in the model, with member 1 " in job.log, "a report")
    hosts.cut()
    since = time.monotonic()
    release(folder)
    in_time("no process left", lambda: not of_pardas(*hosts), since)
    assert "all wait for each other" in job.log


@only_mpich
def test_a_frozen_run_is_taken_over_and_does_no_harm_on_waking(start, folder, hosts):
    (folder / "hold-0").touch()
    frozen = start(*RUN, ranks=(0, 1))
    frozen.wait_until((folder / "held-0").exists, "the third cycle")
    hosts.second.send(signal.SIGSTOP)
    release(folder)
    successor = start(*RUN, "--set=twin.cycles=7", ranks=(1, 0))
    assert successor.end() == 0
    assert re.search(rf"Taking over .* on {hosts.second.name}", successor.log)
    before = {path: path.read_bytes() for path in (folder / "out").iterdir()}
    hosts.second.send(signal.SIGCONT)
    assert frozen.end() == 1
    assert "out was taken over by another run" in frozen.log
    assert {path: path.read_bytes() for path in (folder / "out").iterdir()} == before


@only_mpich
def test_a_folder_that_the_second_host_cannot_see(start, hosts):
    job = start("twin.toml", "-o", "/tmp/local")
    assert job.end() == 2
    (line,) = re.findall("pardas: .*", job.log)
    assert f"on {hosts.second.name}, cannot see rank 0's /tmp/local;" in line


@only_mpich
def test_an_error_names_the_host_that_has_it(start, folder, hosts):
    job = start(*RUN, env={"BREAK": 1})
    assert job.end() == 1
    assert re.search(rf"error: .*it broke.* \[rank 1 on {hosts.second.name}\]\n", job.log)

    (folder / "model.py").unlink()
    (folder / "model.py").symlink_to("/tmp/model.py")
    (hosts.first.root / "tmp/model.py").write_text(MODEL)
    job = start(*RUN)
    assert job.end() == 2
    assert re.search(rf"error: .*model.py.* \[rank 1 on {hosts.second.name}\]\n", job.log)

    job = start("lorenz96", "--set=model.sise=3")
    assert job.end() == 2
    assert "sise" in job.log and "[rank" not in job.log
