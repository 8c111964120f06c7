"""Lorenz-96 with log|x| observed at every second variable (Nakano & Ueno 2012)."""

import numpy as np
from common.study import ALONE, Study

import pardas

SIZE, MEMBERS, INTERVAL, ERROR_STD = 40, 30, 0.05, 0.15
# Each filter, and the RMSE that the slides report for it.
FILTERS = {
    **{f"ETKF, inflation {f}": (pardas.ETKF(inflation=f), 0.19) for f in (1, 1.02, 1.05, 1.1)},
    **{
        f"{form}, inflation {f}": (pardas.ETKFIS(inflation=f, **arguments), published)
        for form, arguments, published in (
            ("joint", {"particles": 1920}, 0.06),
            ("serial", {"serial": True}, ""),
        )
        for f in (1, 1.01)
    },
}
DRAWN = ["ETKF, inflation 1.02", "joint, inflation 1.01", "serial, inflation 1.01"]


def log_abs(block):
    return np.log(np.abs(block[:, ::2]))


def twin(seed, cycles):
    """A truth on the attractor, its observations, and members around its start."""
    rng, model = np.random.default_rng(seed), pardas.Lorenz96(size=SIZE, dt=0.01)
    states = [model.advance(rng.normal(8, 1, (1, SIZE)), 0, 10, None)]
    for _ in range(cycles):
        states.append(model.advance(states[-1].copy(), 0, INTERVAL, None))
    truth = np.vstack(states[1:])
    series = [
        (INTERVAL * k, pardas.Observations(values, log_abs, ERROR_STD))
        for k, values in enumerate(rng.normal(log_abs(truth), ERROR_STD), 1)
    ]
    members = rng.normal(states[0], 0.3, (MEMBERS, SIZE))
    return truth, series, pardas.Ensemble.from_local(members, comm=ALONE)


def trial(seed, cycles, filters):
    """The truth, and each filter's analysis means."""
    truth, series, start = twin(seed, cycles)
    model = pardas.Lorenz96(size=SIZE, dt=0.01, noise_std=0.01 / np.sqrt(INTERVAL))
    return truth, {
        name: np.array([c.mean for c in pardas.assimilate(model, start, series, f, seed=seed)])
        for name, (f, _) in filters.items()
    }


def rmse(truth, means):
    """At each cycle."""
    return np.sqrt(np.mean((means - truth) ** 2, axis=1))


if __name__ == "__main__":
    study = Study(__doc__, seeds=7)
    cycles = 3 if study.quick else 600
    runs = study.over_seeds(lambda seed: trial(seed, cycles, FILTERS))
    rows = []
    for name, (_, published) in FILTERS.items():
        scores = np.array([rmse(truth, means[name])[cycles // 6 :].mean() for truth, means in runs])
        figures = (f"{score:.3f}" for score in (np.median(scores), scores.min(), scores.max()))
        rows.append([name, *figures, (scores > 0.5).sum(), published])
    study.table(
        f"Analysis RMSE, N = {MEMBERS}, {cycles} cycles, {study.seeds} seeds",
        ["filter", "median", "best", "worst", "diverged", "published"],
        rows,
    )

    def plot(figure):
        (truth, means), times = runs[0], INTERVAL * np.arange(1, cycles + 1)
        observed, unobserved, errors = figure.subplots(3, sharex=True)
        for axes, entry, label in ((observed, 0, "observed x₀"), (unobserved, 1, "unobserved x₁")):
            axes.plot(times, truth[:, entry], color="0.8", linewidth=3, label="truth")
            for name in DRAWN:
                axes.plot(times, means[name][:, entry], linewidth=0.7, label=name)
            axes.set_ylabel(label)
        for name in DRAWN:
            errors.plot(times, rmse(truth, means[name]), linewidth=0.7)
        errors.set(xlabel="time", ylabel="RMSE", ylim=0)
        figure.legend(*observed.get_legend_handles_labels(), loc="outside upper center", ncols=2)

    study.draw("log_observations", plot, (7, 5))
