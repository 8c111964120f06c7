"""Figures in colour: maps of the last analysis, and a line's history."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pardas.arrays import Array, Indices
from pardas.io.results.reader import Meaning, StoredVariable
from pardas.report.digest import Digest, VariableDigest
from pardas.report.drawing import WIDTH, Picture, finish, label, moment, panels, time_label, when

_MOST_ALONG_AXIS, _MOST_POINTS, _MOST_MARKED = 600, 20_000, 300


def places_on_map(stored: StoredVariable) -> tuple[str, str] | None:
    """The coordinates that run up and across, if the cells fill a plane."""
    varying = [name for name, at in {**stored.axes, **stored.positions}.items() if at.size > 1]
    for pair in (("lat", "lon"), ("y", "x")):
        if {*pair} <= {*varying}:
            return pair
    axes = [name for name in varying if name in stored.axes]
    return (axes[-2], axes[-1]) if len(axes) > 1 else None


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


def _everywhere(stored: StoredVariable, name: str) -> Array:
    """A coordinate, in the variable's shape."""
    if name not in stored.positions:
        along = [-1 if axis == name else 1 for axis in stored.axes]
        return np.broadcast_to(stored.axes[name].reshape(along), stored.shape)
    at = stored.positions[name]
    # Of the two ways to count longitude, the one that does not tear the region apart.
    turns = [at, at % 360, (at + 180) % 360 - 180] if name == "lon" else [at]
    return min(turns, key=lambda turn: round(np.nanmax(turn) - np.nanmin(turn), 3))


def _colours(title: str, fields: Mapping[str, Array], meaning: Meaning) -> dict[str, Any]:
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
        reach = max(reach, *(np.nanmax(np.abs(fields[key])) for key in fields if "− truth" in key))
    return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}


def _fields(values: Mapping[str, Array], meaning: Meaning) -> dict[str, Array]:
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
    fields = _fields(variable.last, stored.meaning)
    figure, words = map_panels(stored, fields, last_observed(run, variable)[0])
    return finish(figure, f"The last analysis, at {moment(run, time)}{words}.")


def map_panels(
    stored: StoredVariable, whole: Mapping[str, Array], cells: Indices
) -> tuple[Figure, str]:
    """Fields by title, two to a row, with the observed cells. And words to end a caption."""
    pair = places_on_map(stored)
    assert pair is not None
    up, across = (_everywhere(stored, name) for name in pair)
    index: list[Any] = []
    caption = ""
    for axis, (name, at) in enumerate(stored.axes.items()):
        if any(np.nan_to_num(np.diff(place, axis=axis)).any() for place in (up, across)):
            most = _MOST_ALONG_AXIS if len(stored.axes) > 1 else _MOST_POINTS
            index.append(slice(None, None, -(-len(at) // most)))
        else:
            index.append(0)
            caption += f", where {name} = {at[0]:g}" * (len(at) > 1)
    fields = {title: at[*index] for title, at in whole.items()}
    height = (np.nanmax(up) - np.nanmin(up)) / (np.nanmax(across) - np.nanmin(across) or 1.0)
    figure, grid = panels(
        len(fields) // 2, 2, 0.37 * WIDTH * float(np.clip(height, 0.4, 0.9)) + 0.4
    )
    for axes, title in zip(grid, fields, strict=True):
        colours = _colours(title, fields, stored.meaning)
        drawn = _paint(axes, across[*index], up[*index], fields[title], stored, colours)
        figure.colorbar(drawn, ax=axes, shrink=0.85, label=label(stored.meaning.units))
        axes.set(title=title, xlabel=label(pair[1]), ylabel=label(pair[0]), facecolor="0.85")
        axes.set_aspect("equal" if 0.2 < height < 5 else "auto")
    if 0 < len(cells) <= _MOST_MARKED:
        axes = grid[[*fields].index("standard deviation")]
        axes.plot(across.flat[cells], up.flat[cells], "o", ms=3, mfc="white", mec="k", mew=0.6)
        caption += ". Dots mark the observations"
    return figure, caption


def _paint(
    axes: Axes, across: Array, up: Array, values: Array, stored: StoredVariable, colours: Any
) -> Any:
    if not stored.positions:
        return axes.pcolormesh(across, up, values, shading="nearest", rasterized=True, **colours)
    size = np.clip(40_000 / values.size, 2, 80)
    return axes.scatter(across, up, size, values, linewidths=0, rasterized=True, **colours)


def space_and_time(run: Digest, variable: VariableDigest) -> Picture:
    name, line = line_of(variable.stored)
    line = line[variable.sampled_cells]
    order = np.argsort(line)
    meaning = variable.stored.meaning
    fields = {key: at[:, order].T for key, at in _fields(variable.sampled.values, meaning).items()}
    figure, grid = panels(len(fields) // 2, 2, 2.2, sharex=True, sharey=True)
    times = when(run, run.times[variable.sampled.cycles])
    for axes, title in zip(grid, fields, strict=True):
        colours = _colours(title, fields, meaning)
        drawn = axes.pcolormesh(times, line[order], fields[title], rasterized=True, **colours)
        figure.colorbar(drawn, ax=axes, label=label(meaning.units))
        axes.set(title=title, xlabel=time_label(run), ylabel=name)
        axes.label_outer()
    shown = (
        f"{len(line):,} of {variable.stored.size:,} cells at {len(times):,} of {run.done:,} times"
    )
    is_whole = (len(line), len(times)) == (variable.stored.size, run.done)
    return finish(figure, "The whole run." if is_whole else f"The whole run: {shown}.")
