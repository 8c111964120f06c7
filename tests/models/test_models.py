import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pardas import DoubleWell, InputError, Lorenz63, Lorenz96, RandomWalk
from pardas.models.lorenz import Lorenz96Layers
from pardas.parallel.random import MemberRandom


def lorenz63(_, u):
    return [10 * (u[1] - u[0]), 28 * u[0] - u[1] - u[0] * u[2], u[0] * u[1] - 8 * u[2] / 3]


def lorenz96(_, u):
    return [(u[(i + 1) % 7] - u[i - 2]) * u[i - 1] - u[i] + 5 for i in range(7)]


def layered(_, u):
    u = u.reshape(2, 3, 7)
    rates = np.array([[lorenz96(_, ring) for ring in layer] for layer in u])
    for one, other in itertools.product(np.ndindex(2, 3), repeat=2):
        if abs(np.subtract(one, other)).sum() == 1:
            rates[one] += 0.3 * (u[other] - u[one])
    return rates.ravel()


@pytest.mark.parametrize(
    ("model", "equation", "tolerance"),
    [
        (Lorenz63(dt=0.001), lorenz63, 1e-7),
        (Lorenz96(size=7, forcing=5, dt=0.004), lorenz96, 1e-7),
        (
            Lorenz96Layers(size=7, rings=3, layers=2, forcing=5, coupling=0.3, dt=0.004),
            layered,
            1e-7,
        ),
        (DoubleWell(dt=1e-4, noise_std=0), lambda _, u: 4 * u - 4 * u**3, 2e-4),
    ],
)
def test_models_follow_their_equations_to_a_time_between_steps(model, equation, tolerance):
    start = np.random.default_rng(0).normal(size=(3, model.space.size))
    expected = [
        solve_ivp(equation, (1, 1.31415), u, rtol=1e-12, atol=1e-12).y[:, -1] for u in start
    ]
    ended = model.advance(start, 1, 1.31415, MemberRandom(0, slice(0, 3)))
    np.testing.assert_allclose(ended, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("dt", [np.inf, 0.3])
@pytest.mark.parametrize("elapsed", [0.07, 2.5])
def test_noise_variance_grows_with_elapsed_time(dt, elapsed):
    block, rng = np.zeros((100_000, 1)), MemberRandom(0, slice(0, 100_000))
    ended = RandomWalk(noise_std=3, dt=dt).advance(block, 0, elapsed, rng)
    assert ended.var() == pytest.approx(9 * elapsed, rel=0.02)


def test_an_endless_forecast_is_refused():
    with pytest.raises(InputError, match="steps"):
        Lorenz63().advance(np.ones((1, 3)), 0, 1.7e9, MemberRandom(0, slice(0, 1)))
