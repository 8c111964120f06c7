"""Models whose ranks part ways. Each case is a job of its own, which may have to abort."""

import pytest

from launch import launch

SCRIPT = """
import time

import numpy as np
import pardas
from pardas.parallel import joint

joint.STRANDED_SECONDS = 0.5
{model}
members = pardas.Ensemble(np.arange(40.0)[:, None])
try:
    list(pardas.assimilate(step, members, [(1, None)], pardas.ETKF(), ranks_per_member=2))
except Exception as error:
    print("caught:", error)
"""


def run(model, ranks):
    return launch("-c", SCRIPT.format(model=model), ranks=ranks, timeout=100)


def test_a_rank_that_raises_while_its_crew_waits_for_it_ends_the_job():
    model = """
def step(x, t0, t1, rng, comm):
    if x[0] == 3 and comm.rank == 1:
        raise ValueError("negative salinity")
    return x + comm.allreduce(1)
"""
    job = run(model, 2)
    assert job.returncode != 0
    (line,) = [line for line in job.stderr.splitlines() if "pardas: error" in line]
    for words in ("member 3 between times 0 and 1", "negative salinity", "rank 1 of its 2"):
        assert words in line
    assert "Traceback" not in job.stderr


@pytest.mark.long
def test_other_crews_give_up_between_their_members():
    model = """
def step(x, t0, t1, rng, comm):
    if x[0] == 0:
        raise ValueError("negative salinity")
    if x[0] == 39:
        print("the last member was run")
    time.sleep(1)
    return x + comm.allreduce(1)
"""
    job = run(model, 4)
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("caught: the model failed for member 0") == 4
    assert "the last member" not in job.stdout
