"""Cells that hold a number but are no part of the state, such as land."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, suggestion
from pardas.errors import InputError
from pardas.io.cf.coordinates import read_coordinate
from pardas.io.cf.files import Stored
from pardas.io.members.fields import is_time_name
from pardas.io.members.staggering import fit_staggered, restaggered
from pardas.io.members.surroundings import Surroundings

Flags = NDArray[np.bool_]

# Masks that give each column's number of levels: MPAS's, FESOM's, NEMO's and POP's.
_COUNTS = r"maxLevelCell|nlevels(_nod2D)?|mbathy|bottom_level|KM[TU]|kmt"
# Dimensions with more entries in a column than those counts say, or fewer.
_EXTRA_LEVELS = {"nVertLevelsP1": 1, "nz1": -1, "nz_1": -1, "nl1": -1}
_MASK_LIKE = rf"(?i:.*(mask|msk).*|wet(_[uvc])?|lsm|land|sea|ocean|land_?sea)|{_COUNTS}"
_NEVER_ZERO = r"(?i)K|kelvin|(deg(rees?)?|°)?[ _]?(C|Celsius|K)|psu|ppt|1e-3|0\.001|g[/ ]kg(-1)?"


def outside(around: Surroundings, name: str) -> Flags:
    """Where the mask of this name says that there is no cell."""
    variable = around.cut.variable
    if (array := around.lookup(name)) is None:
        raise InputError(
            f"ensemble.mask is {name!r}, which neither it nor ensemble.mesh holds; "
            + suggestion(name, around.arrays)
        )
    if (values := _spread(around, array, by_length=True)) is None:
        raise InputError(
            f"the mask {name!r} of the shape {array.shape} does not fit {variable.name!r}, of "
            f"{variable.shape}; ensemble.mask can be a table, with a name or false by variable"
        )
    return ~(np.abs(values) > 0)


def _spread(around: Surroundings, array: Stored, by_length: bool) -> Array | None:
    """A mask's values, which broadcast to the variable's cells."""
    cut, found = around.cut, around.fit(array, by_length)
    if found is None and (sides_of := fit_staggered(around, array)):
        # Water flows only between two cells of sea.
        wet = np.abs(_unpacked(around.read(sides_of), array)) > 0
        between = restaggered(wet.astype(float), sides_of.axes, cut)
        return None if between.shape == wet.shape else np.floor(between)
    if found is None:
        # A column is sea at the surface if it is at any level.
        sides = zip(array.dimensions, array.shape, strict=True)
        wide = [at for at, (name, n) in enumerate(sides) if n > 1 and not is_time_name(name)]
        if len(wide) != 3 or len(cut.free) != 2:
            return None
        flat = np.fmax.reduce(_unpacked(read_coordinate("", array), array), axis=wide[0])
        dimensions = tuple(name for at, name in enumerate(array.dimensions) if at != wide[0])
        array = replace(array, dimensions=dimensions, attributes={}, data=flat)
        axes = cut.axes_of(array, True, True)
        return None if axes is None else cut.take(array, axes)
    values = _unpacked(around.read(found), array)
    levels = [at for at in cut.free if at not in found.axes and cut.variable.shape[at] > 1]
    if not (re.fullmatch(_COUNTS, array.short_name) and len(levels) == 1):
        return values
    form = [cut.variable.shape[at] if at in levels else 1 for at in cut.free]
    extra = _EXTRA_LEVELS.get(cut.variable.dimensions[levels[0]], 0)
    return ((np.arange(max(form)).reshape(form) < values + extra) & (values > 0)).astype(float)


def _unpacked(values: Array, mask: Stored) -> Array:
    """Packing leaves 0 and 1 a little off."""
    return values.round(3) if "scale_factor" in mask.attributes else values


def check_land(around: Surroundings, steady: Array, kept: Flags, is_masked: bool) -> str | None:
    """Refuse one number in all of a mask's land, and in little else. Returns a lesser doubt.

    `steady` has the value of each cell in which all members agree, and NaN elsewhere.
    """
    variable, doubt = around.cut.variable, None
    for array in () if is_masked else around.arrays.values():
        says_so = "land" in array.text("flag_meanings") or "mask" in array.text("standard_name")
        if array is variable or not (says_so or re.fullmatch(_MASK_LIKE, array.short_name)):
            continue
        if (values := _spread(around, array, by_length=False)) is None:
            continue
        for is_usual, side in ((True, ~(np.abs(values) > 0)), (False, values == 1)):
            land, sea = side & kept, ~side & kept
            # Packing turns a stored 0 into any number.
            if not land.any() or not (steady[land] == (filler := steady[land][0])).all():
                continue
            if not sea.any() or (alike := sea & (steady == filler)).sum() == sea.sum():
                continue
            remedy = f'mask = "{array.name}"' if is_usual else f"missing_values = [{filler:.9g}]"
            text = (
                f"{variable.name!r} is {filler:g} in every member in the {land.sum()} cells that "
                f"{array.name!r} sets apart; if they are land, set ensemble.{remedy}, and if they "
                "hold values, ensemble.mask = false"
            )
            # No ice and no rain are zeros at sea too. Below the floor, so is anything.
            across = tuple(at for at, n in enumerate(values.shape) if n > 1)
            if (20 * alike.sum(axis=across) < sea.sum(axis=across)).any():
                raise InputError(text)
            doubt = doubt or text
    zeros = np.count_nonzero(steady == 0)
    if not doubt and 0 < zeros < kept.sum() and re.fullmatch(_NEVER_ZERO, variable.text("units")):
        return (
            f"{variable.name!r} is exactly 0 in {zeros} cells of every member; if they are land or "
            "below the floor, ensemble.mask or ensemble.missing_values = [0] leaves them out"
        )
    return doubt


def check_fill_codes(whose: str, values: Array, low: float, high: float) -> None:
    """Refuse a customary code that lies far from the other values, which reach `low` to `high`."""
    for code in (low, high):
        digits = f"{code:.6g}"
        is_nines = re.fullmatch(r"-99|-?(99\.9+|9{3,}(\.9+)?|9998|8888|3276[78])", digits)
        is_huge = abs(code) >= 1e10 and re.match(r"-?(\d|9\.9+|9\.96921)e", digits)
        if not (is_nines or is_huge):
            continue
        rest = values[(values != code) & ~np.isnan(values)]
        if len(rest):
            gap = np.abs(rest - code).min()
            is_far = gap > abs(code) / 2 and (gap > np.ptp(rest) or code < 0 <= rest.min())
            is_far &= not is_huge or np.abs(rest).max() < abs(code) / 1e3
        if is_far if len(rest) else code < -99 or abs(code) >= 1e20:
            raise InputError(
                f"{whose} holds {digits}, which looks like a code for a missing value; set "
                f"ensemble.missing_values = [{digits}], or [] if it is a value"
            )


def coded(values: Array, codes: tuple[float, ...]) -> Flags:
    """To the six digits in which messages give a code, and which single precision keeps."""
    found = np.zeros(values.shape, bool)
    for code in codes:
        found |= np.abs(values - code) <= abs(code) * (1e-6 if abs(code) >= 1e10 else 1e-7)
    return found
