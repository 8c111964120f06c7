"""A block's random numbers follow SciPy's distributions, however the members are sliced."""

import numpy as np
import pytest
from scipy import stats

from pardas.parallel.random import MemberRandom

CASES = {
    "normal": ((2, 3), stats.norm(2, 3)),
    "lognormal": ((1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "uniform": ((2, 5), stats.uniform(2, 3)),
    "exponential": ((2,), stats.expon(scale=2)),
    "gamma": ((0.5, 3), stats.gamma(0.5, scale=3)),
    "beta": ((2, 5), stats.beta(2, 5)),
    "poisson": ((3.5,), stats.poisson(3.5)),
    "binomial": ((20.7, 0.1), stats.binom(20, 0.1)),
    "negative_binomial": ((3, 0.4), stats.nbinom(3, 0.4)),
}


@pytest.mark.parametrize("name", CASES)
def test_a_members_draws_have_the_distribution_and_need_no_others(name):
    arguments, exact = CASES[name]
    whole = getattr(MemberRandom(1, slice(0, 2000)), name)(*arguments, size=(2000, 2))
    points = exact.ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose(
        [np.mean(whole <= at) for at in points], exact.cdf(points), atol=0.03
    )
    part = getattr(MemberRandom(1, slice(5, 8)), name)(
        np.full((3, 2), arguments[0]), *arguments[1:]
    )
    np.testing.assert_array_equal(part, whole[5:8])


def test_empty_compartments_give_nothing():
    rng = MemberRandom(0, slice(0, 3))
    draws = [rng.poisson(0), rng.binomial(0, 0.5), rng.binomial(9, 0), rng.gamma(0)]
    np.testing.assert_array_equal(draws, np.zeros((4, 3)))
    with pytest.raises(ValueError, match="counts the 3 members"):
        rng.poisson([1, 2])
