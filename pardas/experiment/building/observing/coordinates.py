"""A table's coordinates, in the units and directions of a variable's cells."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.cf.units import Conversion, conversion, is_stated, kind_of
from pardas.state.cells import Measure
from pardas.state.description import Variable

_KINDS_BY_NAME = {"pressure": r"pres|plev", "length": r"depth|height|altitude|elevation"}
_USUAL_LATITUDE = 45.0


def on_cells(
    given: Mapping[str, Array],
    measures: Mapping[str, Measure],
    names: Sequence[str],
    variable: Variable,
) -> tuple[dict[str, Array], str]:
    """The coordinates `names`, and in words how they were taken."""
    found, notes = {name: given[name] for name in names}, []
    if angles := [name for name in names if name in ("lat", "lon")]:
        notes.append(" and ".join(measures.get(name, Measure()).name or name for name in angles))
    for name in [name for name in names if name not in angles]:
        own, wanted = (side.get(name, Measure()) for side in (measures, variable.cells.measures))
        one, other = _in_words(name, own), _in_words(name, wanted)
        try:
            if name == "z":
                found[name], steps = _heights(given, own, wanted, variable)
            else:
                found[name], steps = _scaled(given[name], own, wanted)
        except InputError as error:
            raise InputError(
                f"{one} cannot be placed on {other} of {variable.name!r}: {error}"
            ) from None
        if not (is_stated(own.units) and is_stated(wanted.units)):
            steps.append("numbers taken as they are" if not steps else "units taken to agree")
        notes.append(", ".join([f"{one} on {other}", *steps]))
    return found, "; ".join(notes)


def depth_of(pressure: Array, lat: Array | float) -> Array:
    """Metres, from sea pressure in dbar, by UNESCO's formula of 1983 for a standard ocean."""
    x = np.sin(np.radians(lat)) ** 2
    gravity = 9.780318 * (1 + (5.2788e-3 + 2.36e-5 * x) * x) + 1.092e-6 * pressure
    return np.polyval([-1.82e-15, 2.279e-10, -2.2512e-5, 9.72659, 0], pressure) / gravity


def pressure_at(depth: Array, lat: Array | float) -> Array:
    pressure = depth = depth.clip(-2e4, 2e4)  # beyond any sea, the iteration would diverge
    for _ in range(12):
        pressure = pressure + depth - depth_of(pressure, lat)
    return pressure


def _in_words(role: str, measure: Measure) -> str:
    units = measure.units if is_stated(measure.units) else ""
    facts = ", ".join(filter(None, (units, measure.positive)))
    return (measure.name or role) + f" ({facts})" * bool(facts and "(" not in measure.name)


def _scaled(values: Array, own: Measure, wanted: Measure) -> tuple[Array, list[str]]:
    change = conversion(own.units, wanted.units)
    return change(values), [f"× {change.scale:.6g}"] * (change != Conversion())


def _kind(measure: Measure) -> str:
    if is_stated(measure.units):
        return kind_of(measure.units)
    named = (kind for kind, form in _KINDS_BY_NAME.items() if re.match(form, measure.name, re.I))
    return next(named, "")


def _heights(
    given: Mapping[str, Array], own: Measure, wanted: Measure, variable: Variable
) -> tuple[Array, list[str]]:
    z, cells = given["z"], variable.cells
    if own.counts_levels or wanted.counts_levels:
        _require_levels(own, wanted)
        return z, []
    if "z" not in cells.positions and "z" not in cells.axes:
        raise InputError("its levels have no coordinate")
    levels = cells.coordinate("z")
    is_alike = own.units == wanted.units and is_stated(own.units)
    if not is_alike and {_kind(own), _kind(wanted)} == {"length", "pressure"}:
        return _through_the_sea(z, given.get("lat"), own, wanted, _side(levels))
    z, steps = _scaled(z, own, wanted)
    if {own.positive, wanted.positive} != {"up", "down"} or _kind(wanted) == "pressure":
        return z, steps
    # Depths that would all be in the air were written the model's way.
    if own.positive == "down" and _side(levels) < 0 and np.nanmax(z) <= 0 > np.nanmin(z):
        return z, [*steps, "negative depths taken as heights"]
    return -z, [*steps, "sign reversed"]


def _side(levels: Array) -> float:
    """The sign of most of them."""
    return float(np.sign(np.count_nonzero(levels > 0) - np.count_nonzero(levels < 0)))


def _require_levels(own: Measure, wanted: Measure) -> None:
    if not own.counts_levels and _kind(own) in _KINDS_BY_NAME:
        raise InputError(
            "the members' coordinate numbers levels, or is a share of the depth. Give the members "
            "their heights, by its formula_terms or in a variable that the attribute "
            "'coordinates' names; or give the observations that coordinate, as 'z' without units"
        )
    if not wanted.counts_levels and is_stated(wanted.units) and _kind(wanted) in _KINDS_BY_NAME:
        raise InputError(f"it numbers levels; give it in {wanted.units}, or give an index")


def _through_the_sea(
    z: Array, lat: Array | None, own: Measure, wanted: Measure, side: float
) -> tuple[Array, list[str]]:
    """Between pressure and depth. `side` is the sign of the state's levels."""
    to_depth = _kind(own) == "pressure"
    pressure, length = (own, wanted) if to_depth else (wanted, own)
    in_dbar = is_stated(pressure.units) and conversion(pressure.units, "dbar") == Conversion()
    downward = {"down": 1.0, "up": -1.0}.get(length.positive, 0.0)
    # Only oceanographers use decibars. Otherwise the state's levels must be under the surface.
    is_sea = (downward * side > 0 or (in_dbar and not downward)) if to_depth else in_dbar
    if not is_sea:
        raise InputError(
            "in the air, height and pressure do not determine each other; give the observations' "
            f"{_kind(wanted).replace('length', 'height')}"
        )
    if not is_stated(pressure.units):
        raise InputError("the pressure states no units; a column says them as in 'pres (dbar)'")
    where = _USUAL_LATITUDE if lat is None else np.where(np.isnan(lat), _USUAL_LATITUDE, lat)
    at = f" at {_USUAL_LATITUDE:g}° of latitude" * (lat is None)
    if to_depth:
        depth = depth_of(conversion(own.units, "dbar")(z), where) * (downward or side or 1)
        return conversion("m", wanted.units)(depth), [f"sea pressure converted to depth{at}"]
    depth = conversion(own.units, "m")(z) * (downward or 1)
    return pressure_at(depth, where), [f"depth converted to sea pressure{at}"]
