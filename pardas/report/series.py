"""Series over a whole run. A long one keeps its extremes, and gets a second panel for its end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pardas.arrays import Array, Indices
from pardas.io.results.reader import Meaning
from pardas.report.digest import Digest
from pardas.report.drawing import (
    DATA,
    ESTIMATE,
    OUTLOOK,
    label,
    panels,
    shared_legend,
    time_label,
    when,
)

STRETCHES, LONG, LATEST = 600, 250, 60


@dataclass(frozen=True)
class Curve:
    name: str
    at: Array
    values: Array
    colour: str = ESTIMATE
    bands: Mapping[str, Array] = field(default_factory=dict)  # (2, len(at)) by name
    style: str = "-"

    def since(self, start: float) -> "Curve":
        kept = self.at >= start
        bands = {name: ends[:, kept] for name, ends in self.bands.items()}
        return Curve(self.name, self.at[kept], self.values[kept], self.colour, bands, self.style)


@dataclass(frozen=True)
class Track:
    """One row of a figure. The first curve leads."""

    title: str
    meaning: Meaning
    curves: Sequence[Curve]


def observations(at: Array, values: Array) -> Curve:
    return Curve("observations", at, values, DATA, style=".")


def _starts(count: int) -> Indices:
    return np.arange(STRETCHES) * count // STRETCHES


def extremes(values: Array) -> Indices:
    """All of a few. Else the lowest and highest of each stretch, since a mean would hide peaks."""
    if len(values) <= 3 * STRETCHES:
        return np.arange(len(values))
    starts = _starts(len(values))
    stretches = zip(starts, np.split(values, starts[1:]), strict=True)
    kept = [first + at for first, own in stretches for at in (own.argmin(), own.argmax())]
    return np.unique([0, *kept, len(values) - 1])


def _envelope(at: Array, ends: Array) -> tuple[Array, Array, Array]:
    if len(at) <= 3 * STRETCHES:
        return at, ends[0], ends[1]
    starts = _starts(len(at))
    edges = np.column_stack([starts, np.append(starts[1:], len(at)) - 1]).ravel()
    low, high = np.fmin.reduceat(ends[0], starts), np.fmax.reduceat(ends[1], starts)
    return at[edges], low.repeat(2), high.repeat(2)


def _broken(known: Array, at: Array, *series: Array) -> list[Array]:
    """`at` and the series, with NaN in each long gap of `known`, so that no line bridges it."""
    steps = np.diff(known)
    least = max(10 * np.median(steps), 0.005 * steps.sum()) if len(steps) else 0
    starts = known[:-1][steps > least]
    where = np.searchsorted(at, starts, side="right")
    return [np.insert(at, where, starts), *(np.insert(one, where, np.nan) for one in series)]


def _on_one_turn(curves: Sequence[Curve], meaning: Meaning) -> list[Curve]:
    """Angles follow the first curve across the end of their range, unless it goes round."""
    assert meaning.period
    known = np.isfinite(curves[0].values)
    if not known.any():
        return list(curves)
    at, lead = curves[0].at[known], np.unwrap(curves[0].values[known], period=meaning.period)
    stays, moved = np.ptp(lead) < 1.5 * meaning.period, []
    for one in curves:
        beside = np.interp(one.at, at, lead)
        values = beside + meaning.difference(one.values, beside)
        values = values if stays else meaning.wrapped(one.values)
        # Quantiles lie about the circular mean, which may be a turn away from the wrapped one.
        bands = {
            name: ends - ends.mean(0) + values + meaning.difference(ends.mean(0), values)
            for name, ends in one.bands.items()
        }
        style = one.style if stays or one.style == "." else ":"
        moved.append(Curve(one.name, one.at, values, one.colour, bands, style))
    return moved


def draw(axes: Axes, curves: Sequence[Curve], meaning: Meaning, place: Any = np.asarray) -> None:
    """`place` turns a curve's `at` into positions along the axis."""
    if meaning.period:
        curves = _on_one_turn(curves, meaning)
        axes.yaxis.set_major_formatter(lambda value, _: f"{meaning.wrapped(value):g}")
    for one in curves:
        known = np.isfinite(one.values)
        at, values = one.at[known], one.values[known]
        if not len(at):
            continue
        for depth, (name, ends) in enumerate(one.bands.items()):
            band: dict[str, Any] = {"color": one.colour, "alpha": 0.22 + 0.1 * depth}
            band["label"] = None if one.colour == OUTLOOK else name
            edges, low, high = _broken(at, *_envelope(at, ends[:, known]))
            if len(at) > 4 or one.colour == OUTLOOK:
                band["rasterized"] = len(at) > STRETCHES  # far smaller than its outline
                axes.fill_between(place(edges), low, high, linewidth=0, **band)
            else:
                axes.vlines(place(edges), low, high, linewidth=10, **band)
        kept, is_data = extremes(values), one.style == "."
        along, line = _broken(at, at[kept], values[kept])
        axes.plot(
            place(along),
            line,
            one.style if is_data or len(at) > 30 else f".{one.style}",
            color=one.colour,
            label=one.name,
            linewidth=(1.2 if one.bands else 0.9) * (1 if len(at) <= LONG else 0.65),
            markersize=5 if len(at) <= 120 else 2.5,
            zorder=1.5 if is_data and len(at) > LONG else 3 if one.bands or is_data else 2,
        )
    axes.set_ylabel(label(meaning.units))


def _crop(axes: Axes, curves: Sequence[Curve]) -> None:
    """A few very wide bands, as at the start, must not flatten all the rest."""
    values = np.concatenate([one.values for one in curves])
    ends = [at for one in curves for at in one.bands.values() if np.isfinite(at).any()]
    if ends:
        reach = 0.3 * (np.nanmax(values) - np.nanmin(values))
        usual = np.nanquantile(np.hstack(ends), [0.01, 0.99])
        low, high = min(np.nanmin(values), usual[0]), max(np.nanmax(values), usual[1])
        if high > low:
            low, high = max(low - reach, axes.dataLim.y0), min(high + reach, axes.dataLim.y1)
            axes.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))


def tracks(
    run: Digest, rows: Sequence[Track], height: float, with_end: bool = True
) -> tuple[Figure, str]:
    """And the words that say what is drawn, to end a caption."""
    count = max(len(row.curves[0].at) for row in rows)
    starts = [-np.inf]
    if count > LONG and with_end:
        starts.append(min(row.curves[0].at[-LATEST:][0] for row in rows if len(row.curves[0].at)))
    widths = [3, 1.15][: len(starts)]
    figure, grid = panels(len(rows), len(starts), height, sharex="col", width_ratios=widths)
    for number, axes in enumerate(grid):
        row, start = rows[number // len(starts)], starts[number % len(starts)]
        draw(axes, [one.since(start) for one in row.curves], row.meaning, lambda t: when(run, t))
        if any(one.colour == OUTLOOK for one in row.curves):
            ahead = when(run, run.times[-1] + np.array([0, run.leads[-1]]))
            axes.axvspan(*ahead, color=OUTLOOK, alpha=0.08, linewidth=0)
            axes.axvline(ahead[0], color=OUTLOOK, linewidth=0.6)
        axes.margins(x=0.01)
        if start == -np.inf:
            axes.set_title(row.title)
            if count > LONG and not row.meaning.period:
                _crop(axes, row.curves)
        else:
            axes.set(title="the end" if number == 1 else "", ylabel="")
            axes.tick_params(labelsize=8)
    grid[-len(starts)].set_xlabel(time_label(run))
    shared_legend(figure)
    words = f" Of each of {STRETCHES} stretches, the lowest and highest values are drawn."
    return figure, words * (count > 3 * STRETCHES)
