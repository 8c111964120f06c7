"""Figures that say how far the estimate can be trusted, and what the run cost."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pardas.arrays import Array, Indices
from pardas.report.consistency import Innovations, uniform_ranks
from pardas.report.digest import Digest, VariableDigest
from pardas.report.drawing import (
    DATA,
    ESTIMATE,
    FAINT,
    TRUTH,
    Picture,
    finish,
    label,
    panels,
    time_label,
    when,
)

_MOST_POINTS, _FEW_CELLS, _NOTABLE_SECONDS = 200, 4, 60
_Panel = Callable[[Axes, Digest], str]  # draws, and returns its sentence of the caption


def varies(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return bool(len(known) and np.ptp(known) > 1e-9 * np.abs(known).max())


def _has_more_to_show(variable: VariableDigest) -> bool:
    """Than the bands of its cells have shown."""
    is_many = len(variable.sampled_cells) > _FEW_CELLS
    is_twins = "error" in variable.norms.values and bool(variable.stored.shape)
    return (is_many or is_twins) and varies(variable.norms["spread"])


def diagnostic_pictures(run: Digest, quantities: int) -> Iterator[Picture]:
    """A flat line is left out, and so is a score that would average several quantities."""
    drawn: list[_Panel] = [*map(_error_and_spread, filter(_has_more_to_show, run.variables))]
    drawn += [_sample_size] * varies(run.scalars["ess"])
    if count := Innovations.of(run.observed.since(run.burn_in)).count:
        drawn += [_innovations, *[_ranks] * (count >= 15)]
        drawn += [_crps] * (run.done > 1 and quantities == 1 and count > 2 * run.done)
    drawn += [at for name, at in _RECORDS.items() if varies(run.scalars.get(name, np.empty(0)))]
    seconds = run.total("forecast_seconds") + run.total("analysis_seconds")
    drawn += [_timings] * (run.done > 1 and seconds > _NOTABLE_SECONDS)
    for first in range(0, len(drawn), 2):
        figure, row = panels(1, 2, 2.3)
        captions = [panel(axes, run) for panel, axes in zip(drawn[first:], row, strict=False)]
        if len(captions) == 1:
            row[1].set_axis_off()
        yield finish(figure, " ".join(dict.fromkeys(captions)))


def _curve(axes: Axes, run: Digest, cycles: Indices, values: Array, **style: Any) -> None:
    """Of a long run, the means over stretches of cycles."""
    known = np.isfinite(values)
    cycles, values = cycles[known], values[known]
    if len(values) > _MOST_POINTS:
        starts = np.arange(_MOST_POINTS) * len(values) // _MOST_POINTS
        lengths = np.diff(starts, append=len(values))
        cycles, values = cycles[starts + lengths // 2], np.add.reduceat(values, starts) / lengths
    axes.plot(when(run, run.times[cycles]), values, ".-" if len(values) <= 30 else "-", **style)
    axes.set_xlabel(time_label(run))


def _scalar(axes: Axes, run: Digest, name: str, **style: Any) -> None:
    _curve(axes, run, np.arange(run.done), run.scalars[name], **style)


def _row_means(values: Array) -> Array:
    counts = np.isfinite(values).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(counts, counts, np.nan)


def _error_and_spread(variable: VariableDigest) -> _Panel:
    def panel(axes: Axes, run: Digest) -> str:
        norms = variable.norms
        for key, colour in {"forecast_spread": FAINT, "spread": ESTIMATE, "error": DATA}.items():
            if key in norms.values:
                _curve(
                    axes, run, norms.cycles, norms[key], color=colour, label=key.replace("_", " ")
                )
        has_truth = "error" in norms.values
        what = "Error and spread" if has_truth else "Spread"
        axes.set(
            title=f"{what} of {label(variable.stored.name)}", ylim=(0, 1.2 * axes.get_ylim()[1])
        )
        axes.set_ylabel(label(variable.stored.meaning.units))
        axes.legend(ncols=3, loc="upper right")
        if has_truth:
            return "Error and spread, as root mean squares, should be about equal."
        return "An analysis usually narrows the forecast's spread."

    return panel


def _sample_size(axes: Axes, run: Digest) -> str:
    _scalar(axes, run, "ess", color=ESTIMATE)
    axes.set(title="Effective sample size", ylim=(0, 1.05 * run.members))
    return f"The effective sample size is {run.members:,} with equal weights, and 1 in a collapse."


def _innovations(axes: Axes, run: Digest) -> str:
    innovations = Innovations.of(run.observed)
    scaled, cycles = innovations.scaled, run.observed.cycles
    axes.set_title("Innovations")
    if run.done == 1 or innovations.count <= 2 * _MOST_POINTS:
        rows, columns = np.nonzero(~np.isnan(scaled))
        axes.axhspan(-2, 2, color=ESTIMATE, alpha=0.15, linewidth=0)
        at = columns if run.done == 1 else when(run, run.times[cycles[rows]])
        axes.plot(at, scaled[rows, columns], ".", color=DATA, markersize=4)
        axes.set(
            xlabel="observation" if run.done == 1 else time_label(run), ylabel="standard deviations"
        )
        return "About 95% of the innovations, observation less forecast, should lie in the band."
    axes.axhline(1, color=TRUTH, linestyle="--", linewidth=0.8)
    _curve(axes, run, cycles, _row_means(scaled**2), color=DATA)
    axes.set(ylabel="mean square / expected", ylim=(0, None))
    return "The innovations, observation less forecast, should stay near the dashed line."


def _ranks(axes: Axes, run: Digest) -> str:
    ranks = uniform_ranks(run.observed.since(run.burn_in), run.members)
    bins = int(np.clip(np.sqrt(len(ranks)), 3, 20))
    axes.hist(ranks, bins, range=(0, 1), color=ESTIMATE, alpha=0.7, rwidth=0.92)
    axes.axhline(len(ranks) / bins, color=TRUTH, linestyle="--", linewidth=0.8)
    axes.set(title="Rank histogram", xlabel="share of the forecast below the observation")
    return "The rank histogram should be flat: a U is overconfidence, a hump caution, a slope bias."


def _crps(axes: Axes, run: Digest) -> str:
    _curve(axes, run, run.observed.cycles, _row_means(run.observed["crps"]), color=ESTIMATE)
    axes.set(title="CRPS of the forecast", ylim=(0, None))
    return "The CRPS is in the observations' units; of two runs on the same data, the lower wins."


def _choice(axes: Axes, run: Digest) -> str:
    counts = [np.sum(run.scalars["choice"] == code) for code in range(len(run.choices))]
    axes.barh([label(word) for word in run.choices], counts, color=ESTIMATE, alpha=0.7)
    axes.set(title="The filter's choice", xlabel="cycles")
    return "The adaptive filter picks a method in each cycle."


def _record(name: str, title: str, caption: str) -> _Panel:
    def panel(axes: Axes, run: Digest) -> str:
        _scalar(axes, run, name, color=ESTIMATE)
        axes.set_title(title)
        return caption

    return panel


_RECORDS = {
    "choice": _choice,
    "inflation": _record("inflation", "Inflation", "Inflation far above 1 points to model error."),
    "particle_ess": _record(
        "particle_ess", "Effective particles", "With few effective particles, use more."
    ),
    "tempering": _record("tempering", "Tempering", "Tempering below 1 softens the weights."),
    "passes": _record(
        "passes", "Passes", "A cycle that used all its passes may not have converged."
    ),
    "values_clipped": _record(
        "values_clipped", "Values clipped", "Values past a bound are moved onto it."
    ),
}


def _timings(axes: Axes, run: Digest) -> str:
    for step, colour in (("forecast", FAINT), ("analysis", ESTIMATE)):
        _scalar(axes, run, f"{step}_seconds", color=colour, label=step)
    axes.set(title="Time per cycle", ylabel="seconds", ylim=(0, None))
    axes.legend(ncols=2)
    return "Times are those of rank 0."
