"""Single analyses whose posterior is known: by quadrature, or from a million weighted draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

import pardas
from common.study import ALONE
from pardas import Observations

DRAWS, LEVELS = 1_000_000, (np.arange(2000) + 0.5) / 2000


def quantiles(values, weights):
    order = np.argsort(values)
    return values[order][np.searchsorted(np.cumsum(weights[order]), LEVELS)]


@dataclass(frozen=True)
class OneStep:
    draw: Callable  # (rng, N) to (N, n) members
    data: Observations
    members: int = 100
    scored: int | None = None  # the first entries; those after them are idle
    density: Callable | None = None  # of a scalar prior, whose tails draws would not reach

    def exact(self):
        """The quantiles of each scored entry."""
        if self.density:
            points = np.linspace(-40, 40, DRAWS)[:, None]
            weights = self.density(points[:, 0])
        else:
            points, weights = self.draw(np.random.default_rng(2**31), DRAWS), None
        prior = pardas.Ensemble.from_local(points, weights, comm=ALONE)
        posterior = pardas.SIS().analyse(prior, self.data)
        assert posterior.ess > 500, posterior.ess
        return np.array([quantiles(x, posterior.weights) for x in points.T[: self.scored]])

    def error(self, filter, seed, exact):
        """The Wasserstein distance of each marginal in posterior spreads, averaged."""
        members = self.draw(np.random.default_rng(seed), self.members)
        prior = pardas.Ensemble.from_local(members, comm=ALONE)
        posterior = filter.analyse(prior, self.data, seed=seed)
        found = [quantiles(x, posterior.weights) for x in posterior.local.T[: self.scored]]
        return np.mean(abs(found - exact).mean(axis=1) / exact.std(axis=1))


def scalar(prior, value, error_std, operator=None, members=100, **likelihood):
    data = Observations([value], operator, error_std, **likelihood)
    return OneStep(lambda rng, n: prior.rvs((n, 1), random_state=rng), data, members, 1, prior.pdf)


def modes(centres, std, shares=None):
    centres = np.reshape(centres, (len(centres), -1))
    return lambda rng, n: rng.normal(centres[rng.choice(len(centres), n, p=shares)], std)


def gaussian(mean, correlation=0.0):
    steps = np.arange(len(mean))
    root = np.linalg.cholesky(correlation ** abs(steps - steps[:, None]))
    return lambda rng, n: mean + rng.normal(size=(n, len(mean))) @ root.T


def beside_idle(draw, units):
    return lambda rng, n: np.c_[draw(rng, n), rng.normal(size=(n, len(units))) * units]


def banana(rng, n):
    x = rng.normal(size=n)
    return np.c_[x, x**2 + 0.3 * rng.normal(size=n)]


def ring(rng, n):
    angle, radius = rng.uniform(0, 2 * np.pi, n), rng.normal(2, 0.15, n)
    return np.c_[radius * np.cos(angle), radius * np.sin(angle)]


def funnel(rng, n):
    x = rng.normal(size=n)
    return np.c_[x, np.exp(x / 2) * rng.normal(size=n)]


def positive(rng, n):
    return np.exp(0.6 * gaussian([0, 0, 0], 0.7)(rng, n))


def distance(block):
    return np.hypot(block[:, :1], block[:, 1:2])


def bearing(block):
    return np.arctan2(block[:, 1:2], block[:, :1])


TWO = modes([-1.5, 1.5], 0.4)
DEVELOPED_ON = {
    "Gaussian": scalar(stats.norm(), 1, 0.7),
    "Gaussian, data 8σ out": scalar(stats.norm(), 8, 1),
    "Gaussian, precise data, N = 20": scalar(stats.norm(), 0.5, 0.02, members=20),
    "gamma": scalar(stats.gamma(2), 0.3, 0.5),
    "gamma, data in the tail": scalar(stats.gamma(2), 7, 1),
    "gamma, precise data": scalar(stats.gamma(2), 1.5, 0.1),
    "Laplace": scalar(stats.laplace(), 1, 1),
    "Student-t, data in the tail": scalar(stats.t(3), 5, 1),
    "uniform, data past its edge": scalar(stats.uniform(), 1.2, 0.15),
    "square observed": scalar(stats.norm(0.5), 2, 0.3, np.square),
    "Student-t outlier": scalar(stats.norm(), 8, 0.5, likelihood="student-t"),
    "precise Student-t data": scalar(stats.norm(), 0.7, 0.03, likelihood="student-t"),
    "a count": scalar(stats.norm(1, 0.8), 9, None, np.exp, likelihood="poisson"),
    "two modes, data in the gap": OneStep(TWO, Observations([0.2], None, 0.3)),
    "three modes": OneStep(modes([-3, 0, 3], 0.4), Observations([1.2], None, 1)),
    "two modes, 10 idle entries": OneStep(
        beside_idle(TWO, np.logspace(-3, 3, 10)), Observations([0.6], [0], 0.7), scored=1
    ),
    "banana, its input observed": OneStep(banana, Observations([1.0], [0], 0.4)),
    "ring": OneStep(ring, Observations([1.0], [0], 0.4), 200),
    "range observed": OneStep(gaussian([1, 0.5]), Observations([2.0], distance, 0.1)),
    "6 Gaussians, 3 observed, N = 40": OneStep(
        gaussian(np.zeros(6), 0.7), Observations([1, -0.5, 0.5], [0, 2, 4], 0.5), 40
    ),
}
SET_ASIDE = {
    "log-normal": scalar(stats.lognorm(0.8), 2, 0.5),
    "exponential, data below 0": scalar(stats.expon(), -0.4, 0.3),
    "U-shaped beta, N = 50": OneStep(
        lambda rng, n: rng.beta(0.5, 0.5, (n, 1)), Observations([0.7], None, 0.2), 50
    ),
    "cube observed, Laplace errors": scalar(
        stats.norm(), 3, 0.5, lambda x: x**3, likelihood="laplace"
    ),
    "a rare mode, N = 400": OneStep(
        modes([0, 4], 0.5, [0.95, 0.05]), Observations([2.6], None, 0.8), 400
    ),
    "banana, its output observed": OneStep(banana, Observations([2.0], [1], 0.4)),
    "funnel": OneStep(funnel, Observations([2.0], [1], 0.5)),
    "bearing, 5 idle entries": OneStep(
        beside_idle(gaussian([2, 1]), np.full(5, 50)), Observations([0.9], bearing, 0.05), scored=2
    ),
    "3 log-normals, their sum observed": OneStep(positive, Observations([2.0], [[1, 1, 1]], 0.4)),
    "two modes in 4 entries, all observed": OneStep(
        modes([[1, 1, -1, 0], [-1, -1, 1, 0]], 0.5), Observations([0.4, 0, -0.2, 0.5], None, 0.8)
    ),
}


def noisy_copy(rng, n):
    x = TWO(rng, n)
    return np.c_[rng.normal(x, 1.5), x]


# Written after the method, in search of its weak points. They then changed it too.
ADDED = {
    "uniform, data 4σ past its edge": scalar(stats.uniform(), 1.4, 0.1),
    "uniform, precise data at its edge": scalar(stats.uniform(), 1, 0.03),
    "uniform, precise data inside": scalar(stats.uniform(), 0.5, 0.05),
    "uniform, vague data": scalar(stats.uniform(), 0.5, 1),
    "Gaussian, data 4σ out": scalar(stats.norm(), 4, 0.5),
    "Gaussian, vague data": scalar(stats.norm(), 1, 3),
    "Student-t, vague data": scalar(stats.t(3), 1, 2),
    "size observed precisely": scalar(stats.norm(0.3), 1, 0.01, np.abs),
    "two modes, N = 20": OneStep(TWO, Observations([0.6], None, 0.7), 20),
    "two modes, precise data": OneStep(TWO, Observations([1.3], None, 0.05)),
    "two modes behind noise": OneStep(noisy_copy, Observations([1.0], [0], 0.4)),
    "two modes and 4 Gaussians, all observed": OneStep(
        beside_idle(TWO, np.ones(4)), Observations([0.6, 0, 1, 0, 0], None, 1)
    ),
    "two modes unobserved": OneStep(
        beside_idle(TWO, [1]), Observations([1.0], [1], 0.3, likelihood="laplace")
    ),
}
