"""The river example's forecasts over 2014 to 2016, which had no part in choosing its settings."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from common.study import Study

import pardas
from pardas.cycle.outlook import outlook
from pardas.parallel.random import derive

FOLDER = Path(__file__).parents[1] / "examples/river"
FLOW = pd.read_csv(
    FOLDER / "catchment.csv", sep=";", index_col=0, parse_dates=True, date_format="%d.%m.%Y"
)["Discharge[ls-1]"]
LEADS, LEVELS = np.arange(1.0, 8), np.array([0.05, 0.95])


@dataclass(frozen=True, kw_only=True)
class LookingAhead(pardas.ETKF):
    """Makes the example's outlook from every analysis that is a week before one of `days`."""

    days: range
    found: dict = field(default_factory=dict)

    def forecast(self, start, advance, t0, t1, data, seed):
        if t1 > t0 and round(t0) + 7 in self.days:
            *_, last = outlook(advance, start, t0, LEADS, LEVELS, derive(seed, "week"))
            entry = advance.state.by_name["discharge"].start
            self.found[round(t0) + 7] = last["mean"][entry], *last["quantiles"][:, entry]
        return super().forecast(start, advance, t0, t1, data, seed)


def trial(seed, dates, members):
    """A table of the forecasts for `dates`."""
    days = (dates - FLOW.index[0]).days
    ahead = LookingAhead(days=range(days[0], days[-1] + 1))
    keys = {"seed": seed, "ensemble.size": members, "observations.until": dates[-1].date()}
    keys |= {"forecast": None, "output": None}
    run, free = (
        pardas.run_experiment(
            FOLDER / "river.toml", overrides=keys | {"filter": one}, quiet=True
        ).sel(time=dates.values)
        for one in (ahead, {"name": "none"})
    )
    table = pd.DataFrame([ahead.found[day] for day in days], dates, ["week", "low", "high"])
    return table.assign(
        day=run.discharge_forecast_mean.values,
        spread=run.discharge_forecast_spread.values,
        rank=run.observation_rank.values[:, 0],
        free=free.discharge_forecast_mean.values,
        seen=FLOW,
    )


def efficiency(forecast, seen):
    """Nash-Sutcliffe."""
    return 1 - np.mean((forecast - seen) ** 2) / np.var(seen)


def scores(table):
    seen, inside = table.seen, table["rank"].between(*LEVELS)
    floods = seen > seen.quantile(0.95)
    return {
        "efficiency, 1 day": efficiency(table.day, seen),
        "  persistence": efficiency(FLOW.shift(1)[table.index], seen),
        "efficiency, 7 days": efficiency(table.week, seen),
        "  persistence for 7 days": efficiency(FLOW.shift(7)[table.index], seen),
        "efficiency, open loop": efficiency(table.free, seen),
        "in the 90% band, 1 day, with the gauge's error": inside.mean(),
        "  on the 5% of days with most flow": inside[floods].mean(),
        "in the 90% band, 7 days, without it": seen.between(table.low, table.high).mean(),
    }


def show(study, tables):
    found, dates = pd.DataFrame(map(scores, tables)), tables[0].index
    study.table(
        f"Discharge from {dates[0].date()} to {dates[-1].date()}, {len(tables)} seeds",
        ["", "mean", "least", "most"],
        found.agg(["mean", "min", "max"]).T.map("{:.3f}".format).itertuples(),
    )

    def plot(figure):
        from matplotlib.dates import ConciseDateFormatter

        axes, last = figure.subplots(), tables[0][-430:-180] if len(dates) > 430 else tables[0]
        band = (last.day - 2 * last.spread).clip(0), last.day + 2 * last.spread
        axes.fill_between(last.index, *band, color="C0", alpha=0.25, lw=0, label="± 2 spreads")
        axes.plot(last.day, color="C0", linewidth=1.2, label="forecast, a day ahead")
        axes.plot(last.free, color="C1", linewidth=1, label="the model alone")
        axes.plot(last.seen, "k.", markersize=3, label="gauge")
        axes.set(ylabel="discharge (l/s)", ylim=0, xlim=last.index[[0, -1]])
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        figure.legend(loc="outside upper center", ncols=4, frameon=False)

    study.draw("river", plot, (8, 2.8))


if __name__ == "__main__":
    study = Study(__doc__, seeds=3)
    period = ("2013-01-15", "2013-02-15") if study.quick else ("2014-01-01", "2016-12-31")
    dates, members = pd.date_range(*period), 10 if study.quick else 100
    # An experiment takes all ranks, so the seeds run in turn.
    show(study, [trial(seed, dates, members) for seed in range(study.seeds)])
