"""A few of the kills that drivers/reliability/kills.py makes many of."""

import numpy as np
import pytest
from faults.killing import RestartTarget, Target


@pytest.mark.portable
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.long
def test_a_killed_run_resumes_to_the_same_bits(tmp_path):
    settings = ["twin.cycles=24", "filter.inflation=adaptive", "output.members_every=3"]
    target, rng = Target("lorenz96", settings, 2, tmp_path), np.random.default_rng(0)
    target.kill("first rank", "checkpoint", rng)
    target.kill("launcher", "results", rng)
    target.finish()


@pytest.mark.portable
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.long
def test_restart_files_survive_kills_and_other_ranks(tmp_path):
    target, rng = RestartTarget(12, (1, 2, 3), tmp_path), np.random.default_rng(0)
    target.kill("last rank", "checkpoint", rng)
    target.kill("all ranks", "no write", rng)
    target.finish()
