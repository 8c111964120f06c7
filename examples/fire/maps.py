"""Forecasts as shapes, their overlap with the mapped perimeters, and maps of both."""

import numpy as np
import shapely
from contourpy import contour_generator
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from shapely.geometry.polygon import orient

STYLES = {
    "the perimeter before": {"facecolor": "0.8", "edgecolor": "none"},
    "the perimeter then mapped": {"facecolor": "#f4b183", "edgecolor": "none", "zorder": 0},
    "the forecast": {"facecolor": "none", "edgecolor": "#08306b", "linewidth": 1.0},
}


def burnt(distance, x, y):
    """Where a field on the grid is negative, as a shape."""
    contours = contour_generator(x, y, distance, fill_type="OuterOffset")
    pieces = zip(*contours.filled(min(distance.min(), 0) - 1, 0), strict=True)
    rings = (np.split(points, starts[1:-1]) for points, starts in pieces)
    return shapely.union_all([shapely.Polygon(outer, holes).buffer(0) for outer, *holes in rings])


def overlap(one, other):
    """The area of their intersection over that of their union."""
    shared = one.intersection(other).area
    return shared / (one.area + other.area - shared)


def spelt(time):
    return f"day {time:g}" if isinstance(time, float) else f"{time:%Y-%m-%d %H:%M}"


def draw(path, title, perimeters, forecasts):
    times, shapes, centre = perimeters
    west, south, east, north = shapely.total_bounds([*shapes, *forecasts])
    columns = int(np.ceil(np.sqrt(len(forecasts))))
    rows, margin = -(-len(forecasts) // columns), (east - west) / 30
    width = max(7, 2.8 * columns)
    height = width / columns * np.clip((north - south) / (east - west), 0.4, 1.6) + 0.6
    figure = Figure(figsize=(width, rows * height + 1.2), layout="constrained")
    for at, forecast in enumerate(forecasts):
        panel, (before, then) = figure.add_subplot(rows, columns, at + 1), shapes[at : at + 2]
        for shape, (label, style) in zip((before, then, forecast), STYLES.items(), strict=True):
            panel.add_patch(PathPatch(_outline(shape), label=label, **style))
        scores = f"overlap {overlap(forecast, then):.2f}, persistence {overlap(before, then):.2f}"
        panel.set_title(f"{spelt(times[at + 1])}\n{scores}", fontsize=9)
        panel.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
        panel.set_aspect("equal")
        panel.tick_params(labelsize=8)
    place = f"km east and north of latitude {centre['lat']:.3f}, longitude {centre['lon']:.3f}"
    figure.suptitle(f"{title}\n{place}", parse_math=False)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=100)


def _outline(shape):
    polygons = [orient(part) for part in shapely.get_parts(shape) if part.area]
    rings = [ring for polygon in polygons for ring in (polygon.exterior, *polygon.interiors)]
    return Path.make_compound_path(*(Path(np.array(ring.coords), closed=True) for ring in rings))
