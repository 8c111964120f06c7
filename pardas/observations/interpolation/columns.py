"""Heights that vary by column: each corner's column is interpolated at the station's height."""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.observations.interpolation.axes import ROUNDING, Factor, half_layer, share_between
from pardas.state.cells import Cells


def in_columns(cells: Cells, vertical: int, across: Factor, z: Array) -> Factor:
    """`across` has the corners on the first level. A column that ends short of z gets no weight.

    If that is the nearest column, the station is outside, or on the masked cell that comes next.
    """
    count, stride = cells.shape[vertical], int(np.prod(cells.shape[vertical + 1 :]))
    heights, corners = cells.positions["z"], across.offsets
    used, back = np.unique(corners, return_inverse=True)
    back = back.reshape(corners.shape)
    where = tuple(at for n, at in enumerate(np.unravel_index(used, cells.shape)) if n != vertical)
    masked = np.broadcast_to(False, cells.shape) if cells.masked is None else cells.masked
    is_masked, stated = (
        np.moveaxis(values, vertical, -1)[where].reshape(len(used), count)
        for values in (masked, heights)
    )
    levels = np.where(is_masked, np.nan, stated.astype(np.float64))
    known = np.isfinite(levels)
    first, last = known.argmax(axis=1), count - 1 - known[:, ::-1].argmax(axis=1)
    rows = np.arange(len(used))
    # From here on heights rise with the level.
    way = np.where(levels[rows, last] < levels[rows, first], -1.0, 1.0)
    way[first == last] = 1 if np.nansum(np.diff(levels, axis=1)) >= 0 else -1
    levels *= way[:, None]
    bottom, top = _ends(levels, first, last)
    x = z[:, None] * way[back]

    low, high = first[back], last[back]
    for _ in range(count.bit_length()):
        middle = (low + high) // 2
        is_above, is_open = levels[back, middle] <= x, high - low > 1
        low = np.where(is_open & is_above, middle, low)
        high = np.where(is_open & ~is_above, middle, high)
    under, over = levels[back, low], levels[back, high]
    slack = np.minimum(ROUNDING * np.abs(x), np.where(low < high, 1e-2 * (over - under), np.inf))
    share = share_between(under, over, x, slack)
    is_past = x > top[back] + slack
    is_reached = (x >= bottom[back] - slack) & ~is_past & np.isfinite(share)

    following = np.clip(np.where(is_past, last[back] + 1, first[back] - 1), 0, count - 1)
    is_lost = ~is_reached & ~is_masked[back, following]
    low, share = np.where(is_reached, low, following), np.where(is_reached, share, 0)
    kept = np.where(is_lost, 0, across.weights)
    outside = across.outside | (kept.max(axis=1) < across.weights.max(axis=1) * (1 - 1e-9))
    offsets = np.hstack([corners + stride * low, corners + stride * high])
    return Factor(offsets, np.hstack([kept * (1 - share), kept * share]), outside)


def _ends(levels: Array, first: Indices, last: Indices) -> tuple[Array, Array]:
    """Of each rising column. An end within a step of the surface, at 0, reaches that far."""
    rows, ends = np.arange(len(levels)), []
    are_bounds = (levels[rows, first] == 0) | (levels[rows, last] == 0)
    for end, way in ((first, -1), (last, 1)):
        at, inner, next_inner = (
            levels[rows, np.clip(end - way * n, first, last)] for n in range(3)
        )
        step, inner_step = np.abs(at - inner), np.abs(inner - next_inner)
        reach = np.where(are_bounds, 0, half_layer(step, inner_step))
        to_surface = -way * at
        is_near = (to_surface <= step) | (first == last)
        ends.append(at + way * np.where(is_near, np.maximum(reach, to_surface), reach))
    return ends[0], ends[1]
