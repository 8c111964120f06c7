"""Perimeters as observations: the signed distance to them, at every cell of a variable."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pardas.arrays import Array, suggestion
from pardas.errors import InputError
from pardas.io.cf.units import conversion, is_stated, kind_of
from pardas.io.observed import ObservationTable, Quantity
from pardas.io.perimeters.plane import REACH, Centre
from pardas.io.perimeters.series import Series
from pardas.state.cells import Measure
from pardas.state.description import State, Variable

_NAME = "perimeter"
_ROWS_AT_ONCE = 2_000_000
# A cell's distance is exact to the nearest few pieces of the outline, so it errs by under half one.
_PIECES_IN_CELL, _NEAREST = 8, 4


def perimeter_parts(series: Series, state: State) -> list[slice | None]:
    """The runs of times in which `observe_perimeters` takes a file; None is all of it."""
    step, count = max(1, _ROWS_AT_ONCE // state.width), len(series.shapes)
    return [None] if count <= step else [slice(at, at + step) for at in range(0, count, step)]


def observe_perimeters(
    series: Series,
    state: State,
    variables: Mapping[str, str] | None,
    given: Centre | None,
    part: slice | None = None,
) -> ObservationTable:
    """Distances are negative inside, in the variable's units, and cut off at its bounds."""
    import shapely

    variable = _observed(series, state, variables)
    per_km = conversion("km", variable.units).scale
    centre, points, place = _cells_on_plane(series, variable, given)
    cells = np.flatnonzero((variable.cells.entries.ravel() >= 0) & np.isfinite(points[:, 0]))
    points = points[cells]
    domain = shapely.multipoints(points).convex_hull
    piece = np.sqrt(domain.area / len(points)) / _PIECES_IN_CELL
    taken, values, doubts = np.arange(len(series.shapes))[part or slice(None)], [], list[str]()
    for at in taken:
        shape = series.on_plane(at, centre)
        where = f"{series.path}, feature {series.first_features[at]}: the perimeter"
        if shape is None or not shape.intersects(domain):
            raise InputError(
                f"{where} is off the grid of {variable.name!r}, or reaches over {REACH:g} km from "
                f"its middle, {centre}. The file's middle is {series.centre}; see "
                "observations.centre, and observations.keep if it has several fires"
            )
        if not doubts and not domain.covers(shape):
            doubts.append(f"{where} goes beyond the grid of {variable.name!r}")
        values.append(signed_distance(shape, points, piece) * per_km)
    rows = np.repeat(taken, len(cells))
    low, high = variable.bounds
    cut = f", cut off at {low:g} and {high:g}" * variable.is_bounded
    return ObservationTable(
        path=series.path,
        times=series.times[rows],
        value=np.clip(np.concatenate(values), low, high),
        line=series.first_features[rows],
        quantities=[Quantity(_NAME, variable.name, variable.units)],
        quantity=np.zeros(len(rows), np.intp),
        index=np.tile(cells, len(taken)),
        time_name=series.time_name,
        doubts=[*series.doubts, *doubts],
        unit="feature",
        notes=[
            ("features", f"{series.summary}; those of one time are joined"),
            ("place", place),
            ("value", f"each cell's distance to the perimeter, negative inside{cut}"),
        ],
    )


def signed_distance(shape: Any, points: Array, piece: float) -> Array:
    """From rows of x and y to the outline of `shape`, which is cut into pieces of that length."""
    import shapely
    from scipy.spatial import KDTree

    # The second term bounds the work for an outline that is far longer than the grid.
    outline = shapely.segmentize(shape.boundary, max(piece, shape.length / 1e6))
    corners, ring = shapely.get_coordinates(shapely.get_parts(outline), return_index=True)
    edges = np.diff(corners, axis=0)
    is_edge = (ring[1:] == ring[:-1]) & edges.any(axis=1)
    starts, edges = corners[:-1][is_edge], edges[is_edge]
    near = KDTree(starts + edges / 2).query(points, min(_NEAREST, len(edges)))[1]
    offsets, edges = points[:, None] - starts[near], edges[near]
    along = np.clip(np.sum(offsets * edges, axis=2) / np.sum(edges**2, axis=2), 0, 1)
    distance = np.linalg.norm(offsets - along[..., None] * edges, axis=2).min(axis=1)
    shapely.prepare(shape)
    return np.where(shapely.contains_xy(shape, *points.T), -distance, distance)


def _observed(series: Series, state: State, variables: Mapping[str, str] | None) -> Variable:
    planar = {part.name: part for part in state if _is_planar(part)}
    if not planar:
        raise InputError(
            f"{series.path}: perimeters observe a variable on a 2-D grid, and the state has none"
        )
    if list(variables or [_NAME]) != [_NAME] or (not variables and len(planar) > 1):
        raise InputError(
            f"{series.path}: say which of {', '.join(planar)} is the distance to the perimeter, "
            f'as in observations.variables = {{ {_NAME} = "{next(iter(planar))}" }}'
        )
    name = variables[_NAME] if variables else next(iter(planar))
    if name not in planar:
        raise InputError(
            f"{series.path}: observations.variables names {name[:40]!r}, which is no variable on "
            f"a 2-D grid; {suggestion(name, planar)}"
        )
    variable = planar[name]
    if not (is_stated(variable.units) and kind_of(variable.units) == "length"):
        raise InputError(
            f"{series.path}: perimeters observe {name!r} as a distance, so variables.{name}.units "
            'must be a length such as "km", which is also that of the grid\'s spacing'
        )
    if not variable.bounds[0] < 0 < variable.bounds[1]:
        raise InputError(
            f"{series.path}: a distance is negative inside a perimeter and positive outside, so "
            f"variables.{name} needs a min below 0 and a max above"
        )
    return variable


def _is_planar(variable: Variable) -> bool:
    cells = variable.cells
    names = {*cells.axes, *cells.positions}
    is_placed = names >= {"lat", "lon"} or names >= {"y", "x"}
    is_level = len(cells.axes.get("z", ())) < 2
    return is_placed and is_level and sum(length > 1 for length in cells.shape) == 2


def _cells_on_plane(
    series: Series, variable: Variable, centre: Centre | None
) -> tuple[Centre, Array, str]:
    """The plane's centre, each cell's x and y on it, and in words how they were found."""
    cells = variable.cells
    meshes = np.meshgrid(*cells.axes.values(), indexing="ij")
    at = dict(zip(cells.axes, meshes, strict=True)) | dict(cells.positions)
    if at.keys() >= {"lat", "lon"}:
        if centre is not None:
            raise InputError(
                f"{series.path}: leave out observations.centre, as the cells of "
                f"{variable.name!r} have their own latitudes and longitudes"
            )
        points = np.column_stack([at["lon"].ravel(), at["lat"].ravel()])
        known = points[np.isfinite(points).all(axis=1)]
        if not (centre := Centre.of(known)).reaches(known):
            raise InputError(
                f"{series.path}: perimeters need a grid within {REACH:g} km of its middle, and "
                f"that of {variable.name!r} is larger"
            )
        return centre, centre.project(points), "at the cells' latitudes and longitudes"
    if centre is None:
        raise InputError(
            f"{series.path}: observations.centre must say where the middle of the grid is; that "
            f"of these perimeters is {series.centre}"
        )
    columns = []
    for name in ("x", "y"):
        units = cells.measures.get(name, Measure()).units
        km = conversion(units if is_stated(units) else variable.units, "km")(at[name].ravel())
        columns.append(km - (km.min() + km.max()) / 2)
    width, height = map(np.ptp, columns)
    place = f"the grid spans {width:.4g} km east (x) and {height:.4g} km north (y), round {centre}"
    return centre, np.column_stack(columns), place
