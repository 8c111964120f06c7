"""The forecast that records predictions at the data's own times."""

from dataclasses import dataclass

import numpy as np
import pytest

import pardas
from pardas.cycle.forecast import Forecaster
from pardas.cycle.recording import record

pytestmark = pytest.mark.mpi


@dataclass
class Drift(pardas.Model):
    """Entry 0 grows at the rate in entry 1. The member with the rate 2 fails after time 2."""

    one_by_one: bool = False
    fails: bool = True

    def advance(self, block, t0, t1, rng):
        block[:, 0] += block[:, 1] * (t1 - t0)
        if self.fails and t1 > 2 and (block[:, 1] == 2).any():
            raise ValueError("too fast")
        return block


def recorded(model, weights=None, drops=False, on_failure="stop"):
    start = pardas.Ensemble(np.c_[np.zeros(5), np.arange(5.0)], weights)
    data = pardas.Observations(np.zeros(4), [0, 0, 0, 0], 1.0)
    data.tags = {"time": np.array([3.0, 0.0, 1.0, 3.0])}
    found = record(Forecaster(model, on_failure), start, data, 0.0, 4.0, 0, drops)
    assert not start.local[:, 0].any()
    failures = {
        key: text for own in start.team.collect(found.failures) for key, text in own.items()
    }
    return found.members, start.with_local(found.predicted).to_array(), failures


@pytest.mark.parametrize("one_by_one", [False, True])
@pytest.mark.parametrize("fails", [False, True])
@pytest.mark.filterwarnings("ignore:the model failed for some members")
def test_predictions_are_those_of_the_members_that_arrive(one_by_one, fails):
    members, predicted, _ = recorded(Drift(one_by_one, fails), on_failure="replace")
    ends, rates = members.to_array().T
    assert (2 in rates) != fails and members.diagnostics["replaced"] == fails
    assert np.array_equal(ends, 4 * rates)
    assert np.array_equal(predicted, np.outer(rates, [3, 0, 1, 3]))


def test_a_failure_names_its_member_and_times():
    with pytest.raises(pardas.RunError, match=r"member 2 between times 1 and 3: .*too fast"):
        recorded(Drift())


@pytest.mark.parametrize("one_by_one", [False, True])
def test_members_are_dropped_and_those_without_weight_are_not_run(one_by_one):
    members, predicted, failures = recorded(Drift(one_by_one), [1, 1, 1, 1, 0], drops=True)
    assert list(failures) == [2] and "too fast" in failures[2]
    assert np.array_equal(predicted[[0, 1, 3]], np.outer([0, 1, 3], [3, 0, 1, 3]))
    assert members.to_array()[4, 0] == 0 and np.isfinite(predicted).all()
