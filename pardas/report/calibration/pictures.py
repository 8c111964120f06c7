"""A calibration's figures: the prior in grey, and the posterior in blue."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from pardas.report.bands import NAME
from pardas.report.calibration.fit import Fit, Fitted, Unknown
from pardas.report.calibration.verdict import sound_misfits
from pardas.report.drawing import (
    DATA,
    ESTIMATE,
    FAINT,
    OTHERS,
    TRUTH,
    Picture,
    finish,
    label,
    panels,
    shared_legend,
    time_label,
    when,
    with_units,
)
from pardas.report.levels import places_on_map
from pardas.report.maps import line_of, map_panels
from pardas.report.series import Curve, draw, observations

_MOST_POINTS, _MOST_SERIES, _LEAST_TIMES = 5000, 3, 5


def histograms(numbers: Sequence[Unknown]) -> Picture:
    columns = min(len(numbers), 3)
    figure, grid = panels(-(-len(numbers) // columns), columns, 1.8)
    for axes in grid[len(numbers) :]:
        axes.remove()
    for axes, one in zip(grid, numbers, strict=False):
        _histogram(axes, one)
    shared_legend(figure)
    return finish(figure, "The members before and after. Each histogram is scaled to its peak.")


def _histogram(axes: Axes, one: Unknown) -> None:
    meaning = one.stored.meaning
    for (name, members), colour in zip(one.members.items(), (FAINT, ESTIMATE), strict=False):
        if np.ptp(members) <= 1e-12 * np.abs(members).max():  # too narrow to be cut into bins
            axes.axvline(members[0], color=colour, label=name)
            continue
        counts, edges = np.histogram(members, int(np.clip(np.sqrt(len(members)), 3, 40)))
        bars: dict[str, Any] = {"facecolor": (colour, 0.5), "edgecolor": colour, "linewidth": 0.8}
        axes.stairs(counts / counts.max(), edges, fill=True, label=name, **bars)
    if one.truth is not None:
        axes.axvline(one.truth.item(), color=TRUTH, linestyle="--", label="truth")
    low, high = axes.get_xlim()
    for bound in meaning.limits:
        if 2 * low - high <= bound <= 2 * high - low:
            axes.axvline(bound, color=DATA, linestyle=":", label="bound")
    axes.use_sticky_edges = False
    axes.set(title=label(with_units(one.stored.name, meaning)), yticks=[], ylim=(0, 1.05))
    axes.spines["left"].set_visible(False)


def field_picture(one: Unknown) -> Picture:
    if not places_on_map(one.stored):
        return _profile(one)
    fields = {"estimate": one.mean, "prior": one.prior_mean}
    spreads = {"standard deviation": one.spread, "prior standard deviation": one.prior_spread}
    if one.truth is not None:
        fields |= {"truth": one.truth}
        spreads |= {"estimate − truth": one.error}
    # The means down the left, and what is uncertain about them down the right.
    paired = dict(item for row in zip(fields.items(), spreads.items(), strict=True) for item in row)
    figure, words = map_panels(one.stored, paired, one.observed_cells)
    return finish(figure, f"The members' mean and spread, after and before{words}.")


def _profile(one: Unknown) -> Picture:
    name, line = line_of(one.stored)
    order, meaning = np.argsort(line), one.stored.meaning
    curves = []
    for title, mean, spread, colour in (
        ("prior", one.prior_mean, one.prior_spread, FAINT),
        ("posterior", one.mean, one.spread, ESTIMATE),
    ):
        middle, reach = mean.ravel()[order], 2 * spread.ravel()[order]
        band = np.array([middle - reach, middle + reach])
        band = band if meaning.period else band.clip(*meaning.limits)
        curves.append(Curve(title, line[order], middle, colour, {f"{title} ± 2 spreads": band}))
    if one.truth is not None:
        curves.append(Curve("truth", line[order], one.truth.ravel()[order], TRUTH, style="--"))
    figure, (axes,) = panels(1, 1, 2.4)
    draw(axes, curves, meaning)
    axes.set_xlabel(name)
    shared_legend(figure)
    return finish(figure, "The members' mean and spread, before and after.")


def fit_picture(fit: Fit, one: Fitted) -> Picture:
    """Series where places are observed again and again, or else one against the other."""
    places, counts = np.unique(one.places, return_counts=True)
    often = places[counts >= max(_LEAST_TIMES, 0.8 * counts.max())]
    if not len(often) or len(np.unique(one.times)) < _LEAST_TIMES:
        return _scatter(one)
    chosen = np.unique(often[(2 * np.arange(_MOST_SERIES) + 1) * len(often) // (2 * _MOST_SERIES)])
    figure, grid = panels(2 * len(chosen), 1, 2.0 if len(chosen) == 1 else 1.3, sharex=True)
    rows = iter(grid)
    for place in chosen:
        here = one.places == place
        at, name = one.times[here], label(one.name) + f"[{place}]" * (len(places) > 1)
        for (stage, found), colour in zip(one.predicted.items(), (FAINT, ESTIMATE), strict=True):
            axes, band = next(rows), {f"{stage}'s {NAME}": found[1:, here]}
            curves = [Curve(stage, at, found[0, here], colour, band)]
            curves.append(observations(at, one.values[here]))
            draw(axes, curves, one.meaning, lambda times: when(fit, times))
            axes.set_title(f"{name}: {stage}")
            axes.margins(x=0.01)
    grid[-1].set_xlabel(time_label(fit))
    shared_legend(figure)
    part = f", at {len(chosen)} of {len(places):,} places" * (len(places) > 1)
    caption = f"The data and the members' predictions{part}. The bands leave out the errors."
    return finish(figure, caption)


def _scatter(one: Fitted) -> Picture:
    shown = slice(None, None, -(-len(one.values) // _MOST_POINTS))
    values, units = one.values[shown], f" ({label(one.meaning.units)})" * bool(one.meaning.units)
    figure, grid = panels(1, 2, 3.0, sharex=True, sharey=True)
    for axes, stage, colour in zip(grid, one.predicted, (FAINT, ESTIMATE), strict=True):
        mean, low, high = values + one.meaning.difference(one.predicted[stage][:, shown], values)
        axes.vlines(values, low, high, color=colour, alpha=0.3, rasterized=True)
        axes.plot(values, mean, ".", color=colour, markersize=4, rasterized=True)
        axes.axline((values[0], values[0]), slope=1, color=TRUTH, linestyle="--", linewidth=0.8)
        axes.set(title=stage, xlabel=f"observation{units}", ylabel=f"prediction{units}")
        axes.label_outer()
    return finish(figure, f"The members' mean prediction and its {NAME}, against each observation.")


def misfit_picture(fit: Fit) -> Picture:
    figure, (axes,) = panels(1, 1, 2.2)
    steps, some = np.arange(len(fit.misfits)), fit.misfits[:, :: -(-fit.misfits.shape[1] // 200)]
    axes.axhspan(*sound_misfits(fit.count), color=OTHERS[0], alpha=0.12, lw=0, label="what passes")
    lines = axes.plot(steps, some, ".-", color=FAINT, alpha=0.3, linewidth=0.5, markersize=2)
    lines[0].set_label("members")
    axes.plot(steps, np.nanmean(fit.misfits, axis=1), "o-", color=ESTIMATE, label="their mean")
    axes.set(xlabel="step", ylabel="mean squared misfit, in errors", yscale="log")
    # Matplotlib's own labels of a logarithmic axis are formulas, which the style turns off.
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.tick_params(which="minor", labelleft=False)
    if np.nanmax(fit.misfits) < 1000 * np.nanmin(fit.misfits):
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    shared_legend(figure)
    return finish(figure, "The misfit after each step. Step 0 is the prior.")
