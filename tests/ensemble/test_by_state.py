import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pardas
from pardas.ensemble.by_state import own_mean, own_moments
from pardas.ensemble.quantiles import quantiles
from pardas.filters.kalman.inflation import own_spread, relax, scale_anomalies
from pardas.parallel import partition, shares
from pardas.parallel.shares import Shares
from pardas.parallel.team import Team

pytestmark = pytest.mark.mpi


def uneven(whole, weights, rng):
    team = Team.of()
    ends = [0, *np.sort(rng.integers(0, len(whole) + 1, team.size - 1)), len(whole)]
    block = whole[ends[team.rank] : ends[team.rank + 1]].copy()
    return pardas.Ensemble.from_local(block, weights)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.integers(2, 12), st.sampled_from([1, 2, 7, 3500]), st.integers(0, 999))
def test_shares_of_statistics_and_inflation_equal_the_dense_formulas(size, width, seed):
    rng = np.random.default_rng(seed)
    whole, weights = rng.normal(1e3, 1, (size, width)), rng.random(size)
    weights[2:] *= rng.random(size - 2) < 0.6
    weights /= weights.sum()
    whole[:, -1] = 0.1
    mean = weights @ whole
    spread = np.sqrt(weights @ (whole - mean) ** 2 / (1 - weights @ weights))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shares, "MOST_UNSHARED", 0)
        patch.setattr(partition, "CHUNK", 64)
        members = uneven(whole, weights, rng)
        own = Shares(width, members.team)
        found = own_moments(members, own)
        assert_allclose(found, [mean[own.entries], spread[own.entries]], 0, 1e-10)
        assert_allclose(own_mean(members, own), mean[own.entries], 0, 1e-10)
        if own.count and own.entries.stop == width:
            assert (found[0][-1], found[1][-1]) == (0.1, 0)
        levels = np.array([0.1, 0.5])
        expected = np.quantile(whole, levels, axis=0, weights=weights, method="inverted_cdf")
        assert_array_equal(quantiles(members, levels, own), expected[:, own.entries])
        assert_array_equal(own.from_root(whole[0]), whole[0, own.entries])

        before, factors = own_spread(members), rng.uniform(0.2, 2, width)
        scale_anomalies(members, factors)
        assert_allclose(members.to_array(), mean + factors * (whole - mean), 0, 1e-9)
        relax(members, before, 0.25)
        relaxed = mean + (0.75 * factors + 0.25) * (whole - mean)
        assert_allclose(members.to_array(), relaxed, 0, 1e-9)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("held", [1, 2, 9])
def test_a_rank_sends_at_most_two_rows_and_gets_only_its_share(held):
    team, width = Team.of(), 60_000
    members = pardas.Ensemble.from_local(np.ones((held * (team.rank == 0), width)))
    before = team.traffic.bytes
    own_moments(members, Shares(width, team))
    ranges = team.size - 1 if team.rank == 0 else 1
    assert team.traffic.bytes - before == 8 * min(held, 2) * ranges * width // team.size


def test_a_large_cycle_can_be_read_on_one_rank_after_the_loop():
    whole = np.random.default_rng(0).normal(size=(4, shares.MOST_UNSHARED + 5))
    start = pardas.Ensemble(whole)
    cycles = list(pardas.assimilate(lambda x, *_: x + 1, start, [(1, None)], pardas.ETKF()))
    if start.team.rank == start.team.size - 1:
        assert_allclose(cycles[0].mean, whole.mean(axis=0) + 1, 0, 1e-12)
