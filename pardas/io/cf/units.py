"""Units as geoscientists spell them. Pint is loaded only if two spellings differ."""

import re
from functools import cache
from typing import Any, NamedTuple

from pardas.arrays import Array
from pardas.errors import InputError

_DEGREES = r"(?:°|º|deg(?:rees?)?\.?)[ _]?"
# What Pint does not know, or would take for something else: "mb" is no millibarn.
_SPELLINGS = {
    rf"{_DEGREES}(?:c|celsius|celcius|centigrade)|celsius|℃|(?-i:^C(?=\d?$))": "degC",
    rf"{_DEGREES}(?:f|fahrenheit)|fahrenheit|(?-i:^F$)": "degF",
    rf"{_DEGREES}(?:k|kelvin)|kelvins?": "K",
    rf"{_DEGREES}(?:t|true|n|north|e|east)|°|degs?|degrees?": "degree",
    r"mb|mbars?|millibars?": "mbar",
    r"(?-i:db)|dbars?|decibars?": "dbar",
    r"hpa": "hPa",
    r"pa|pascals?": "Pa",
    r"met(?:er|re)s?|gpm": "m",
    r"km": "km",
    r"kts?|knots?": "knot",
    r"cfs": "(ft**3/s)",
    r"cms|cumecs?": "(m**3/s)",
    r"kcfs": "(kilofoot*ft**2/s)",
    r"(?:acre|ac)[-_ ]?(?:ft|feet|foot)": "acre_foot",
    r"(?-i:^M$)": "m",
    r"(?-i:CM)": "cm",
    r"(?-i:MM)": "mm",
    r"ft": "ft",
    r"kpa": "kPa",
    r"(?-i:^M/S$)": "m/s",
    r"yr": "year",
    r"%|percent": "percent",
    r"fraction|dimensionless|unitless|nondimensional|\(0 ?- ?1\)": "1",
    r"psu|pss(?:-?78)?|practical[ _]salinity[ _]units?": "psu",
}
# Products written without a space. No file means "per millisecond" by "ms-1".
_JOINED = re.compile(r"^([cm]?m\d?|k?g|W|J|[lL])(s|m|kg)(?=(?:\*\*)?-\d)")
# Ratios that are all pure numbers, though one of mass is not one of volume or of moles.
_RATIOS = {"mass": "kg", "volume": "m**3", "moles": "mol"}
_PATTERNS = {re.compile(rf"(?<![^\W\d])(?:{a})(?![^\W\d])", re.I): b for a, b in _SPELLINGS.items()}
_TOP = re.compile(r"[^\W\d]+(?:\*\*\d)?")
_SILENT = {"", "-", "none", "n/a", "na", "unknown", "?"}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁻−·", "01234--*")
_NUMBER = re.compile(r"(?:(\d+\.?\d*(?:e[-+]?\d+)?)|10\*\*(-?\d\d?))(?:$|[ *]+(?=[^*\d]))", re.I)
# Practical salinity is about 35 under each of these. Nothing else is labelled with a bare 0.001.
_SALINITY = {"psu", "1", "1e-3", "1.e-3", "1e-03", "0.001", "ppt", "‰"}
_KINDS = {"length": "m", "pressure": "Pa", "time": "s", "temperature": "K"}


class Conversion(NamedTuple):
    """new = scale × old + offset. Errors and other differences take the scale alone."""

    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Array) -> Array:
        return values if self == (1, 0) else values * self.scale + self.offset


def is_stated(units: str) -> bool:
    return units.strip().lower() not in _SILENT


def conversion(given: str, wanted: str) -> Conversion:
    """Numbers stay as they are if either side states no units."""
    old, new = _spelt(given), _spelt(wanted)
    if old == new or not (is_stated(given) and is_stated(wanted)) or {old, new} <= _SALINITY:
        return Conversion()
    for units, parsed in ((given, _parsed(old)), (wanted, _parsed(new))):
        if parsed is None:
            cause = f"{units!r} is no unit that pardas knows"
            raise InputError(f"{given!r} cannot be converted to {wanted!r}, as {cause}")
    (factor, source), (divisor, target) = _parsed(old), _parsed(new)
    if source.dimensionality != target.dimensionality or _is_angle(source) != _is_angle(target):
        raise InputError(f"{given!r} cannot be converted to {wanted!r}")
    if len(ratios := {_ratio_of(old), _ratio_of(new)} - {""}) > 1:
        kinds = " and of ".join(sorted(ratios))
        raise InputError(f"{given!r} cannot be converted to {wanted!r}: they are ratios of {kinds}")
    if any("decibel" in str(unit) for unit in (source, target)):
        raise InputError(f"{given!r} cannot be converted to {wanted!r}, as one is a logarithm")
    make = _registry().Quantity
    try:
        zero, step = (make(at, source).to(target).magnitude / divisor for at in (0.0, 1e6))
    except TypeError:  # a temperature against a difference of temperatures
        raise InputError(f"{given!r} cannot be converted to {wanted!r}") from None
    # Rounded, so that a factor of 100 is exact and not 100.00000000000001.
    return Conversion(*(float(f"{at:.14g}") for at in (factor * (step - zero) / 1e6, zero)))


def kind_of(units: str) -> str:
    """One of `_KINDS`, "angle", "number" or "other"; "" if they are unknown."""
    if (spelt := _spelt(units)) in _KINDS.values():
        return next(kind for kind, unit in _KINDS.items() if unit == spelt)
    if not is_stated(units) or (parsed := _parsed(spelt)) is None:
        return ""
    if parsed[1].dimensionless:
        return "angle" if _is_angle(parsed[1]) else "number"
    alike = (
        kind
        for kind, unit in _KINDS.items()
        if _parsed(unit)[1].dimensionality == parsed[1].dimensionality
    )
    return next(alike, "other")


def root_of(units: str) -> str | None:
    """The units of a standard deviation, if these may be those of a variance: "K2" gives "K"."""
    if "**" not in (spelt := _spelt(units)) or (parsed := _parsed(spelt)) is None:
        return None
    powers = dict(parsed[1]._units)
    if not powers or any(power % 2 for power in powers.values()):
        return None
    # A difference of degrees Celsius has the size of a kelvin, and only sizes matter here.
    names = [f"{name.removeprefix('delta_')}**{power // 2:.0f}" for name, power in powers.items()]
    root = " ".join(names).replace("degree_Celsius", "K").replace("degree_Fahrenheit", "degR")
    return root if parsed[0] == 1 else f"{parsed[0] ** 0.5:.14g} {root}"


def _spelt(units: str) -> str:
    """With Pint's names, and "m s-1" as "m s**-1"."""
    text = " ".join(units.translate(_SUPERSCRIPTS).replace("^", "**").split())
    text = _JOINED.sub(r"\1 \2", text)
    for pattern, name in _PATTERNS.items():
        text = pattern.sub(name, text)
    text = re.sub(r"(?<=[^\W\d]|\))(?<!\de)(?<!\.e)(-?\d)(?![\w])", r"**\1", text)
    return re.sub(r"(?<=\w)\.(?=[a-df-zA-DF-Z])", " ", text).replace(" per ", "/")


@cache
def _parsed(spelt: str) -> Any:
    """A factor and a Pint unit, or None."""
    factor = 1.0
    if number := _NUMBER.match(spelt):
        factor, spelt = float(number[1] or f"1e{number[2]}"), spelt[number.end() :]
    # A tower of powers would keep the parser busy for ever.
    if (
        len(spelt) > 80
        or not 0 < factor < 1e100
        or re.search(r"\d[ )]*\*\* *\(|\d *\*\*|\d{3}", spelt)
    ):
        return None
    try:
        return factor, _registry().parse_units(spelt)
    except Exception:  # Pint's parser raises many kinds
        return None


def _ratio_of(spelt: str) -> str:
    """One of `_RATIOS`, or "". Chemists' parts per million count moles."""
    if re.fullmatch("pp[mb]|pp[mbt]v", spelt):
        return "moles"
    if not _parsed(spelt)[1].dimensionless or not (top := _TOP.match(spelt)):
        return ""
    found = _parsed(top[0]) and _parsed(top[0])[1].dimensionality
    return next((k for k, unit in _RATIOS.items() if _parsed(unit)[1].dimensionality == found), "")


def _is_angle(unit: Any) -> bool:
    return "radian" in str(_registry().get_root_units(unit)[1])


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    registry: Any = UnitRegistry()
    for name, size in {"ppmv": 1e-6, "ppb": 1e-9, "ppbv": 1e-9, "pptv": 1e-12}.items():
        registry.define(f"{name} = {size}")
    return registry
