"""python score.py results/fit: run the mean parameters on, and score the years after the fit."""

import sys
import tomllib

import pardas


def scores(results, stage="mean"):
    """Nash-Sutcliffe and RMSE, of the parameters' "mean" or "prior_mean"."""
    experiment = tomllib.loads(results.attrs["experiment"])
    del experiment["calibration"]
    for name in experiment.pop("parameters"):
        experiment["model"][name] = float(results[f"{name}_{stage}"])
    experiment["observations"].pop("until")
    experiment |= {"filter": {"name": "none"}, "ensemble": {"size": 2}}
    run = pardas.run_experiment(experiment, quiet=True).isel(observation=0)
    seen = run.observation_value
    is_unseen = run.time > results.observation_time.max()
    found = {}
    for period, days in {"fitted": ~is_unseen, "unseen": is_unseen}.items():
        square = float(((run.observation_forecast_mean - seen)[days] ** 2).mean())
        found[period] = 1 - square / float(seen[days].var()), square**0.5
    return found


if __name__ == "__main__":
    results = pardas.open_results(sys.argv[1])
    for name, stage in {"prior": "prior_mean", "posterior": "mean"}.items():
        for period, (efficiency, rmse) in scores(results, stage).items():
            print(f"{name:9}  {period} years: Nash-Sutcliffe {efficiency:.3f}, RMSE {rmse:.2f} l/s")
