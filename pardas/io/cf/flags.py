"""Quality flags: which arrays hold a variable's, and which of them pass."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import suggestion
from pardas.errors import InputError
from pardas.io.cf.coordinates import named_in
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import Stored

_FLAG = r"(qc|qa|quality)(_?(flags?|level|control|agg))?|qf|flags?"


def is_flag(array: Stored) -> bool:
    return (
        not array.attributes.keys().isdisjoint({"flag_values", "flag_masks", "flag_meanings"})
        or re.search(r"(status|quality)_flag$", array.text("standard_name")) is not None
        or re.fullmatch(rf"(.*_)?({_FLAG})", array.short_name.lower()) is not None
        or array.name.startswith("PreQC/")
    )


def is_flag_of(array: Stored, variable: Stored, arrays: Mapping[str, Stored]) -> bool:
    """Whether the file ties the one to the other."""
    stem = re.escape(variable.short_name.lower())
    # The second is the altimeters' attribute.
    listed = f"{variable.text('ancillary_variables')} {variable.text('quality_flag')}".split()
    return (
        array.name == f"PreQC/{variable.short_name}"
        or re.fullmatch(rf"{stem}_({_FLAG})|(qc|flag)_{stem}", array.short_name.lower()) is not None
        or (is_flag(array) and any(named_in(variable, name, arrays) is array for name in listed))
    )


def flags_of(variable: Stored, fitting: Mapping[str, Stored]) -> list[Stored]:
    """Its own first, and then those that serve the whole file, such as "quality_level"."""
    own = [array for array in fitting.values() if is_flag_of(array, variable, fitting)]
    names = {array.short_name.lower() for array in fitting.values()}
    common = [
        array
        for array in fitting.values()
        if re.fullmatch(_FLAG, name := array.short_name.lower())
        or ((named := re.fullmatch(r"(.+)_quality_(flags?|level)", name)) and named[1] not in names)
    ]
    return list(dict.fromkeys(own + common))


def passing(array: Stored, raw: NDArray[Any], wanted: Sequence[str | float]) -> NDArray[np.bool_]:
    """Which of the stored values are among the numbers, texts, or words of `flag_meanings`."""
    meanings = [word.lower() for word in re.split(r"[\s,]+", array.text("flag_meanings")) if word]
    codes, masks = (_listed(array, name) for name in ("flag_values", "flag_masks"))
    passed = np.zeros(raw.shape, bool)
    for flag in wanted:
        word = _spelt(flag).lower()
        places = [at for at, meaning in enumerate(meanings) if meaning == word]
        if places and len(meanings) != len(masks or codes):
            raise InputError(
                f"the flag_meanings of {array.name!r} do not match its flag_values; "
                "give numbers in observations.keep"
            )
        for at in places:
            if masks and not array.is_text:
                bits = np.nan_to_num(raw).astype(np.int64) & int(float(masks[at]))
                passed |= bits == int(float(codes[at])) if len(codes) == len(masks) else bits != 0
            else:
                passed |= _equal(array, raw, (codes or masks)[at], meanings)
        if not places:
            passed |= _equal(array, raw, _spelt(flag), meanings)
    return passed


def _spelt(flag: str | float) -> str:
    return flag.strip() if isinstance(flag, str) else f"{flag:.17g}"


def _listed(array: Stored, attribute: str) -> list[str]:
    values = array.attributes.get(attribute, [])
    if isinstance(values, str | bytes):
        return re.findall(r"[^\s,]+", array.text(attribute))
    return [str(value) for value in np.ravel(values)]


def _equal(array: Stored, raw: NDArray[Any], flag: str, meanings: list[str]) -> NDArray[np.bool_]:
    if array.is_text:
        return np.asarray(raw == flag)
    try:
        number = float(flag)
    except ValueError:
        advice = suggestion(flag, meanings) if meanings else "its flags are numbers"
        raise InputError(
            f"observations.keep: {array.name!r} has no flag {flag!r}; {advice}"
        ) from None
    equal = Encoding(array).decode(raw) == number
    if array.attributes.get("scale_factor", 1) != 1 or array.attributes.get("add_offset", 0) != 0:
        return np.asarray(equal)
    # A flag of 0 is often the fill value too.
    return np.asarray(equal | (raw == number))
