"""Fixtures for the check files, whose names keep pytest from finding them unasked.

SLURM takes seconds to start, so a file's tests share their hosts, which are cleared after each.
Those of check_faults.py, which break them, each have their own.
"""

import functools
import itertools
import signal

import pytest
from cluster.hosts import two_hosts
from cluster.jobs import MpiexecJob, SlurmJob
from runs import read_results

_numbers = itertools.count()


@pytest.fixture(scope="session", autouse=True)
def unwinding():
    for number in (signal.SIGTERM, signal.SIGHUP):  # as on Ctrl-C, to remove the folder
        signal.signal(number, signal.default_int_handler)


@pytest.fixture(scope="module")
def hosts():
    with two_hosts() as running:
        yield running


@pytest.fixture(scope="module")
def slurm(hosts):
    with hosts.slurm() as running:
        yield running


@pytest.fixture
def folder(hosts):
    """An empty one that both hosts see."""
    (own := hosts.folder / f"my work {next(_numbers)}").mkdir()
    yield own
    hosts.clear()


@pytest.fixture(params=["openmpi", "mpich", "slurm"])
def start(request, hosts, folder):
    """`start(*arguments, ranks=(1, 1), env=None)` gives a `Job` of `pardas run` in `folder`.

    A test may choose with `parametrize("start", [...], indirect=True)`, also "slurm-mpich".
    """
    mpi = "mpich" if request.param.endswith("mpich") else "openmpi"
    if not request.param.startswith("slurm"):
        return functools.partial(MpiexecJob, hosts, mpi, cwd=folder)
    return functools.partial(SlurmJob, request.getfixturevalue("slurm"), mpi, cwd=folder)


@pytest.fixture(scope="module")
def known_results():
    return {}


@pytest.fixture
def on_one_host(start, hosts, folder, known_results):
    """The results of two ranks on the first host, under `start`'s MPI. Each is computed once."""

    def results(*arguments):
        _, mpi = start.args
        if (mpi, arguments) not in known_results:
            out = folder / f"one-host-{next(_numbers)}"
            job = MpiexecJob(hosts, mpi, *arguments, "-o", out, cwd=folder, ranks=(2, 0))
            assert job.end() == 0
            known_results[mpi, arguments] = folder, read_results(out)
        origin, known = known_results[mpi, arguments]
        return known | {"experiment": known["experiment"].replace(str(origin), str(folder))}

    return results
