"""The adaptive filter on problems from outside the papers, each with an exact posterior mean."""

from collections.abc import Callable

import numpy as np
from common.study import ALONE, FILTERS, Study, mean_and_error
from scipy import stats

import pardas
import pardas.exact

MEMBERS = 100
Trial = Callable[[object, int], float]


def scalar(prior, value, error_std, operator=None, **likelihood) -> Trial:
    """One analysis of a sample from a SciPy distribution, against quadrature."""
    data = pardas.Observations([value], operator, error_std, **likelihood)
    mesh = np.linspace(*prior.ppf([1e-15, 1 - 1e-15]), 200_001)
    quadrature = pardas.Ensemble.from_local(mesh[:, None], prior.pdf(mesh), comm=ALONE)
    exact = pardas.SIS().analyse(quadrature, data).mean()[0]

    def trial(filter, seed):
        members = prior.rvs(size=(MEMBERS, 1), random_state=seed)
        sample = pardas.Ensemble.from_local(members, comm=ALONE)
        return abs(filter.analyse(sample, data, seed=seed).mean()[0] - exact)

    return trial


def walk(size, error_std) -> Trial:
    """Twenty cycles of independent random walks, against the Kalman filter."""

    def trial(filter, seed):
        rng = np.random.default_rng(seed)
        values = rng.normal(size=(20, size)).cumsum(axis=0) + rng.normal(0, error_std, (20, size))
        series = [(t, pardas.Observations(y, error_std=error_std)) for t, y in enumerate(values)]
        start = pardas.Ensemble.from_local(rng.normal(size=(MEMBERS, size)), comm=ALONE)
        cycles = pardas.assimilate(pardas.RandomWalk(size=size), start, series, filter, seed=seed)
        exact = pardas.exact.kalman_filter(np.zeros(size), np.eye(size), series, noise_std=1)
        return distance(cycles, exact)

    return trial


def wells(noise_std, error_std) -> Trial:
    """Twenty cycles of the double well, against the Fokker-Planck filter."""
    model, mesh = pardas.DoubleWell(noise_std=noise_std, dt=0.02), np.linspace(-2.5, 2.5, 101)

    def trial(filter, seed):
        rng = np.random.default_rng(seed)
        truth, series = rng.normal(), []
        for t in range(20):
            series.append(
                (t / 2, pardas.Observations([rng.normal(truth, error_std)], None, error_std))
            )
            for noise in rng.normal(0, noise_std * np.sqrt(0.02), 25):
                truth += 0.08 * truth * (1 - truth**2) + noise
        start = pardas.Ensemble.from_local(rng.normal(size=(MEMBERS, 1)), comm=ALONE)
        exact = pardas.exact.fokker_planck_filter(
            mesh,
            stats.norm.pdf(mesh),
            series,
            drift=lambda u: 4 * u - 4 * u**3,
            noise_std=noise_std,
        )
        return distance(pardas.assimilate(model, start, series, filter, seed=seed), exact)

    return trial


def distance(cycles, exact) -> float:
    errors = [cycle.mean - best.mean for cycle, best in zip(cycles, exact, strict=True)]
    return np.sqrt(np.mean(np.square(errors)))


CASES = {
    "Gaussian, data 3σ out": scalar(stats.norm(), 3, 0.5),
    "Gaussian, data 8σ out": scalar(stats.norm(), 8, 1),
    "Gaussian, precise data": scalar(stats.norm(), 0.5, 0.02),
    "gamma prior": scalar(stats.gamma(2), 0.3, 0.5),
    "gamma prior, data in the tail": scalar(stats.gamma(2), 7, 1),
    "gamma prior, precise data": scalar(stats.gamma(2), 1.5, 0.1),
    "log-normal prior": scalar(stats.lognorm(0.8), 2, 0.5),
    "Laplace prior": scalar(stats.laplace(), 1, 1),
    "uniform prior, data past its edge": scalar(stats.uniform(), 1.2, 0.15),
    "square observed": scalar(stats.norm(0.5), 2, 0.3, np.square),
    "Student-t outlier": scalar(stats.norm(), 8, 0.5, likelihood="student-t"),
    "random walk": walk(1, 1),
    "random walk, precise data": walk(1, 0.1),
    "3 random walks": walk(3, 1),
    "3 random walks, vague data": walk(3, 4),
    "20 random walks": walk(20, 1),
    "double well, vague data": wells(0.5, 2),
    "double well, frequent switches": wells(1, 0.7),
}

if __name__ == "__main__":
    study = Study(__doc__, seeds=100, quick_seeds=2)
    errors = {
        case: {
            name: study.over_seeds(lambda seed, t=trial, f=filter: t(f, seed))
            for name, filter in FILTERS.items()
        }
        for case, trial in CASES.items()
    }
    ratios = {
        case: np.mean(row["adaptive"]) / min(np.mean(row["EnKF"]), np.mean(row["SIS"]))
        for case, row in errors.items()
    }
    study.table(
        f"Distance from the exact mean, N = {MEMBERS}, {study.seeds} seeds",
        ["case", *FILTERS, "ratio"],
        ([c, *map(mean_and_error, row.values()), f"{ratios[c]:.2f}"] for c, row in errors.items()),
    )

    def plot(figure):
        axes = figure.subplots()
        axes.barh(list(ratios), list(ratios.values()))
        axes.axvline(1, color="black")
        axes.invert_yaxis()
        axes.set_xlabel("adaptive filter's error / that of the better of EnKF and SIS")

    study.draw("other_cases", plot, (7, 4))
