"""Figures in colour: maps of the last analysis, and a line's history."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pardas.arrays import Array, Indices
from pardas.io.results.reader import Meaning, StoredVariable
from pardas.report.digest import Digest, VariableDigest
from pardas.report.drawing import (
    DATA,
    WIDTH,
    Picture,
    finish,
    label,
    moment,
    panels,
    time_label,
    when,
)
from pardas.report.levels import Levels, everywhere, places_on_map

MOST_ALONG_AXIS, _MOST_POINTS, _MOST_MARKED = 600, 20_000, 300


class Layer(NamedTuple):
    words: str  # to follow each title
    fields: Mapping[str, Array]  # by title
    observed: Indices  # cells


def line_of(stored: StoredVariable) -> tuple[str, Array]:
    """The name and values of the one coordinate along which the cells are drawn."""
    for name, at in (stored.positions or stored.axes).items():
        if at.size == stored.size:
            return label(name), at.reshape(-1)
    return "cell", np.arange(stored.size, dtype=np.float64)


def last_observed(run: Digest, variable: VariableDigest) -> tuple[Indices, Array]:
    """The cells and values that the last stored analysis saw, if it is the last cycle's."""
    cells = run.observed_last["cell"] - variable.stored.first_cell
    own = (cells >= 0) & (cells < variable.stored.size)
    own &= variable.tracked.cycles[-1] == run.done - 1
    return cells[own].astype(np.intp), run.observed_last["value"][own]


def colours_of(title: str, fields: Mapping[str, Array], meaning: Meaning) -> dict[str, Any]:
    values = fields[title][np.isfinite(fields[title])]
    if title in (states := ("estimate", "truth", "forecast", "prior", "filter", "smoother")):
        if meaning.period:
            low = meaning.limits[0] if np.isfinite(meaning.limits[0]) else 0.0
            return {"cmap": "twilight", "vmin": low, "vmax": low + meaning.period}
        both = np.array([fields[key] for key in states if key in fields])
        both = both[np.isfinite(both)]
        return {"cmap": "viridis"} | ({"vmin": both.min(), "vmax": both.max()} if both.size else {})
    reach = np.abs(values).max(initial=0) or 1.0
    if title.endswith("standard deviation"):
        reach = max(reach, np.nan_to_num(fields.get("prior standard deviation", 0)).max())
        return {"cmap": "magma_r", "vmin": 0, "vmax": reach}
    if title.endswith("− truth"):  # errors that stand side by side share a scale
        errors = [fields[key] for key in fields if "− truth" in key]
        reach = max(reach, np.abs(np.nan_to_num(errors)).max())
    return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}


def fields_of(values: Mapping[str, Array], meaning: Meaning) -> dict[str, Array]:
    mean, spread = values["mean"], {"standard deviation": values["spread"]}
    if "truth" in values:
        error = {"estimate − truth": meaning.difference(mean, values["truth"])}
        return {"estimate": mean, "truth": values["truth"]} | spread | error
    forecast = values["forecast_mean"]
    change = meaning.difference(mean, forecast)
    if not np.nan_to_num(change).any():  # as in the open loop
        return {"estimate": mean} | spread
    return {"estimate": mean, "forecast": forecast} | spread | {"estimate − forecast": change}


def maps(run: Digest, variable: VariableDigest) -> Picture:
    stored, time = variable.stored, run.times[variable.tracked.cycles[-1]]
    fields = fields_of(variable.last, stored.meaning)
    figure, words = map_panels(stored, fields, last_observed(run, variable)[0])
    return finish(figure, f"The last analysis, at {moment(run, time)}{words}.")


def map_panels(
    stored: StoredVariable, whole: Mapping[str, Array], cells: Indices
) -> tuple[Figure, str]:
    """Fields by title, with the observed cells; of levels, the one nearest the surface.

    And words to end a caption.
    """
    levels = Levels.of(stored, next(iter(whole.values())))
    if levels is None or not places_on_map(levels.plane):
        figure, words = map_layers(stored, [Layer("", whole, cells)])
        if levels and not stored.positions and places_on_map(stored) == ("z", *levels.plane.axes):
            is_flipped = levels.is_downward and levels.z[0, 0] == stored.axes["z"][0]
            for axes in figure.axes[: len(whole)]:
                axes.yaxis.set_inverted(is_flipped)
        return figure, words
    z = float(levels.standard[0])
    fields = {title: levels.cut(at, z) for title, at in whole.items()}
    figure, words = map_layers(levels.plane, [Layer("", fields, levels.locate(cells)[1])])
    return figure, f", at {levels.words(z)}{levels.remark}{words}"


def map_layers(
    stored: StoredVariable, layers: Sequence[Layer], line: tuple[str, float] | None = None
) -> tuple[Figure, str]:
    """Each layer has its own colour scales. `line` is that of a section."""
    pair = places_on_map(stored)
    assert pair is not None
    up, across = (everywhere(stored, name) for name in pair)
    index: list[Any] = []
    caption = dots = ""
    for axis, (name, at) in enumerate(stored.axes.items()):
        if any(np.nan_to_num(np.diff(place, axis=axis)).any() for place in (up, across)):
            most = MOST_ALONG_AXIS if len(stored.axes) > 1 else _MOST_POINTS
            index.append(slice(None, None, -(-len(at) // most)))
        else:
            index.append(0)
            caption += f", where {name} = {at[0]:g}" * (len(at) > 1)
    height = (np.nanmax(up) - np.nanmin(up)) / (np.nanmax(across) - np.nanmin(across) or 1.0)
    count, same = len(layers[0].fields), {"sharex": True, "sharey": True} if layers[0].words else {}
    if is_narrow := len(layers) > 1 and count == 4 and height >= 0.6:
        figure, grid = panels(len(layers), 4, 0.15 * WIDTH * min(height, 1.5) + 0.45, **same)
    else:
        tall = 0.37 * WIDTH * float(np.clip(height, 0.3 if len(layers) > 1 else 0.4, 0.9)) + 0.4
        figure, grid = panels(len(layers) * count // 2, 2, tall, **same)
    for number, layer in enumerate(layers):
        fields = {title: at[*index] for title, at in layer.fields.items()}
        for axes, title in zip(grid[number * count :], fields, strict=False):
            colours = colours_of(title, fields, stored.meaning)
            drawn = _paint(axes, across[*index], up[*index], fields[title], stored, colours)
            figure.colorbar(
                drawn,
                ax=axes,
                shrink=0.65 if is_narrow else 0.85,
                label=label(stored.meaning.units),
            )
            axes.set(xlabel=label(pair[1]), ylabel=label(pair[0]), facecolor="0.85")
            axes.set_title(title + label(layer.words), size=9 if layer.words else None)
            axes.set_aspect("equal" if 0.2 < height < 5 else "auto")
            if layer.words:
                axes.label_outer()
            if title == "standard deviation":
                dots = mark(axes, across.flat[layer.observed], up.flat[layer.observed]) or dots
            if line and title == "estimate":
                draw_line = axes.axhline if line[0] == pair[0] else axes.axvline
                draw_line(line[1], color=DATA, linestyle="--")
    return figure, caption + dots + ". The dashed line is the section's" * bool(line)


def mark(axes: Axes, across: Array, up: Array) -> str:
    """The observations, unless they would hide the field. The result is for the caption."""
    if not 0 < len(across) <= _MOST_MARKED:
        return ""
    axes.plot(across, up, "o", ms=3, mfc="white", mec="k", mew=0.6)
    return ". Dots mark the observations"


def _paint(
    axes: Axes, across: Array, up: Array, values: Array, stored: StoredVariable, colours: Any
) -> Any:
    if not stored.positions:
        return axes.pcolormesh(across, up, values, shading="nearest", rasterized=True, **colours)
    size = np.clip(40_000 / values.size, 2, 80)
    return axes.scatter(across, up, size, values, linewidths=0, rasterized=True, **colours)


def space_and_time(run: Digest, variable: VariableDigest, levels: Levels | None) -> Picture:
    """`levels` are those of a single column."""
    name, line = line_of(variable.stored)
    if levels:
        name, line = levels.title, levels.z[:, 0]
    line = line[variable.sampled_cells]
    order = np.argsort(line)
    meaning = variable.stored.meaning
    fields = {
        key: at[:, order].T for key, at in fields_of(variable.sampled.values, meaning).items()
    }
    figure, grid = panels(len(fields) // 2, 2, 2.2, sharex=True, sharey=True)
    times = when(run, run.times[variable.sampled.cycles])
    for axes, title in zip(grid, fields, strict=True):
        colours = colours_of(title, fields, meaning)
        drawn = axes.pcolormesh(times, line[order], fields[title], rasterized=True, **colours)
        figure.colorbar(drawn, ax=axes, label=label(meaning.units))
        axes.set(title=title, xlabel=time_label(run), ylabel=name)
        axes.yaxis.set_inverted(bool(levels and levels.is_downward))
        axes.label_outer()
    shown = (
        f"{len(line):,} of {variable.stored.size:,} cells at {len(times):,} of {run.done:,} times"
    )
    is_whole = (len(line), len(times)) == (variable.stored.size, run.done)
    return finish(figure, "The whole run." if is_whole else f"The whole run: {shown}.")
