"""Data that switch wells, against the Fokker-Planck filter (Mandel & Beezley 2006)."""

import numpy as np
from common.study import ALONE, FILTERS, Study, mean_and_error
from scipy.stats import norm

import pardas
import pardas.exact

STD = np.sqrt(0.1)
VALUES = [1.2, 1.3, -0.1, -0.6, -1.4, -1.2]
SERIES = [(t, pardas.Observations([y], error_std=STD)) for t, y in enumerate(VALUES, 1)]
COMPARED = {**FILTERS, "nudging": pardas.NudgingSIS(resample_below=1)}


def exact_means(noise_std: float) -> np.ndarray:
    mesh = np.linspace(-3, 3, 601)
    estimates = pardas.exact.fokker_planck_filter(
        mesh, norm.pdf(mesh, 1, STD), SERIES, drift=lambda u: 4 * u - 4 * u**3, noise_std=noise_std
    )
    return np.array([estimate.mean[0] for estimate in estimates])


def means(name: str, noise_std: float, seed: int) -> list[float]:
    members = np.random.default_rng(seed).normal(1, STD, (100, 1))
    start = pardas.Ensemble.from_local(members, comm=ALONE)
    model = pardas.DoubleWell(noise_std=noise_std)
    return [c.mean[0] for c in pardas.assimilate(model, start, SERIES, COMPARED[name], seed=seed)]


if __name__ == "__main__":
    study = Study(__doc__, seeds=200, quick_seeds=2)
    exact = {kappa: exact_means(kappa) for kappa in ([0.5] if study.quick else [0.5, 0.6, 0.7, 1])}
    found = {
        (kappa, name): np.array(study.over_seeds(lambda s, k=kappa, f=name: means(f, k, s)))
        for kappa in exact
        for name in COMPARED
    }
    errors = {key: np.sqrt(np.mean((runs - exact[key[0]]) ** 2, 1)) for key, runs in found.items()}
    times = [time for time, _ in SERIES]
    study.table(
        "Exact means",
        ["κ", *(f"t = {t}" for t in times)],
        ([k, *m.round(3)] for k, m in exact.items()),
    )
    study.table(
        f"RMS error of the mean, N = 100, {study.seeds} seeds",
        ["κ", *COMPARED],
        ([k, *(mean_and_error(errors[k, name]) for name in COMPARED)] for k in exact),
    )

    def plot(figure):
        axes = figure.subplots()
        for name in COMPARED:
            axes.plot(times, found[0.5, name].mean(axis=0), marker=".", label=name)
        axes.plot(times, exact[0.5], "black", linewidth=2.5, label="exact")
        axes.errorbar(times, VALUES, STD, fmt="o", color="grey", label="data")
        axes.set(xlabel="time", ylabel="analysis mean", title="κ = 0.5, averaged over the seeds")
        axes.legend()

    study.draw("double_well", plot, (7, 4))
