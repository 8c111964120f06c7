"""The calibrated river beside a least-squares optimum, on the fitted years and the later ones."""

import runpy
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from common.study import Study
from scipy.optimize import least_squares

import pardas

FOLDER = Path(__file__).parents[1] / "examples/river"
STEP = runpy.run_path(FOLDER / "hymod.py")["step"]
PRIORS = tomllib.loads((FOLDER / "fit.toml").read_text(encoding="utf-8"))["parameters"]
LOW, HIGH = (np.array([prior[end] for prior in PRIORS.values()]) for end in ("min", "max"))
TABLE = pd.read_csv(
    FOLDER / "catchment.csv", sep=";", index_col=0, parse_dates=True, date_format="%d.%m.%Y"
).set_axis(["rain", "pet", "flow"], axis=1)
DAYS = [{"rain": day[:1], "pet": day[1:2]} for day in TABLE.to_numpy()]


def discharge(parameters, until=None):
    """By a plain loop, with nothing of pardas in it."""
    state, flows = {"soil": 80.0, "slow": 10.0, "quick": np.ones(3)}, [np.nan]
    dates = TABLE.loc[:until].index
    for day in DAYS[1 : len(dates)]:
        state = STEP(state, 0, 1, None, day, *parameters.tolist())
        state["quick"] = np.array(state["quick"])
        flows.append(state["discharge"])
    return pd.Series(flows, dates)


def optimum(until, starts):
    def misses(parameters):
        return (discharge(parameters, until) - TABLE.flow).dropna()

    guesses = np.random.default_rng(0).uniform(LOW, HIGH, (starts, len(LOW)))
    options = {"bounds": (LOW, HIGH), "x_scale": HIGH - LOW, "ftol": 1e-6}
    found = [least_squares(misses, guess, **options) for guess in guesses]
    return min(found, key=lambda one: one.cost).x


def calibrated(seed, until, members):
    """The members' parameters, (N, 5)."""
    keys = {"seed": seed, "observations.until": until, "ensemble.size": members, "forecast": None}
    results = pardas.run_experiment(FOLDER / "fit.toml", overrides=keys, quiet=True)
    return np.column_stack([results[f"{name}_members"] for name in PRIORS])


def scores(parameters, until):
    misses = (discharge(parameters) - TABLE.flow).dropna()
    for part in (misses[:until], misses[until:].iloc[1:]):
        square = np.mean(part**2)
        yield from (f"{square**0.5:.3f}", f"{1 - square / np.var(TABLE.flow[part.index]):.3f}")


if __name__ == "__main__":
    study = Study(__doc__)
    until = date(2013, 2, 28) if study.quick else date(2014, 12, 31)
    fits = [calibrated(seed, until, 10 if study.quick else 50) for seed in range(study.seeds)]
    rows = {"prior": (LOW + HIGH) / 2, "optimum": optimum(str(until), 1 if study.quick else 12)}
    rows |= {f"seed {seed}": members.mean(axis=0) for seed, members in enumerate(fits)}
    inside = np.mean((np.array(fits) >= LOW) & (np.array(fits) <= HIGH))
    study.table(
        f"Fitted until {until}; {inside:.0%} of the members' values are within their bounds",
        ["", "RMSE", "NSE", "later RMSE", "later NSE", *PRIORS],
        ([name, *scores(at, str(until)), *map("{:.3g}".format, at)] for name, at in rows.items()),
    )

    def plot(figure):
        axes, later = figure.subplots(), slice(str(until), None)
        axes.plot(TABLE.flow[later], "k.", markersize=2, label="gauge")
        for name in ("prior", "optimum", "seed 0"):
            axes.plot(discharge(rows[name])[later], linewidth=0.8, label=name)
        axes.set(ylabel="discharge (l/s)", ylim=0)
        figure.legend(loc="outside upper center", ncols=4, frameon=False)

    study.draw("river_fit", plot, (9, 2.8))
