"""A file's polygons, joined into one shape for each time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pardas.arrays import Array, Indices
from pardas.errors import InputError, warn
from pardas.io.cf.times import Times
from pardas.io.observed import Choices
from pardas.io.perimeters.features import read_features
from pardas.io.perimeters.plane import REACH, Centre, beside
from pardas.io.perimeters.properties import Properties, kept, require_one_fire, times_of
from pardas.io.tables.options import TableOptions

# An edge is straight in degrees. One of this length bends by centimetres on the plane.
_LONGEST_EDGE = 0.01


@dataclass(frozen=True, eq=False)
class Series:
    path: Path
    times: Times  # distinct and rising
    time_name: str
    shapes: list[Any]  # Shapely's, in longitude and latitude
    first_features: Indices
    summary: str  # what became of the features
    doubts: list[str]

    @property
    def centre(self) -> Centre:
        import shapely

        return Centre.of(shapely.get_coordinates(self.shapes))

    def on_plane(self, at: int, centre: Centre) -> Any:
        """The shape of one time in km, or None if it is beyond the plane's reach."""
        import shapely

        if not centre.reaches(shapely.get_coordinates(self.shapes[at])):
            return None
        return shapely.transform(shapely.segmentize(self.shapes[at], _LONGEST_EDGE), centre.project)


def read_series(path: Path, options: TableOptions, choices: Choices) -> Series:
    everything, doubts = read_features(path, options.encoding)
    chosen = kept(everything, choices)
    drawn = [(one, polygons) for one in chosen if (polygons := one.polygons())]
    lon = drawn[0][1][0][0][0, 0] if drawn else 0.0
    areas = [(one, area) for one, polygons in drawn if (area := _area(polygons, lon)).area]
    if not areas:
        raise InputError(f"{path} has no Polygon or MultiPolygon with an area")
    table = Properties.of([one for one, _ in areas])
    require_one_fire(table, choices)
    times, time_name = times_of(table, choices, options)
    _, firsts, owners = np.unique(times.values, return_index=True, return_inverse=True)
    shapes = [
        _union([areas[row][1] for row in np.flatnonzero(owners == at)]) for at in range(len(firsts))
    ]
    for at in [at for at in range(1, len(shapes)) if shapes[at].area < shapes[at - 1].area / 2][:1]:
        doubts.append(
            f"{path}, feature {table.line[firsts[at]]}: the area is under half of the one before. "
            "Each time needs the whole perimeter; observations.keep leaves features out"
        )
    counts = {
        "with an area": len(areas),
        "without": len(chosen) - len(areas),
        "left out by keep": len(everything) - len(chosen),
    }
    summary = ", ".join(f"{count} {fate}" for fate, count in counts.items() if count)
    return Series(path, times[firsts], time_name, shapes, table.line[firsts], summary, doubts)


def _area(polygons: list[list[Array]], lon: float) -> Any:
    """Rings may wind either way, and mapped ones often cross themselves."""
    import shapely

    rings = ([beside(ring, lon) for ring in polygon] for polygon in polygons)
    mended = shapely.make_valid([shapely.Polygon(outer, holes) for outer, *holes in rings])
    return _union([part for part in shapely.get_parts(mended) if part.area])


def _union(shapes: list[Any]) -> Any:
    import shapely

    return shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)


class Perimeters(NamedTuple):
    times: list[Any]
    shapes: list[Any]
    centre: dict[str, float]


def read_perimeters(
    path: str | Path,
    *,
    time_column: str | Sequence[str] = (),
    keep: Mapping[str, Any] | None = None,
    date_format: str | None = None,
) -> Perimeters:
    """A GeoJSON file's `times`, in order, and their `shapes`, for laying out a grid or a map.

    The shapes are Shapely's, in km east and north of `centre`, the middle of them all. The
    arguments, and `centre`, are the keys of `[observations]`.
    """
    flags = {name: one if isinstance(one, list) else [one] for name, one in (keep or {}).items()}
    choices = Choices([time_column] if isinstance(time_column, str) else time_column, keep=flags)
    series = read_series(Path(path), TableOptions(date_format=date_format), choices)
    centre, count = series.centre, len(series.shapes)
    shapes = [series.on_plane(at, centre) for at in range(count)]
    if any(shape is None for shape in shapes):
        raise InputError(
            f"{path}: its perimeters lie over {REACH:g} km from their middle; "
            "observations.keep chooses one fire"
        )
    for doubt in series.doubts:
        warn(doubt)
    return Perimeters([series.times.moment(at) for at in range(count)], shapes, centre._asdict())
