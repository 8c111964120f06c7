"""Adaptive inflation, untuned, beside fixed factors on the Lorenz-96 twin."""

from functools import partial

import numpy as np
from common.study import Study
from common.twins import Twin

import pardas

FILTERS = {
    "EnKF": (pardas.EnKF, 40),
    "ETKF": (partial(pardas.ETKF, rotate=True), 24),
    "DEnKF": (pardas.DEnKF, 40),
    "LETKF": (partial(pardas.LETKF, rotate=True, radius=14.56), 7),
}

if __name__ == "__main__":
    study = Study(__doc__, seeds=4, quick_seeds=2)
    factors = [1.04] if study.quick else [1, 1.01, 1.02, 1.04, 1.06, 1.1]
    twin = Twin(pardas.Lorenz96(), 0.05, 0.001**0.5, 1, *((20, 5) if study.quick else (1000, 400)))
    medians = {}
    for name, (kind, size) in FILTERS.items():
        rows = {str(f): (kind(inflation=f), size, None) for f in [*factors, "adaptive"]}
        medians[name] = np.median(study.over_seeds(partial(twin.scores, rows)), axis=0)
    study.table(
        f"Median RMSE over {study.seeds} seeds",
        ["filter", *map(str, factors), "adaptive", "adaptive / best"],
        ([name, *m.round(3), f"{m[-1] / m[:-1].min():.2f}"] for name, m in medians.items()),
    )

    def plot(figure):
        axes = figure.subplots()
        for name, scores in medians.items():
            (line,) = axes.plot(factors, scores[:-1], marker="o", label=name)
            axes.axhline(scores[-1], color=line.get_color(), linestyle="--")
        axes.set(
            xlabel="fixed inflation", ylabel="RMSE", ylim=(0.15, 0.35), title="dashed: adaptive"
        )
        axes.legend()

    study.draw("inflation", plot, (6, 3.5))
