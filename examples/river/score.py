"""python score.py results/fit: the mean discharge of the members, against the gauge."""

import sys
from pathlib import Path

import pandas as pd

import pardas

FILE = Path(__file__).with_name("catchment.csv")
GAUGE = pd.read_csv(FILE, sep=";", index_col=0, parse_dates=True, dayfirst=True)["Discharge[ls-1]"]


def scores(results):
    """Nash-Sutcliffe and RMSE. The outlook runs on through the days that `until` held back."""
    later = results.time.values[-1] + pd.to_timedelta(results.lead.values, "D")
    periods = {
        "fitted": (GAUGE[results.observation_time.values], results.predicted_mean.values),
        "unseen": (GAUGE[later], results.discharge_outlook_mean.values),
    }
    squares = {name: ((flow - seen) ** 2).mean() for name, (seen, flow) in periods.items()}
    return {
        name: (1 - square / periods[name][0].var(ddof=0), square**0.5)
        for name, square in squares.items()
    }


if __name__ == "__main__":
    for period, (efficiency, rmse) in scores(pardas.open_results(sys.argv[1])).items():
        print(f"{period} days: Nash-Sutcliffe {efficiency:.3f}, RMSE {rmse:.2f} l/s")
