"""Inflation learnt at each point, on Lorenz-96 with a wrong forcing and half of it unobserved."""

import numpy as np
from common.study import ALONE, Study, mean_and_error

import pardas

SIZE, SEEN, INTERVAL, MEMBERS, RADIUS = 40, np.arange(20), 0.05, 10, 11
TRUE_FORCING = 8


def run(forcing, inflation, cycles, seed):
    """RMSE of the ring and of its observed half; then the largest spread and factor of all."""
    rng, nature = np.random.default_rng(seed), pardas.Lorenz96(forcing=TRUE_FORCING)
    state = nature.advance(rng.normal(nature.initial_state())[None], 0, 20, None)
    start = pardas.Ensemble.from_local(
        rng.normal(state, 1, (MEMBERS, SIZE)), space=nature.space, comm=ALONE
    )
    truth, series = [], []
    for time in INTERVAL * np.arange(1, cycles + 1):
        state = nature.advance(state, 0, INTERVAL, None)
        truth.append(state[0])
        series.append((time, pardas.Observations(rng.normal(state[0, SEEN]), SEEN, 1)))
    filter, model = (
        pardas.LETKF(radius=RADIUS, inflation=inflation),
        pardas.Lorenz96(forcing=forcing),
    )
    means, widest, largest = [], 0, 1
    try:
        for cycle in pardas.assimilate(model, start, series, filter, seed=seed):
            means.append(cycle.mean)
            widest = max(widest, cycle.spread.max())
            largest = max(largest, np.max(cycle.ensemble.memory.get("inflation_by_column", 1)))
    except pardas.RunError:  # the members blew up
        return [np.inf] * 4
    squares = np.subtract(means, truth)[cycles // 5 :] ** 2
    errors = [np.sqrt(part.mean(axis=1)).mean() for part in (squares, squares[:, SEEN])]
    return [*errors, widest, np.sqrt(largest)]


if __name__ == "__main__":
    study = Study(__doc__, seeds=4)
    cycles = 50 if study.quick else 5000
    factors = [1.05] if study.quick else [1.02, 1.035, 1.05, 1.075, 1.1]
    settings, errors = [*factors, "local"], {}
    for forcing in (7, 6):
        scores = np.array(
            study.over_seeds(lambda seed, f=forcing: [run(f, at, cycles, seed) for at in settings])
        )
        errors[forcing] = scores[:, :, 0].mean(axis=0)
        study.table(
            f"Forcing {forcing} for {TRUE_FORCING}: {cycles} cycles, {study.seeds} seeds",
            ["inflation", "RMSE", "observed half", "largest spread", "largest local factor"],
            (
                [
                    setting,
                    mean_and_error(own[:, 0]) if np.isfinite(own).all() else "blew up",
                    *np.round([own[:, 1].mean(), *own[:, 2:].max(0)], 3),
                ]
                for setting, own in zip(settings, scores.swapaxes(0, 1), strict=True)
            ),
        )

    def plot(figure):
        axes = figure.subplots()
        for forcing, own in errors.items():
            (line,) = axes.plot(factors, own[:-1], marker="o", label=f"forcing {forcing}")
            axes.axhline(own[-1], color=line.get_color(), linestyle="--")
        axes.set(xlabel="fixed inflation", ylabel="RMSE", title="dashed: local")
        axes.legend()

    study.draw("local_inflation", plot, (6, 3.5))
