"""The fixed-lag smoother beside its filter, on the Lorenz-96 twin."""

import numpy as np
from common.study import Study

import pardas

LAG = 20


def errors(seed, cycles, burn_in):
    """The filter's and the smoother's RMSE, at the times that have the whole lag."""
    results = pardas.run_experiment(
        {
            "seed": seed,
            "model": {"name": "lorenz96"},
            "ensemble": {"size": 24, "std": 0.001**0.5},
            "observations": {"error_std": 1.0},
            "twin": {"cycles": cycles, "interval": 0.05},
            "filter": {"name": "etkf", "inflation": 1.02, "rotate": True},
            "smoother": {"lag": LAG},
        },
        quiet=True,
    )
    return np.array([results.rmse, results.smoothed_rmse])[:, burn_in:-LAG]


if __name__ == "__main__":
    study = Study(__doc__, seeds=7, quick_seeds=2)
    cycles, burn_in = (80, 40) if study.quick else (1000, 400)
    # An experiment takes all ranks, so the seeds follow each other.
    runs = np.array([errors(seed, cycles, burn_in) for seed in range(study.seeds)])
    names = ["ETKF", f"smoother, lag {LAG}"]
    study.table(
        f"Time-mean RMSE over {study.seeds} seeds",
        ["estimate", "median", "best", "worst"],
        (
            [name, *(f"{pick(scores):.3f}" for pick in (np.median, np.min, np.max))]
            for name, scores in zip(names, runs.mean(axis=2).T, strict=True)
        ),
    )

    def plot(figure):
        axes = figure.subplots()
        axes.plot(np.arange(burn_in, cycles - LAG) + 1, runs[0].T, label=names, linewidth=0.8)
        axes.set(xlabel="cycle", ylabel="RMSE", ylim=(0, None), title="the first seed")
        axes.legend()

    study.draw("smoother", plot, (7, 3))
