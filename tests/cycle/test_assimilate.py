import numpy as np
import pytest

import pardas
from textbook import alone, kalman, lopsided, weighted_moments

pytestmark = pytest.mark.mpi

MEMBERS = np.random.default_rng(0).normal(size=(7, 2))
DATA = [(time, pardas.Observations([time / 2], [0], 0.5)) for time in (0.0, 0.3, 1.7, 2.0)]


def decay(state, t0, t1, rng):
    return state * np.exp(t0 - t1)


@pytest.mark.portable
def test_a_linear_model_follows_the_kalman_filter():
    prior = lopsided(MEMBERS)
    cycles = list(pardas.assimilate(decay, prior, DATA, pardas.ETKF()))
    (mean, covariance), now = weighted_moments(MEMBERS), 0.0
    for cycle, (time, data) in zip(cycles, DATA, strict=True):
        mean, covariance = mean * np.exp(now - time), covariance * np.exp(2 * (now - time))
        np.testing.assert_allclose(cycle.forecast_mean, mean, atol=1e-12)
        np.testing.assert_allclose(cycle.forecast_spread**2, covariance.diagonal(), atol=1e-12)
        mean, covariance, _, log_likelihood = kalman(
            mean, covariance, data.values, np.eye(1, 2), np.array([[0.25]])
        )
        np.testing.assert_allclose(cycle.mean, mean, atol=1e-12)
        np.testing.assert_allclose(cycle.spread**2, covariance.diagonal(), atol=1e-12)
        assert cycle.log_likelihood == pytest.approx(log_likelihood)
        # Later cycles have left this one's members alone.
        np.testing.assert_array_equal(cycle.ensemble.mean(), cycle.mean)
        now = time
    np.testing.assert_array_equal(prior.to_array(), MEMBERS)


@pytest.mark.parametrize("kind", [pardas.EnKF, pardas.SIR, pardas.EnKFSIS])
@pytest.mark.parametrize(
    "model", [pardas.RandomWalk(size=2), lambda state, t0, t1, rng: state + rng.normal(size=2)]
)
def test_noise_and_resampling_do_not_depend_on_the_ranks(model, kind):
    spread, single = (
        list(pardas.assimilate(model, deal(MEMBERS), DATA, kind(), seed=3))[-1].ensemble
        for deal in (lopsided, alone)
    )
    np.testing.assert_allclose(spread.to_array(), single.to_array(), atol=1e-10)
    np.testing.assert_allclose(spread.weights, single.weights, atol=1e-10)


def test_a_function_that_fails_once_is_replaced_and_never_run_twice():
    seen = []

    def flaky(state, t0, t1, rng):
        seen.append(state[0])
        if state[0] == MEMBERS[4, 0] and seen.count(state[0]) == 1:
            raise OSError("busy")
        return state

    nothing = [(1.0, pardas.Observations([np.nan], [0], 1.0))]
    prior = lopsided(MEMBERS)
    with pytest.warns(pardas.FilterWarning, match="redrawn"):
        (cycle,) = pardas.assimilate(flaky, prior, nothing, pardas.SIS(), on_failure="replace")
    members, survivors = cycle.ensemble.to_array(), np.delete(MEMBERS, 4, axis=0)
    assert cycle.replaced == 1
    assert seen == list(prior.local[:, 0])
    np.testing.assert_array_equal(np.delete(members, 4, axis=0), survivors)
    assert (members[4] == survivors).all(axis=1).any()


def test_a_block_model_that_raises_is_traced_to_its_member():
    class Fussy(pardas.Model):
        def advance(self, block, t0, t1, rng):
            block += 1
            if (block[:, 0] == MEMBERS[5, 0] + 1).any():
                raise ValueError("too steep")
            return block

    with pytest.raises(pardas.RunError, match=r"member 5 between times 0 and 0\.3.*too steep"):
        list(pardas.assimilate(Fussy(), lopsided(MEMBERS), DATA[1:], pardas.SIS()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": pardas.Lorenz63}, "instance of pardas.Model"),
        ({"ensemble": MEMBERS}, "must be a pardas.Ensemble"),
        ({"filter": "etkf"}, "must be a filter"),
        ({"observations": DATA[0][1]}, "pairs"),
        ({"observations": [DATA[0][1]]}, "pairs"),
        ({"observations": [(1.0, [0.5])]}, "pairs"),
        ({"observations": DATA[::-1]}, "time of cycle 1"),
        ({"start_time": 1.0}, "time of cycle 0"),
        ({"on_failure": "replac"}, "did you mean 'replace'"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    usual = {"model": decay, "ensemble": lopsided(MEMBERS), "observations": DATA}
    with pytest.raises(pardas.InputError, match=message):
        list(pardas.assimilate(**{**usual, "filter": pardas.ETKF(), **change}))
