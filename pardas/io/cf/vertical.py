"""Heights and pressures that follow the terrain: CF's formulas, and those of particular models."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pardas.arrays import Array
from pardas.io.cf.files import Stored

_GRAVITY = 9.81  # as WRF has it


def _s(s: Array, eta: Array, depth: Array, a: Array, b: Array, depth_c: Array) -> Array:
    a = np.maximum(a, 1e-6)  # at 0, the levels are not stretched
    to_floor = np.tanh(a * (s + 0.5)) / (2 * np.tanh(a / 2)) - 0.5
    stretched = (1 - b) * np.sinh(a * s) / np.sinh(a) + b * to_floor
    return np.asarray(eta * (1 + s) + depth_c * s + (depth - depth_c) * stretched)


def _s_g1(s: Array, c: Array, eta: Array, depth: Array, depth_c: Array) -> Array:
    at_rest = depth_c * s + (depth - depth_c) * c
    return at_rest + eta * (1 + at_rest / depth)


def _s_g2(s: Array, c: Array, eta: Array, depth: Array, depth_c: Array) -> Array:
    return eta + (eta + depth) * (depth_c * s + depth * c) / (depth_c + depth)


class Formula(NamedTuple):
    name: str
    compute: Callable[..., Array]  # its arguments are the terms
    units: str
    measured: str  # the terms that are in those units

    @property
    def terms(self) -> list[str]:
        return list(inspect.signature(self.compute).parameters)


_HYBRID = "atmosphere_hybrid_sigma_pressure_coordinate"
_OCEAN = "eta depth depth_c"
FORMULAS = (
    Formula("atmosphere_ln_pressure_coordinate", lambda p0, lev: p0 * np.exp(-lev), "Pa", "p0"),
    Formula(
        "atmosphere_sigma_coordinate",
        lambda sigma, ps, ptop: ptop + sigma * (ps - ptop),
        "Pa",
        "ps ptop",
    ),
    Formula(_HYBRID, lambda a, b, ps, p0: a * p0 + b * ps, "Pa", "ps p0"),
    Formula(_HYBRID, lambda ap, b, ps: ap + b * ps, "Pa", "ap ps"),
    Formula("atmosphere_hybrid_height_coordinate", lambda a, b, orog: a + b * orog, "m", "a orog"),
    Formula(
        "ocean_sigma_coordinate", lambda sigma, eta, depth: eta + sigma * (depth + eta), "m", _OCEAN
    ),
    Formula("ocean_s_coordinate", _s, "m", _OCEAN),
    Formula("ocean_s_coordinate_g1", _s_g1, "m", _OCEAN),
    Formula("ocean_s_coordinate_g2", _s_g2, "m", _OCEAN),
    Formula("geopotential", lambda ph, phb: (ph + phb) / _GRAVITY, "m", ""),
    Formula("named", lambda z: z, "", ""),
)
# CF takes a term that is left out for 0. Only for these does a height remain.
MAY_BE_OMITTED = ("eta", "ptop")


def formula_of(name: str, given: Mapping[str, object]) -> Formula | None:
    """The formula of this standard name for which the `given` terms suffice."""
    name = name.replace("sigma/general", "sigma")  # FVCOM's spelling
    suited = (one for one in FORMULAS if {*one.terms} <= {*given, *MAY_BE_OMITTED})
    return next((one for one in suited if one.name == name), None)


def terms_of(array: Stored) -> dict[str, str]:
    """The array that `formula_terms` names for each term."""
    pairs = re.findall(r"(\w+)\s*:\s*([^\s,]+)", array.text("formula_terms"))
    return {term.lower(): name for term, name in pairs}


def models_terms(dimension: str, arrays: Mapping[str, Stored]) -> tuple[str, dict[str, str]]:
    """The formula and terms that WRF and ROMS imply by the name of their vertical dimension."""
    if dimension in ("bottom_top", "bottom_top_stag"):
        return "geopotential", {"ph": "PH", "phb": "PHB"}
    if dimension in ("s_rho", "s_w") and "Vtransform" in arrays:
        terms = {"s": dimension, "c": f"Cs_{dimension[2]}", "eta": "zeta", "depth": "h"}
        kind = int(np.ravel(arrays["Vtransform"].data[...])[0])
        return f"ocean_s_coordinate_g{kind}", terms | {"depth_c": "hc"}
    return "", {}
