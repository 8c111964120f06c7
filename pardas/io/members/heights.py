"""A variable's levels, and their heights where those vary by column."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.cf.coordinates import measure_of, stated_role
from pardas.io.cf.files import Stored
from pardas.io.cf.units import Conversion, conversion, is_stated, kind_of
from pardas.io.cf.vertical import formula_of, models_terms, terms_of
from pardas.io.members.fields import Axes, Cut, find
from pardas.io.members.staggering import fit_staggered, restaggered
from pardas.io.members.surroundings import Coordinate, Found, Surroundings
from pardas.state.cells import Measure

# The heights of MPAS's ocean and atmosphere, and NEMO's depths: all in metres.
_MODELS_NAMES = {"zMid": "up", "zgrid": "up", "gdept_0": "down", "gdept_1d": "down"}


class Term(NamedTuple):
    key: str
    axes: Axes
    to_units: Conversion
    fixed: Array | None  # the mesh's values, which all members share


class Heights(NamedTuple):
    formula: str
    terms: dict[str, Term]
    along: tuple[int, ...]
    measure: Measure

    @property
    def identity(self) -> tuple[object, ...]:
        return self.formula, *(term[:2] for term in self.terms.values())

    @property
    def is_fixed(self) -> bool:
        return all(term.fixed is not None for term in self.terms.values())

    def of(self, cut: Cut, arrays: Mapping[str, Stored]) -> Array:
        """One member's."""
        formula = formula_of(self.formula, self.terms)
        assert formula is not None
        given = {name: np.zeros(()) for name in formula.terms}
        for name, (key, axes, to_units, fixed) in self.terms.items():
            values = cut.take(find(key, arrays), axes) if fixed is None else fixed
            given[name] = to_units(restaggered(values, axes, cut))
        with np.errstate(all="ignore"):
            return formula.compute(**given)


def level_axis(around: Surroundings, horizontal: set[int]) -> Found | None:
    """A `depth` at each point of the surface is that of the sea floor, unless it is linked."""

    def suits(found: Found, is_linked: bool) -> bool:
        along = around.along(found)
        return len(along) == 1 and (is_linked or along[0] not in horizontal)

    def is_measured(found: Found, is_linked: bool) -> bool:
        measure = measure_of("z", found.array)
        return suits(found, is_linked) and is_stated(measure.units) and not measure.counts_levels

    tests = [(is_measured, False), (suits, False), (is_measured, True), (suits, True)]
    return next(filter(None, (around.pick("z", *test) for test in tests)), None)


def heights_of(
    around: Surroundings, horizontal: set[int], levels: Found | None, axis: Coordinate | None
) -> Heights | None:
    """None if the levels are lengths or pressures themselves, or if nothing says more."""
    variable, free = around.cut.variable, around.cut.free
    upright = {at for at, n in enumerate(free) if at not in horizontal and variable.shape[n] > 1}
    if not upright or (axis and is_stated(axis.measure.units) and not axis.measure.counts_levels):
        return None
    names = [*variable.text("coordinates").split(), *variable.dimensions]
    linked = [array for name in names if name and (array := around.lookup(name))]
    linked += [levels.array] if levels else []

    def named(array: Stored, measure: Measure) -> Heights | None:
        heights = _heights(around, "named", {"z": array}, measure)
        return heights if heights and upright & {*heights.along} else None

    for array in around.arrays.values():
        is_standard = array.text("standard_name") in ("depth", "height", "altitude")
        if len(array.shape) < 2 or array is variable or not (is_standard or array in linked):
            continue
        measure = measure_of("z", array)
        is_vertical = stated_role(array) == "z" or measure.positive or array.short_name == "z"
        if not is_vertical and kind_of(measure.units) == "pressure":
            is_vertical, measure = True, replace(measure, positive="down")
        if is_vertical and not measure.counts_levels and (heights := named(array, measure)):
            return heights
    formulas = [(one.text("standard_name"), terms_of(one), one) for one in linked]
    formulas += [(*models_terms(name, around.arrays), variable) for name in variable.dimensions]
    for name, keys, holder in formulas:
        terms = {term: around.lookup(key, holder) for term, key in keys.items()}
        if formula := formula_of(name, terms):
            label = "PH + PHB" if name == "geopotential" else name
            measure = Measure(label, formula.units, "down" if formula.units == "Pa" else "up")
            if heights := _heights(around, name, terms, measure):
                return heights
    for name, positive in _MODELS_NAMES.items():
        own = around.lookup(name)
        if own and own is not variable and (heights := named(own, Measure(name, "m", positive))):
            return heights
    return None


def _heights(
    around: Surroundings, name: str, arrays: Mapping[str, Stored | None], measure: Measure
) -> Heights | None:
    formula, terms = formula_of(name, arrays), {}
    assert formula is not None
    for term in (term for term in formula.terms if term in arrays):
        # CDO gives the coefficients a dimension of their own, and may name a logarithm for `ps`.
        found = fit_staggered(around, arrays[term])
        found = found or around.fit(arrays[term], term in ("a", "ap", "b"))
        if found is None or found.array.short_name.lower() in ("lnsp", "lsp"):
            return None
        is_measured = term in formula.measured.split()
        try:
            to_units = conversion(found.array.text("units") if is_measured else "", formula.units)
        except InputError:
            return None
        fixed = around.read(found) if found.in_mesh else None
        terms[term] = Term(found.array.name, found.axes, to_units, fixed)
    along = around.cut.along(tuple(at for term in terms.values() for at in term.axes))
    return Heights(name, terms, along, measure)
