"""A failed member, while others are still in the model."""

import time

import numpy as np
import pytest

import pardas


def forecast(step):
    prior = pardas.Ensemble.from_array(np.arange(3.0)[:, None])
    (cycle,) = pardas.assimilate(step, prior, [(1.0, None)], pardas.ETKF())
    return cycle.forecast_mean[0]


@pytest.mark.mpi
def test_the_lowest_member_is_named_though_a_higher_one_fails_sooner():
    def step(state, t0, t1, rng):
        time.sleep(0.3 * (state[0] == 0))
        raise ValueError

    with pytest.raises(pardas.RunError, match="for member 0 "):
        forecast(step)


@pytest.mark.mpi
def test_an_interrupted_forecast_leaves_nothing_for_the_next():
    def step(state, t0, t1, rng):
        while state[0]:
            time.sleep(600)
        raise ValueError

    def slow(state, t0, t1, rng):
        time.sleep(0.8 * (state[0] == 2))  # long enough to find a notice that was left over
        return state

    with pytest.raises(pardas.RunError, match="for member 0 "):
        forecast(step)
    assert forecast(slow) == pytest.approx(1)
