"""The error of the EnKF and the ETKF falls as 1/√N (Mandel 2015)."""

import numpy as np
from common.study import ALONE, Study
from scipy.linalg import expm

import pardas
import pardas.exact

WIDTH, CYCLES, ERROR_STD = 10, 5, 0.5
# Damped transport round a ring, observed at every third point once per unit of time.
DRIFT = (np.roll(np.eye(WIDTH), 1, 0) - np.roll(np.eye(WIDTH), -1, 0)) / 2 - 0.05 * np.eye(WIDTH)
STEP, OBSERVED = expm(DRIFT), np.arange(0, WIDTH, 3)
ERRORS = ["EnKF members − mean field", "ETKF mean − Kalman", "ETKF covariance − Kalman"]


def analyse(filter, members, data, seed):
    prior = pardas.Ensemble.from_local(members, comm=ALONE)
    return filter.analyse(prior, data, seed=seed).to_array()


def perturbed_data(data, size, seed):
    """The EnKF's own d + eₖ for this seed: from a flat prior, the members land on them."""
    flat = np.random.default_rng(0).normal(0, 1e6, (size, len(data)))
    return analyse(pardas.EnKF(), flat, pardas.Observations(data.values, None, ERROR_STD), seed)


def trial(seed: int, sizes: list[int]) -> list[list[float]]:
    """The squares of the three errors after the last cycle, for each ensemble size."""
    rng = np.random.default_rng(seed)
    truth, series = rng.normal(size=WIDTH), []
    for time in range(1, CYCLES + 1):
        truth = STEP @ truth
        values = rng.normal(truth[OBSERVED], ERROR_STD)
        series.append((time, pardas.Observations(values, OBSERVED, ERROR_STD)))
    exact = list(pardas.exact.kalman_filter(np.zeros(WIDTH), np.eye(WIDTH), series, drift=DRIFT))
    squares = []
    for size in sizes:
        enkf = etkf = limit = rng.normal(size=(size, WIDTH))
        for (_, data), kalman in zip(series, exact, strict=True):
            draw = int(rng.integers(2**32))
            enkf = analyse(pardas.EnKF(), enkf @ STEP.T, data, draw)
            etkf = analyse(pardas.ETKF(), etkf @ STEP.T, data, draw)
            # The exact gain is PᵃHᵀR⁻¹.
            limit, gain = limit @ STEP.T, kalman.covariance[:, OBSERVED] / ERROR_STD**2
            limit += (perturbed_data(data, size, draw) - limit[:, OBSERVED]) @ gain.T
        squares.append(
            [
                np.sum((enkf - limit) ** 2) / size,
                np.sum((etkf.mean(axis=0) - exact[-1].mean) ** 2),
                np.sum((np.cov(etkf.T) - exact[-1].covariance) ** 2),
            ]
        )
    return squares


if __name__ == "__main__":
    study = Study(__doc__, seeds=100, quick_seeds=4)
    sizes = [40 * 2**power for power in range(0, 7, 3 if study.quick else 1)]
    errors = np.sqrt(np.mean(study.over_seeds(lambda seed: trial(seed, sizes)), axis=0))
    slopes = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
    study.table(
        f"RMS error after {CYCLES} cycles, {study.seeds} seeds",
        ["N", *ERRORS],
        [
            *([size, *(f"{x:.4f}" for x in row)] for size, row in zip(sizes, errors, strict=True)),
            ["fitted slope", *(f"{slope:.3f}" for slope in slopes)],
            ["theory", *["-0.5"] * len(ERRORS)],
        ],
    )

    def plot(figure):
        axes = figure.subplots()
        axes.loglog(sizes, errors, "o-", label=ERRORS)
        axes.loglog(
            sizes,
            errors[0].min() / 1.5 * np.sqrt(sizes[0] / np.array(sizes)),
            "k--",
            label="slope −1/2",
        )
        axes.set(xlabel="members N", ylabel="RMS error")
        axes.legend(loc="lower left", fontsize="small", frameon=False)

    study.draw("convergence", plot, (5.5, 3.5))
