"""A subclass of pardas.Filter, from a file of its own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from runs import DATA, read_results

import pardas

pytestmark = pytest.mark.mpi

NUDGE = """\
import pardas

class Nudge(pardas.Filter):
    def __init__(self, share=0.5):
        self.share = share

    def update(self, prior, data, seed):
        return prior.with_local(prior.local + self.share * (data.values - prior.mean()))
"""
KEYS = ("filter.name=mine.py:Nudge", "filter.share=0.25")


@pytest.mark.parametrize("size", [2, 7])
def test_it_runs_from_a_file_and_resumes(workspace, size):
    workspace.write("mine.py", NUDGE)
    keys = (*KEYS, f"ensemble.size={size}")
    whole = workspace.run(*keys)
    levels = np.array([0.5, 0.25, 1.5, 1.0])[:, None]
    assert_allclose(whole["state_mean"], 0.75 * whole["state_forecast_mean"] + 0.25 * levels)
    assert "nan" not in workspace.out
    workspace.write("data.csv", DATA[: DATA.index("3,")])
    workspace.run(*keys)
    workspace.write("data.csv", DATA)
    assert workspace.command(*workspace.arguments(*keys), "--resume") == 0
    assert "Resuming after cycle 2" in workspace.out
    assert_array_equal(read_results(workspace.output)["state_members"], whole["state_members"])
    assert workspace.command("report", str(workspace.output)) == 0


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        ("(pardas.Filter)", "", 2, "must be a subclass of pardas.Filter"),
        ("def update", "def updat", 2, "must define update"),
        ("prior.with_local", "", 1, "returned ndarray, not an Ensemble"),
        ("self.share *", "float('nan') *", 1, "NaN or infinity for member 0"),
        ("self.share *", "self.shar *", 1, "(mine.py, line 8)"),
        ("prior.mean()))", "prior.mean()) * [1, 1])", 1, "returned rows of shape"),
    ],
)
def test_its_mistakes_get_one_message(workspace, old, new, status, message):
    workspace.write("mine.py", NUDGE.replace(old, new))
    assert message in workspace.error(*KEYS, status=status)


def test_it_may_build_on_one_of_ours_and_change_the_prior():
    class Wider(pardas.ETKF):
        def update(self, prior, data, seed):
            prior.local[...] *= 2
            return super().update(prior, data, seed)

    prior = pardas.Ensemble([[-1.0], [0.0], [1.0]])
    posterior = Wider().analyse(prior, pardas.Observations([5.0], error_std=1.0))
    assert_allclose(posterior.mean(), [4.0])
    assert_allclose(prior.spread(), [1.0])
