"""The morphing EnKF against the LETKF, in one analysis of features that are in the wrong place."""

import argparse
import sys
from functools import partial

import numpy as np
from common.displaced_features import Case, cases
from common.study import Study

import pardas


def squares(case: Case, seed: int) -> list[float]:
    """The mean square error and spread of the LETKF, and then of morphing."""
    truth, prior, data = case.problem(seed)
    found = []
    for filter in (pardas.LETKF(radius=case.radius), pardas.MorphingEnKF()):
        mean, spread = filter.analyse(prior, data, seed=seed).moments()
        found += [np.mean((mean - truth) ** 2), np.mean(spread**2)]
    return found


def draw(figure, ratios: dict[str, np.ndarray]) -> None:
    axes = figure.subplots()
    for name, own in ratios.items():
        axes.semilogx(own, [name] * len(own), "C0o")
    axes.axvline(1, color="C3")
    axes.set(xlabel="RMSE of morphing over the LETKF's, for each seed")
    axes.invert_yaxis()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--radar", nargs="+", default=[], type=np.load)
    options, sys.argv[1:] = parser.parse_known_args()
    study = Study(
        f"{__doc__} --radar A.npy B.npy adds two storms, each of at least 7 frames of rain as "
        "(frames, rows, columns). Without it, those cases are left out.",
        seeds=3,
    )
    ratios = {}
    for title, group in zip(("Shaping cases", "Set aside"), cases(options.radar), strict=True):
        rows, overall = [], []
        for name, case in list(group.items())[: 2 if study.quick else None]:
            runs = np.array(study.over_seeds(partial(squares, case)))
            local, local_spread, error, spread = np.sqrt(runs.mean(axis=0))
            ratios[name] = np.sqrt(runs[:, 2] / runs[:, 0])
            overall.append(error / local)
            figures = error / local, ratios[name].max(), spread / error, local_spread / local
            rows.append([name, *(f"{figure:.2f}" for figure in figures)])
        rows.append(["geometric mean", f"{np.exp(np.log(overall).mean()):.2f}"])
        missing = "" if "radar, lagged" in group else ", without radar: --radar gives it"
        header = ["", "RMSE / LETKF's", "worst seed", "spread / RMSE", "the LETKF's"]
        study.table(title + missing, header, rows)
    study.draw("morphing_accuracy", partial(draw, ratios=ratios), (8, 6))
