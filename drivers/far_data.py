"""Data far out in the tail of a Gaussian prior (Mandel & Beezley 2006, figure 6)."""

import numpy as np
from common.sine_fields import FIELD, MEMBERS, MIDDLE, MODES, SOBOLEV_FILTERS, analyses, shade
from common.study import ALONE, Study, mean_and_error

VALUE = 7
# Only odd modes reach π/2, where the posterior is that of a scalar Kalman filter.
VARIANCE = np.sum(np.arange(1.0, MODES + 1, 2) ** -6)
GAIN = VARIANCE / (VARIANCE + 1)
EXACT_MEAN, EXACT_STD = GAIN * VALUE, np.sqrt(GAIN)
EXPECTED_MEANS = {"EnKF": "3.46", "SIS": "2.40", "EnKF-SIS": "2.75"}


def ensembles(seed):
    prior = FIELD.ensemble(MEMBERS, seed=seed, comm=ALONE)
    return {"prior": prior, **analyses(prior, VALUE, seed)}


def trial(seed):
    return {name: (e.mean()[MIDDLE], e.spread()[MIDDLE]) for name, e in ensembles(seed).items()}


def plot(figure, seed):
    for axes in shade(figure, ensembles(seed), (-4, 8)):
        axes.plot(np.pi / 2, VALUE, "x", color="tab:red", label="data")
        axes.errorbar(np.pi / 2, EXACT_MEAN, EXACT_STD, fmt="o", ms=4, label="exact posterior")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)


if __name__ == "__main__":
    study = Study(__doc__, seeds=200, quick_seeds=2)
    trials = study.over_seeds(trial)
    rows = [["exact", f"{EXACT_MEAN:.3f}", "", f"{EXACT_STD:.3f}", ""]]
    for name in SOBOLEV_FILTERS:
        means, spreads = np.transpose([found[name] for found in trials])
        figures = map(mean_and_error, (spreads, abs(means - EXACT_MEAN)))
        rows.append([name, mean_and_error(means), EXPECTED_MEANS.get(name, ""), *figures])
    study.table(
        f"The posterior at π/2, N = {MEMBERS}, {study.seeds} seeds",
        ["filter", "mean", "expected", "std", "error of the mean"],
        rows,
    )
    # One far member can rescue SIS, so the figure shows the seed of its median result.
    typical = int(np.argsort([found["SIS"][0] for found in trials])[study.seeds // 2])
    study.draw("far_data", lambda figure: plot(figure, typical), (10, 3))
