"""Error, spread and misfit by depth, of a run and of those that it is compared with."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from pardas.arrays import Array, Indices
from pardas.io.results.reader import StoredResults, stored_results
from pardas.report.digest import VariableDigest, blocks, field_cycles, sampled_rows
from pardas.report.drawing import ESTIMATE, OTHERS, Picture, finish, label, panels, shared_legend
from pardas.report.levels import Levels
from pardas.report.skill import Comparison, Run, shift

_STYLES = {"error": "-", "spread": "--", "forecast spread": ":", "misfit": "-", "expected": "--"}

# Root mean squares at the standard levels, by the run's name and then by what they are of.
Curves = dict[str, dict[str, Array]]


@dataclass(frozen=True)
class Profiles:
    cycles: Indices  # of the first run; all runs have their fields at these times
    overall: Curves
    last: Curves
    remarks: Sequence[str]


def profiles(runs: Sequence[Run], variable: VariableDigest, levels: Levels) -> Profiles:
    """It reads the runs' files, a few times at once."""
    own, remarks, times = runs[0].digest, [], dict[str, Array]()
    for run in runs:
        with stored_results(run.source) as results:
            cycles = field_cycles(results)
            cycles = cycles[cycles < run.digest.done]
            at = (run.digest.times[cycles] + (shift(own, run.digest) or 0)).round(7)
            counted = at[cycles >= min(run.digest.burn_in, cycles.max(initial=0))]
            if not times:
                shared, own_cycles = counted, cycles
            elif not _has_the_same(results, variable):
                remarks.append(f"{run.name} does not store this variable in these cells and units.")
                continue
            elif not np.isin(shared, counted).any():
                remarks.append(f"{run.name} stores it at other times.")
                continue
            shared, times[run.name] = np.intersect1d(shared, counted), at
    shared = shared[sampled_rows(len(shared), variable.stored.size)]
    overall, last = Curves(), Curves()
    for run in runs:
        if run.name in times:
            with stored_results(run.source) as results:
                rows = np.flatnonzero(np.isin(times[run.name], shared))
                squares = _mean_squares(results, levels, rows)
            overall[run.name] = {key: np.sqrt(_mean(at, 0)) for key, at in squares.items()}
            last[run.name] = {key: np.sqrt(at[-1]) for key, at in squares.items()}
    return Profiles(own_cycles[np.isin(times[runs[0].name], shared)], overall, last, remarks)


def _has_the_same(results: StoredResults, variable: VariableDigest) -> bool:
    own = variable.stored
    for other in results.variables:
        if (other.name, other.meaning.units, other.shape) == (
            own.name,
            own.meaning.units,
            own.shape,
        ):
            ours, theirs = ({**one.axes, **one.positions} for one in (own, other))
            # Heights that follow the sea's surface differ a little from start to start.
            return ours.keys() == theirs.keys() and all(
                np.allclose(at, theirs[key], 0, 1e-3 * np.nanmax(abs(at - np.nanmin(at))), True)
                for key, at in ours.items()
            )
    return False


def _mean(values: Array, axis: int) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis) / np.isfinite(values).sum(axis))


def _in_bands(squares: Array, bands: Indices, count: int) -> Array:
    known = np.isfinite(squares)
    with np.errstate(invalid="ignore"):
        return np.bincount(bands[known], squares[known], count) / np.bincount(
            bands[known], None, count
        )


def _mean_squares(results: StoredResults, levels: Levels, rows: Indices) -> dict[str, Array]:
    """(rows, standard levels)."""
    stored = levels.stored
    keys = ("mean", "truth") if f"{stored.name}_truth" in results else ("forecast_spread",)
    names = {key: f"{stored.name}_{key}" for key in (*keys, "spread")}
    bands = np.broadcast_to(levels.band_of(levels.z), (len(levels.z), levels.plane.size))
    found: dict[str, list[Array]] = {}
    for fields in blocks(results, names, rows, stored.size):
        if "truth" in fields:
            error = stored.meaning.difference(fields.pop("mean"), fields.pop("truth"))
            fields = {"error": error} | fields
        for key, block in fields.items():
            found.setdefault(key.replace("_", " "), []).extend(
                _in_bands(levels.by_level(row) ** 2, bands, len(levels.standard))
                for row in block.reshape(-1, *stored.shape)
            )
    return {key: np.array(at) for key, at in found.items()}


def misfits(run: Run, compared: Sequence[Comparison], levels: Levels) -> Curves:
    """Of the forecasts, on the observations that all runs share. Empty without any."""
    parts: list[tuple[Indices, dict[tuple[str, str], Array]]] = []
    for found in compared:
        if (one := found.quantity).variable != levels.stored.name:
            continue
        sizes = {
            (which.name, "misfit"): one.meaning.difference(one["value"], theirs["forecast_mean"])
            for which, theirs in [(run, one), *found.others]
        }
        sizes[run.name, "expected"] = np.hypot(one["forecast_spread"], one["error_std"])
        kept = (one.cycles >= run.digest.burn_in) & np.isfinite([*sizes.values()]).all(0)
        rows, columns, drawn = levels.locate(one.places[kept])
        bands = levels.band_of(levels.z[rows, columns % levels.z.shape[1]])
        parts.append((bands, {key: at[kept][drawn] ** 2 for key, at in sizes.items()}))
    curves, count = Curves(), len(levels.standard)
    for name, what in dict.fromkeys(key for bands, part in parts if len(bands) for key in part):
        bands = np.concatenate([at for at, _ in parts])
        squares = np.concatenate([part.get((name, what), at * np.nan) for at, part in parts])
        is_whole = np.bincount(bands, np.isnan(squares), count) == 0
        sizes_by_depth = np.where(is_whole, np.sqrt(_in_bands(squares, bands, count)), np.nan)
        curves.setdefault(name, {})[what] = sizes_by_depth
    return curves


def profile_picture(
    runs: Sequence[Run], compared: Sequence[Comparison], variable: VariableDigest, levels: Levels
) -> Picture:
    found, by = profiles(runs, variable, levels), f"by {label(levels.name)}"
    count = len(found.cycles)
    over = f"over {count:,} analyses" if count > 1 else "in one analysis"
    caption = f"Root mean squares {by}{levels.remark}, {over}"
    caption += " after the burn-in." if 0 < runs[0].digest.burn_in <= found.cycles[0] else "."
    if "truth" in variable.last:
        caption += " Where the spread is right, it is as large as the error."
        shown = {f"Error and spread {by}": found.overall}
        shown |= {"The same, in the last of these analyses": found.last} if count > 1 else {}
    else:
        shown = {f"Spread {by}": found.overall}
        if curves := misfits(runs[0], compared, levels):
            shown[f"Observation − forecast {by}"] = curves
            caption += (
                " The misfit is that of the stored observations, each at its nearest level; the"
                " forecast's spread and the observation's error together give the expected one."
            )
    figure, grid = panels(1, len(shown), 3.2, sharey=True, sharex="truth" in variable.last)
    colours = dict(zip((run.name for run in runs), _colours(), strict=False))
    for axes, (title, curves) in zip(grid, shown.items(), strict=True):
        _draw(axes, curves, colours, levels.standard)
        axes.set(title=title, xlabel=label(levels.stored.meaning.units))
    for axes in grid:
        axes.set_xlim(left=0)
    low, high = levels.edges(levels.standard[:, None])
    caption += vertical_axis(grid[0], levels, low.min(), high.max())
    shared_legend(figure)
    return finish(figure, " ".join([caption, *found.remarks]))


def _colours() -> Iterator[str]:
    yield ESTIMATE
    yield from cycle(OTHERS)


def _draw(axes: Axes, curves: Curves, colours: Mapping[str, str], z: Array) -> None:
    for name, own in curves.items():
        for what, sizes in own.items():
            known, style = np.isfinite(sizes), _STYLES[what]
            # Matplotlib's legends leave out a label that starts with an underscore.
            words = f" {label(name)}: {what}" if len(colours) > 1 else what
            marker = "o" if (style == "-" and len(z) <= 60) or known.sum() == 1 else ""
            axes.plot(
                sizes[known], z[known], marker + style, ms=3, color=colours[name], label=words
            )
    axes.grid(color="0.92")


def vertical_axis(axes: Axes, levels: Levels, low: float, high: float) -> str:
    """Give thin levels room, and put the sky on top. The result is for the caption."""
    steps, words = np.abs(np.diff(levels.standard)), ""
    is_stretched = len(steps) > 2 and steps[-1] > 6 * steps[0] and not levels.is_air
    if is_stretched and low >= -0.01 * high:
        scale: Any = (lambda z: np.sign(z) * np.sqrt(abs(z)), lambda root: root * abs(root))
        axes.set_yscale("function", functions=scale)
        ticks = np.asarray(LogLocator(subs=(1, 2, 5)).tick_values(high / 100, high))
        ticks = ticks[(ticks > high / 50) & (ticks <= high)]
        axes.set_yticks([0, *ticks])
        words = " The vertical axis is stretched where the levels are thin."
    elif levels.is_air and high > 30 * low > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    if high > low:
        axes.set_ylim((high, low) if levels.is_downward else (low, high))
    axes.set_ylabel(levels.title)
    return words
