"""A small EnKF feels the state's dimension only if the prior is rough (Mandel 2015)."""

import numpy as np
from common.study import ALONE, Study

import pardas

MEMBERS, ERROR_STD = 10, 1.0
POINTS = np.pi * (np.arange(25) + 0.5) / 25
# The power at which the covariance's eigenvalues decay, and what the error should do.
SPECTRA = {"λₖ = 1": (0, "grows"), "λₖ = 1/k": (1, "grows slowly"), "λₖ = 1/k²": (2, "bounded")}


def mean_square_error(study: Study, width: int, power: int) -> float:
    """Of one analysis mean against the exact one. The state is `width` sine coefficients."""
    modes = np.arange(1.0, width + 1)
    variances, matrix = modes**-power, np.sqrt(2 / np.pi) * np.sin(np.outer(POINTS, modes))
    cross = matrix * variances
    gain = np.linalg.solve(cross @ matrix.T + ERROR_STD**2 * np.eye(len(POINTS)), cross).T

    def trial(seed):
        rng = np.random.default_rng(seed)
        noise = rng.normal(0, ERROR_STD, len(POINTS))
        # Mode by mode, so that a larger state refines the same random functions.
        draws = rng.normal(size=(width, MEMBERS + 1)).T * np.sqrt(variances)
        values = matrix @ draws[0] + noise
        prior = pardas.Ensemble.from_local(draws[1:], comm=ALONE)
        data = pardas.Observations(values, matrix, ERROR_STD)
        return np.sum((pardas.EnKF().analyse(prior, data, seed=seed).mean() - gain @ values) ** 2)

    return float(np.mean(study.over_seeds(trial)))


if __name__ == "__main__":
    study = Study(__doc__, seeds=100, quick_seeds=4)
    widths = [25 * 2**power for power in range(4 if study.quick else 9)]
    errors = np.array(
        [[mean_square_error(study, n, power) for power, _ in SPECTRA.values()] for n in widths]
    )
    study.table(
        f"Squared L² error of the EnKF's mean, N = {MEMBERS}, {study.seeds} seeds",
        ["dimension", *SPECTRA],
        [
            *([n, *(f"{x:.3f}" for x in row)] for n, row in zip(widths, errors, strict=True)),
            ["expected", *(behaviour for _, behaviour in SPECTRA.values())],
        ],
    )

    def plot(figure):
        panels = figure.subplots(1, len(SPECTRA))
        for axes, name, own in zip(panels, SPECTRA, errors.T, strict=True):
            axes.semilogx(widths, own, "o-")
            axes.set(title=name, xlabel="dimension n", ylim=(0, 1.1 * own.max()))
        panels[0].set_ylabel("mean squared error")

    study.draw("dimension", plot, (7.5, 2.8))
