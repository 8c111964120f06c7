"""A vertical section: the columns nearest to a line on which one coordinate is constant."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pardas.arrays import Array, Indices
from pardas.report.drawing import Picture, finish, label, panels
from pardas.report.levels import Levels, everywhere, places_on_map
from pardas.report.maps import MOST_ALONG_AXIS, colours_of, line_of, mark
from pardas.report.profiles import vertical_axis


@dataclass(frozen=True)
class Section:
    line: tuple[str, float] | None  # what is constant; None if the variable is a section itself
    name: str  # of the coordinate along it
    along: Array  # rising
    columns: Indices  # the one at each of those places, or −1


def usual_line(levels: Levels, field: Array, observed: Indices) -> tuple[str, float]:
    """Among grid lines with nearly the most cells, the most central with a well observed column.

    Through scattered points, the middle.
    """
    plane, pair = levels.plane, places_on_map(levels.plane)
    assert pair is not None
    counts = np.isfinite(levels.by_level(field)).sum(0).reshape(plane.shape)
    places = {name: everywhere(plane, name)[counts > 0] for name in pair}
    if plane.positions:
        name = min(pair, key=lambda one: np.ptp(places[one]))
        return name, float(np.quantile(places[name], 0.5, method="lower"))
    columns = levels.locate(np.unique(observed))[1]
    seen = np.bincount(columns, minlength=plane.size).reshape(plane.shape)
    lines: list[tuple[float, float, float, str, float]] = []
    for name, at in places.items():
        values, own = np.unique(at, return_inverse=True)
        cells, data = np.bincount(own, counts[counts > 0]), np.zeros(len(values))
        np.maximum.at(data, own, seen[counts > 0])
        offsets = np.abs(np.arange(len(values)) - (len(values) - 1) / 2) / len(values)
        lines += zip(cells, data, offsets, repeat(name), values)
    for amount in map(itemgetter, (0, 1)):
        most = max(map(amount, lines))
        lines = [line for line in lines if amount(line) >= 0.8 * most]
    *_, name, value = min(lines, key=itemgetter(2))
    return name, float(value)


def section_of(levels: Levels, line: tuple[str, float] | None) -> Section | None:
    """None if the line misses the columns."""
    plane, pair = levels.plane, places_on_map(levels.plane)
    if pair is None:
        name, along = line_of(plane)
        order = np.argsort(along)[:: -(-plane.size // MOST_ALONG_AXIS)]
        return Section(None, name, along[order], order) if plane.size > 1 else None
    if line is None or line[0] not in pair:
        return None
    (fixed, value), name = line, pair[line[0] == pair[0]]
    across, along = (everywhere(plane, one).reshape(-1) for one in (fixed, name))
    if fixed == "lon":
        value -= 360 * round((value - (np.nanmin(across) + np.nanmax(across)) / 2) / 360)
    if plane.positions:
        return _among_points(fixed, value, across, name, along)
    lines = np.unique(across)
    nearest = lines[np.abs(lines - value).argmin()]
    if abs(nearest - value) > np.diff(lines).max():
        return None
    columns = np.flatnonzero(across == nearest)
    columns = columns[np.argsort(along[columns])][:: -(-len(columns) // MOST_ALONG_AXIS)]
    return Section((fixed, float(nearest)), name, along[columns], columns)


def _among_points(
    fixed: str, value: float, across: Array, name: str, along: Array
) -> Section | None:
    """A column stands for the places that are as near to it as its neighbours are."""

    def in_space(across: Array, along: Array) -> Array:
        if {fixed, name} != {"lat", "lon"}:
            return np.column_stack([across, along])
        lat, lon = np.radians([across, along] if fixed == "lat" else [along, across])
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    known = np.flatnonzero(np.isfinite(across + along))
    tree = KDTree(in_space(across[known], along[known]))
    places = np.linspace(along[known].min(), along[known].max(), MOST_ALONG_AXIS)
    distances, nearest = tree.query(in_space(np.full_like(places, value), places))
    spacing = tree.query(tree.data[nearest], [min(9, len(known))])[0][:, 0]
    columns = np.where(distances <= 0.75 * spacing, known[nearest], -1)
    if not len(hit := np.flatnonzero(columns >= 0)):
        return None
    kept = slice(max(hit[0] - 1, 0), hit[-1] + 2)
    return Section((fixed, value), name, places[kept], columns[kept])


def section_picture(
    levels: Levels, section: Section, fields: Mapping[str, Array], cells: Indices, start: str
) -> Picture:
    """Each cell is drawn between its own edges, so that levels may be uneven and may slope."""
    meaning, columns, along = levels.stored.meaning, section.columns, section.along
    z = levels.z[:, columns % levels.z.shape[1]]
    low, high = levels.edges(z)
    shown = {
        title: np.where(columns >= 0, levels.by_level(at)[:, columns], np.nan)
        for title, at in fields.items()
    }
    middles = (along[1:] + along[:-1]) / 2
    sides = np.r_[2 * along[0] - middles[0], middles.repeat(2), 2 * along[-1] - middles[-1]]
    corners = np.stack([low, high], 1).reshape(-1, len(along)).repeat(2, 1)
    corners = np.nan_to_num(corners, nan=np.nanmin(levels.z))
    figure, grid = panels(len(shown) // 2, 2, 2.3, sharex=True, sharey=True)
    for axes, (title, values) in zip(grid, shown.items(), strict=True):
        apart = np.full(np.subtract(corners.shape, 1), np.nan)  # nothing lies between two cells
        apart[::2, ::2] = values
        style: Any = {"rasterized": True, **colours_of(title, shown, meaning)}
        drawn = axes.pcolormesh(np.broadcast_to(sides, corners.shape), corners, apart, **style)
        figure.colorbar(drawn, ax=axes, label=label(meaning.units))
        limits = (np.fmin.reduce(low, None), np.fmax.reduce(high, None))
        words = vertical_axis(axes, levels, *limits)
        axes.set(title=title, xlabel=label(section.name), facecolor="0.85")
        axes.label_outer()
    rows, seen, _ = levels.locate(cells)
    rows, seen = rows[np.isin(seen, columns)], seen[np.isin(seen, columns)]
    places = everywhere(levels.plane, section.name).flat[seen] if section.line else None
    if places is None:
        places = line_of(levels.plane)[1][seen]
    axes = grid[[*shown].index("standard deviation")]
    dots = mark(axes, places, levels.z[rows, seen % levels.z.shape[1]])
    where = (
        f", in the section along {section.line[0]} = {section.line[1]:g}" if section.line else ""
    )
    return finish(figure, f"{start}{where}{levels.remark}{dots}.{words}")
