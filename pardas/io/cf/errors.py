"""Which array holds a variable's errors, and whether as variances or standard deviations."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pardas.errors import InputError
from pardas.io.cf.coordinates import named_in
from pardas.io.cf.files import Stored
from pardas.io.cf.units import conversion, is_stated, root_of

_OF = r"(obs_?|observation_|measurement_|value_)?"
_SIZE = r"(_?(std|sd|dev|stdev|stddev|var|variance))?"
_ERROR = rf"{_OF}(err|error|uncertainty|sigma|std|stdev|sd){_SIZE}"
_ERROR += r"|(std|standard)_?(err|error|deviation)"
# These are also snow depth, a density, a vertical coordinate, or the variance of anything.
_AMBIGUOUS = ("sd", "sigma", "variance")
_DESCRIBED = re.compile(r"err|uncertain|deviation|\bst?d|noise|accura|precision", re.I)
# GHRSST's, and the variables that they belong to.
_PRODUCTS = {"sses_standard_deviation": "sea_surface_temperature", "analysis_error": "analysed_sst"}


class Errors(NamedTuple):
    array: Stored
    are_variances: bool
    units: str  # of the standard deviations; "" is the values' own
    doubt: str = ""


def is_error(array: Stored, arrays: Mapping[str, Stored]) -> bool:
    """Whether it looks like the errors of anything."""
    name = array.short_name.lower()
    stems = (name[:at] for at, letter in enumerate(array.short_name) if letter == "_")
    return (
        array.text("standard_name").endswith(" standard_error")
        or name in _PRODUCTS
        or _names_error(name)
        or any(
            _belongs(array, stem) and named_in(array, array.short_name[: len(stem)], arrays)
            for stem in stems
        )
    )


def errors_of(
    variable: Stored, fitting: Mapping[str, Stored], is_alone: bool, is_plain: bool
) -> tuple[Errors | None, Sequence[Stored]]:
    """Among the arrays whose dimensions suit; and those passed over for a merely likely name.

    Errors that name no variable serve one that is observed alone. In a plain table, whose
    variable is called "value", no other quantity could be meant by "sd".
    """
    stem, group = variable.short_name.lower(), _group(variable)
    numeric = [array for array in fitting.values() if not array.is_text]
    beside = [array for array in numeric if _group(array) == group]
    listed = [
        named_in(variable, name, fitting) for name in variable.text("ancillary_variables").split()
    ]
    standard = variable.text("standard_name")
    is_only = standard and all(array.text("standard_name") != standard for array in beside)
    others = {array.short_name.lower() for array in beside}
    bare = [
        array
        for array in beside
        if (is_alone or array.short_name == "error_std")
        and (_names_error(array.short_name) or array.short_name.lower() == "variance")
        and not _is_something_else(array)
    ]
    likely = [
        array
        for array in bare
        if array.short_name.lower() in _AMBIGUOUS and not (is_plain or array.text("long_name"))
    ]
    by_evidence = (
        [a for a in numeric if a in listed and (is_error(a, fitting) or _belongs(a, stem))],
        [a for a in numeric if group == "ObsValue" and a.name == f"ObsError/{variable.short_name}"],
        [a for a in beside if _belongs(a, stem)],
        [a for a in beside if is_only and a.text("standard_name") == f"{standard} standard_error"],
        [
            array
            for array in beside
            if (owner := _PRODUCTS.get(array.short_name.lower()))
            and (owner == stem or (is_alone and owner not in others))
        ],
        [array for array in bare if array not in likely],
    )
    for first, *rest in filter(None, by_evidence):
        if rest:
            raise InputError(
                f"both {first.name!r} and {rest[0].name!r} may be its errors; name one in "
                "observations.error_from, or set that to false"
            )
        return as_errors(first, variable), ()
    return None, likely


def as_errors(array: Stored, variable: Stored) -> Errors:
    """Units tell variances from standard deviations; where they cannot, words do."""
    units, own = array.text("units"), variable.text("units")
    words = " ".join([array.short_name, array.text("long_name"), array.text("standard_name")])
    says_variance = bool(
        re.search(r"variance|(err|error)_?var\b", words, re.I)
        and not re.search(r"deviation|root|sqrt", words, re.I)
    )
    if not is_stated(units):
        return Errors(array, says_variance, "")
    if is_stated(own) and _converts(units, own):
        if not says_variance:
            return Errors(array, False, units)
        doubt = f"{array.name!r} is taken for variances, as it says, though its units are {units}"
        return Errors(array, True, units, doubt)
    if root := root_of(units):
        return Errors(array, True, root)
    # Of units that Pint does not know, such as "psu2".
    if re.fullmatch(rf"\(?{re.escape(own)}\)?(\^|\*\*)?[2²]", units, re.I):
        return Errors(array, True, "")
    return Errors(array, says_variance, units)


def _converts(given: str, wanted: str) -> bool:
    try:
        conversion(given, wanted)
    except InputError:
        return False
    return True


def _group(array: Stored) -> str:
    return array.name.rpartition("/")[0]


def _names_error(name: str) -> bool:
    return re.fullmatch(_ERROR, name.lower()) is not None


def _belongs(array: Stored, stem: str) -> bool:
    """As "sst_error" and "err_sst" do to "sst"."""
    stem = re.escape(stem)
    form = rf"{stem}_({_ERROR})|(err|error|uncertainty)_{stem}"
    return re.fullmatch(form, array.short_name.lower()) is not None


def _is_something_else(array: Stored) -> bool:
    if _DESCRIBED.search(array.short_name) and array.short_name.lower() not in _AMBIGUOUS:
        return False
    words = f"{array.text('standard_name')} {array.text('long_name')}".strip()
    return bool(words) and not _DESCRIBED.search(words)
