"""The aquifer example without localization, and with the adaptive and the distance form."""

from pathlib import Path

import numpy as np
from common.study import Study

import pardas

FILE = Path(__file__).parents[1] / "examples/aquifer/aquifer.toml"
METHODS = {"none": {}, "adaptive": {"localization": "adaptive"}, "distance": {"radius": 600}}
COARSE = {"model.spacing": 50, "twin.stride": 2} | {
    f"{table}.{key}": value
    for table in ("variables.head", "parameters.log_k")
    for key, value in {"shape": [21, 21], "spacing": 50}.items()
}


def trial(seed, method, keys):
    keys = keys | {"seed": seed, "calibration": {"steps": 6, **METHODS[method]}}
    return pardas.run_experiment(FILE, overrides=keys, quiet=True)


def scores(results, stage=""):
    error = (results[f"log_k_{stage}mean"] - results.log_k_truth).values
    spread, misfit = results[f"log_k_{stage}spread"].values, results.misfit[0 if stage else -1]
    sizes = [np.sqrt(np.mean(values**2)) for values in (error, spread)]
    return [*sizes, np.mean(np.abs(error) <= 2 * spread), float(misfit.mean())]


def show(study, found):
    rows = {"prior": [scores(one, "prior_") for one in found["none"]]}
    rows |= {method: [*map(scores, runs)] for method, runs in found.items()}
    study.table(
        "The logarithm of the conductivity, seed by seed",
        ["localization", "RMSE", "RMS spread", "within two spreads", "misfit"],
        (
            [name, *(", ".join(f"{value:.3f}" for value in score) for score in np.transpose(row))]
            for name, row in rows.items()
        ),
    )

    def plot(figure):
        grid, first = figure.subplots(2, 4), found["none"][0]
        means = {"truth": first.log_k_truth}
        spreads = {"prior spread": first.log_k_prior_spread}
        for method, (run, *_) in found.items():
            means[f"localization: {method}"] = run.log_k_mean
            spreads[f"spread: {method}"] = run.log_k_spread
        for row, fields, colours in zip(
            grid, (means, spreads), ("viridis", "magma_r"), strict=True
        ):
            lead = next(iter(fields.values())).values
            low = lead.min() if fields is means else 0
            for axes, (title, values) in zip(row, fields.items(), strict=True):
                drawn = axes.imshow(values, colours, origin="lower", vmin=low, vmax=lead.max())
                axes.set(xticks=[], yticks=[])
                axes.set_title(title, fontsize=10)
            figure.colorbar(drawn, ax=row, label="ln K")

    study.draw("aquifer", plot, (8, 4))


if __name__ == "__main__":
    study = Study(__doc__, seeds=5, quick_seeds=1)
    keys, seeds = COARSE if study.quick else {}, range(study.seeds)
    # An experiment takes all ranks, so the seeds run in turn.
    show(study, {method: [trial(seed, method, keys) for seed in seeds] for method in METHODS})
