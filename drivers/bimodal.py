"""A prior with two modes, and a Gaussian likelihood (Mandel & Beezley 2006, 2007)."""

import numpy as np
from common.study import ALONE, FILTERS, Study, mean_and_error
from scipy.stats import norm, wasserstein_distance

import pardas

DATA = pardas.Observations([0.5], error_std=1)
MESH = np.linspace(-4, 4, 4001)


def modes(x: np.ndarray) -> np.ndarray:
    return np.exp(-5 * (1.5 - x) ** 2) + np.exp(-5 * (1.5 + x) ** 2)


EXACT = norm.pdf(MESH, scale=np.sqrt(5)) * modes(MESH) * norm.pdf(MESH, 0.5)
EXACT /= np.trapezoid(EXACT, MESH)


def posterior(name: str, size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    x = np.random.default_rng(seed).normal(scale=np.sqrt(5), size=size)
    prior = pardas.Ensemble.from_local(x[:, None], modes(x), comm=ALONE)
    analysis = FILTERS[name].analyse(prior, DATA, seed=seed)
    return analysis.local[:, 0], analysis.weights


def error(name: str, size: int, seed: int) -> float:
    members, weights = posterior(name, size, seed)
    return wasserstein_distance(members, MESH, weights, EXACT)


def plot(figure) -> None:
    for axes, name in zip(figure.subplots(1, len(FILTERS), sharey=True), FILTERS, strict=True):
        members, weights = posterior(name, 1600, seed=0)
        axes.hist(members, np.linspace(-3, 3, 41), weights=weights, density=True, label="N = 1600")
        axes.plot(MESH, EXACT, "black", label="exact")
        axes.set(title=name, xlabel="u", xlim=(-3, 3))
    figure.axes[0].set_ylabel("posterior density")
    figure.axes[0].legend()


if __name__ == "__main__":
    study = Study(__doc__, seeds=200, quick_seeds=2)
    rows = [
        [
            n,
            *(
                mean_and_error(study.over_seeds(lambda s, n=n, f=f: error(f, n, s)))
                for f in FILTERS
            ),
        ]
        for n in (100, 400, 1600)
    ]
    title = f"Wasserstein distance from the exact posterior, {study.seeds} seeds"
    study.table(title, ["N", *FILTERS], rows)
    study.draw("bimodal", plot, (10, 2.8))
