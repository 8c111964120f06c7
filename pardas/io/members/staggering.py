"""Arrays whose entries lie on either side of a variable's, as on the C grids of ROMS and WRF."""

from dataclasses import replace

import numpy as np

from pardas.arrays import Array
from pardas.io.cf.files import Stored
from pardas.io.members.fields import Axes, Cut
from pardas.io.members.surroundings import Found, Surroundings

# Dimensions of values that lie halfway between the entries of another, with that other.
_BETWEEN = {
    "nVertLevels": "nVertLevelsP1",
    "bottom_top": "bottom_top_stag",
    **{f"{side}_{point}": f"{side}_rho" for side in ("xi", "eta") for point in ("u", "v", "psi")},
    "west_east_stag": "west_east",
    "south_north_stag": "south_north",
}


def fit_staggered(around: Surroundings, array: Stored | None) -> Found | None:
    if array is None:
        return None
    variable = around.cut.variable
    dimensions, shape = list(variable.dimensions), list(variable.shape)
    for at, name in enumerate(dimensions):
        if (other := _BETWEEN.get(name)) in array.dimensions:
            length = array.shape[array.dimensions.index(other)]
            if abs(length - shape[at]) <= 1:
                dimensions[at], shape[at] = other, length
    stand_in = replace(variable, dimensions=tuple(dimensions), data=np.broadcast_to(0, shape))
    return replace(around, cut=replace(around.cut, variable=stand_in)).fit(array)


def restaggered(values: Array, axes: Axes, cut: Cut) -> Array:
    """The mean of the two neighbours, along each axis whose length is not the variable's."""
    for at, axis in enumerate(cut.free):
        if axis in axes and values.shape[at] != (length := cut.variable.shape[axis]):
            sides = np.moveaxis(values, at, 0)
            if len(sides) < length:
                sides = np.concatenate([sides[:1], sides, sides[-1:]])
            values = np.moveaxis((sides[1:] + sides[:-1]) / 2, 0, at)
    return values
