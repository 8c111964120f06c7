"""Twin experiments on small noisy models, beside a particle filter of 20,000 members."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import pardas
from common.one_step import bearing, gaussian
from common.study import ALONE
from pardas import Observations

PARTICLES, CYCLES = 20_000, 40
LORENZ = pardas.Lorenz63()


class Stepped(pardas.Model):
    def __init__(self, step):
        self.step = step

    def advance(self, block, t0, t1, rng):
        return self.step(block, t1, rng.normal(block.shape[1]))


@dataclass(frozen=True)
class Cycled:
    draw: Callable  # (rng, N) to the first (N, n) members
    step: Callable  # of members, the time to reach, and standard normal noise of their shape
    observe: Callable  # of the (1, n) truth and a generator, to Observations
    members: int = 100

    def twin(self, seed):
        rng = np.random.default_rng([seed, 1])
        state, truth, series = self.draw(rng, 1), [], []
        for time in range(1, CYCLES + 1):
            state = self.step(state, time, rng.normal(size=state.shape))
            truth.append(state[0])
            series.append((time, self.observe(state, rng)))
        return np.array(truth), series

    def moments(self, filter, seed, members=None):
        """The mean and the spread in each cycle."""
        block = self.draw(np.random.default_rng(seed), members or self.members)
        start, series = pardas.Ensemble.from_local(block, comm=ALONE), self.twin(seed)[1]
        cycles = pardas.assimilate(Stepped(self.step), start, series, filter, seed=seed)
        return np.swapaxes([(cycle.mean, cycle.spread) for cycle in cycles], 0, 1)

    def exact(self, seed):
        return self.moments(pardas.SIR(), seed, PARTICLES)[0]

    def squares(self, filter, seed, exact):
        """The mean squares of the error, the spread, and the distance from the exact mean."""
        mean, spread = self.moments(filter, seed)
        return [np.mean(each**2) for each in (mean - self.twin(seed)[0], spread, mean - exact)]


def noisy(operator, std, likelihood="gaussian"):
    def observe(truth, rng):
        clean = operator(truth)[0] if callable(operator) else truth[0, operator]
        if likelihood == "gaussian":
            return Observations(rng.normal(clean, std), operator, std)
        values = clean + std * rng.standard_t(4, len(clean)) / np.sqrt(2)
        return Observations(values, operator, std, likelihood=likelihood)

    return observe


def returns(truth, rng):
    """A return has the variance exp(x). The logarithm of its square is x plus a log-χ² error."""

    def log_density(values, predicted, std):
        logged = values - 1.27 - predicted
        return (logged - np.exp(logged) - np.log(2 * np.pi)) / 2

    value = truth[0] + np.log(rng.normal() ** 2) + 1.27
    return Observations(value, None, np.pi / np.sqrt(2), likelihood=log_density)


def counts(truth, rng):
    return Observations(rng.poisson(np.exp(truth[0])), np.exp, likelihood="poisson")


def walk(x, time, noise):
    return x + noise


def growth(x, time, noise):
    return x / 2 + 25 * x / (1 + x**2) + 8 * np.cos(1.2 * time) + np.sqrt(10) * noise


def wells(x, time, noise):
    for _ in range(5):
        x = x + 0.2 * np.clip(x * (1 - x**2), -5, 5)
    return x + 0.45 * noise


def ship(x, time, noise):
    velocity = x[:, 2:] + 0.02 * noise[:, 2:]
    return np.c_[x[:, :2] + velocity + 0.02 * noise[:, :2], velocity]


def ikeda(x, time, noise):
    z = x[:, 0] + 1j * x[:, 1]
    z = 1 + 0.9 * z * np.exp(1j * (0.4 - 6 / (1 + abs(z) ** 2)))
    return np.c_[z.real, z.imag] + 0.03 * noise


def lorenz(x, time, noise):
    return LORENZ.advance(x.copy(), 0, 0.2, None) + 0.3 * noise


def ricker(x, time, noise):
    """The logarithm of a population."""
    return x + 2.5 * (1 - np.exp(np.minimum(x, 5)) / 10) + 0.2 * noise


def pendulum(x, time, noise):
    angle, speed = x.T
    for _ in range(5):
        speed = speed - 0.1 * np.sin(angle)
        angle = angle + 0.1 * speed
    return np.c_[angle, speed] + [0.01, 0.08] * noise


def around(centre, std):
    return lambda rng, n: rng.normal(centre, std, (n, len(centre)))


DEVELOPED_ON = {
    "random walk, precise data": Cycled(gaussian([0]), walk, noisy([0], 0.1)),
    "4 random walks, N = 30": Cycled(gaussian(np.zeros(4)), walk, noisy(np.arange(4), 2), 30),
    "growth model": Cycled(around([0], 2), growth, noisy(lambda x: x**2 / 20, 1)),
    "stochastic volatility": Cycled(gaussian([0]), lambda x, t, e: 0.95 * x + 0.35 * e, returns),
    "Ikeda map": Cycled(around([0.5, 0], 0.3), ikeda, noisy([0], 0.2)),
    "double well": Cycled(gaussian([0]), wells, noisy([0], 0.8)),
    "Lorenz-63, x observed": Cycled(around([1.5, -1.5, 25], 1.4), lorenz, noisy([0], 2)),
    "2 walks, Student-t data": Cycled(gaussian([0, 0]), walk, noisy([0, 1], 1, "student-t")),
}
SET_ASIDE = {
    "bearings only": Cycled(
        around([8, -6, 0, 0.3], [1, 1, 0.03, 0.03]), ship, noisy(bearing, 0.03), 200
    ),
    "Ricker model, counts": Cycled(around([2], 0.4), ricker, counts),
    "pendulum, sine observed": Cycled(
        around([1.2, 0], 0.3), pendulum, noisy(lambda x: np.sin(x[:, :1]), 0.2), 50
    ),
    "Lorenz-63, Student-t data, N = 30": Cycled(
        around([1.5, -1.5, 25], 1.4), lorenz, noisy([0, 1, 2], 2, "student-t"), 30
    ),
}
