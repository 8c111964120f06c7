"""Lorenz-96 observed at every step and analysed at every fourth."""

import numpy as np
from common.study import ALONE, Study

import pardas

STEP, STEPS, MEMBERS = 0.05, 4, 20
MODEL = pardas.Lorenz96()
FILTER = pardas.LETKF(radius=20, inflation=1.06, rotate=True)
ENTRIES = np.arange(40)


def errors(seed: int, windows: int) -> dict[str, np.ndarray]:
    """The RMSE at the end of each window, for each way to treat its data."""
    rng = np.random.default_rng(seed)
    start = np.asarray(MODEL.initial_state()) + 0.001**0.5 * rng.normal(size=(MEMBERS + 1, 40))
    truth = [start[:1]]
    for _ in range(windows * STEPS):
        truth.append(MODEL.step(truth[-1].copy(), STEP))
    truth = np.concatenate(truth[1:])
    times, values = STEP * np.arange(1, len(truth) + 1), truth + rng.normal(size=truth.shape)
    ends = slice(STEPS - 1, None, STEPS)
    ways = {
        "at their own times": (times, values, ENTRIES, STEP * STEPS),
        "last data alone": (times[ends], values[ends], ENTRIES, None),
        "as simultaneous": (
            times[ends],
            values.reshape(windows, -1),
            np.tile(ENTRIES, STEPS),
            None,
        ),
    }
    found = {}
    for name, (when, rows, entries, window) in ways.items():
        members = pardas.Ensemble(start[1:], space=MODEL.space, comm=ALONE)
        series = zip(when, (pardas.Observations(row, entries, 1.0) for row in rows), strict=True)
        cycles = pardas.assimilate(MODEL, members, series, FILTER, seed=seed, window=window)
        means = np.array([cycle.mean for cycle in cycles])
        found[name] = np.sqrt(np.mean((means - truth[ends]) ** 2, axis=1))
    return found


if __name__ == "__main__":
    study = Study(__doc__, seeds=7, quick_seeds=2)
    windows, burn_in = (40, 20) if study.quick else (600, 100)
    runs = study.over_seeds(lambda seed: errors(seed, windows))
    scores = {name: [run[name][burn_in:].mean() for run in runs] for name in runs[0]}
    study.table(
        f"RMSE over {windows - burn_in} windows and {study.seeds} seeds",
        ["data", "median", "least", "most"],
        [
            [name, *(f"{at:.3f}" for at in np.quantile(own, [0.5, 0, 1]))]
            for name, own in scores.items()
        ],
    )

    def plot(figure) -> None:
        axes, times = figure.subplots(), STEP * STEPS * np.arange(1, windows + 1)
        for name in scores:
            axes.semilogy(times, np.median([run[name] for run in runs], axis=0), label=name)
        axes.set(xlabel="time", ylabel="RMSE, median of the seeds")
        axes.legend(loc="lower right")

    study.draw("windows", plot, (7, 3.5))
