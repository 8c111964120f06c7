"""Fixtures for the check files, whose names keep pytest from finding them unasked.

Every test has fresh hosts, so that none meets what another has left.
"""

import functools
import signal

import pytest
from cluster.hosts import two_hosts
from cluster.jobs import MpiexecJob, SlurmJob
from slurm.cluster import Cluster


@pytest.fixture
def hosts():
    for number in (signal.SIGTERM, signal.SIGHUP):  # unwind as on Ctrl-C, to remove the folder
        signal.signal(number, signal.default_int_handler)
    with two_hosts() as running:
        yield running


@pytest.fixture
def folder(hosts):
    """An empty one that both hosts see."""
    (hosts.folder / "my work").mkdir()
    return hosts.folder / "my work"


@pytest.fixture
def slurm(hosts):
    with Cluster(hosts.folder, list(hosts), hosts.environment).running() as running:
        yield running


@pytest.fixture(params=["openmpi", "mpich", "slurm"])
def start(request, hosts, folder):
    """`start(*arguments, ranks=(1, 1), env=None)` gives a `Job` of `pardas run` in `folder`.

    A test may choose with `parametrize("start", [...], indirect=True)`, also "slurm-mpich".
    """
    if not request.param.startswith("slurm"):
        return functools.partial(MpiexecJob, hosts, request.param, cwd=folder)
    mpi = request.param.partition("-")[2] or "openmpi"
    return functools.partial(SlurmJob, request.getfixturevalue("slurm"), mpi, cwd=folder)
