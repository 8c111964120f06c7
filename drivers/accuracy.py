"""The adaptive filter against the better of its parents, on problems with known answers."""

import numpy as np
from common import cycled, one_step
from common.study import FILTERS, Study

COMPARED = ("EnKF", "SIS", "adaptive")
SEEDS_PER_TWIN = 4  # a twin has many analyses, so it gets fewer seeds


def one_step_row(study, problem):
    """Each filter's Wasserstein error, and the hybrid's over the better parent's."""
    exact = problem.exact()
    errors = study.over_seeds(lambda s: [problem.error(FILTERS[f], s, exact) for f in COMPARED])
    *parents, hybrid = np.mean(errors, axis=0)
    return [*parents, hybrid, hybrid / min(parents)]


def cycled_row(study, problem):
    """The RMSEs, then the hybrid's spread over its RMSE, and two ratios to the better parent."""

    def trial(seed):
        exact = problem.exact(seed)
        return [problem.squares(FILTERS[name], seed, exact) for name in COMPARED]

    squares = study.over_seeds(trial, max(1, study.seeds // SEEDS_PER_TWIN))
    errors, spreads, distances = np.sqrt(np.mean(squares, axis=0)).T
    ratios = [each[-1] / each[:-1].min() for each in (distances, errors)]
    return [*errors, spreads[-1] / errors[-1], *ratios]


def parts_of(module):
    return {"developed on": module.DEVELOPED_ON, "set aside": module.SET_ASIDE}


KINDS = {
    "One step: Wasserstein error": (
        parts_of(one_step) | {"added": one_step.ADDED},
        one_step_row,
        [],
    ),
    "Cycles: RMSE": (
        parts_of(cycled),
        cycled_row,
        ["spread / RMSE", "ratio of distances from exact"],
    ),
}

if __name__ == "__main__":
    study, ratios = Study(__doc__, seeds=40, quick_seeds=2), {}
    for kind, (parts, row_of, more) in KINDS.items():
        for part, problems in parts.items():
            names = list(problems)[: 2 if study.quick else None]
            rows = {name: row_of(study, problems[name]) for name in names}
            own = {name: row[-1] for name, row in rows.items()}
            mean, worst = np.exp(np.log([*own.values()]).mean()), max(own.values())
            study.table(
                f"{kind}, {part}. Ratio: geometric mean {mean:.2f}, worst {worst:.2f}",
                ["problem", *COMPARED, *more, "ratio"],
                ([name, *(f"{value:.3f}" for value in row)] for name, row in rows.items()),
            )
            ratios[f"{kind.partition(':')[0]}, {part}"] = own

    def plot(figure):
        axes = figure.subplots()
        for label, own in ratios.items():
            axes.barh(list(own), list(own.values()), label=label)
        axes.axvline(1, color="black")
        axes.invert_yaxis()
        axes.set_xlabel("adaptive filter's error / that of the better of EnKF and SIS")
        figure.legend(loc="outside upper center", ncols=2)

    study.draw("accuracy", plot, (8, 12))
