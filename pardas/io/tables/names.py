"""What a column's name says of its content."""

import re

_TIME_NAME = re.compile(
    r"(time|date|date[ _/-]?time|time[ _]?stamp|year)( ?[(\[].*|[ _]utc)?", re.I
)
_LOOSE_TIME_NAME = re.compile(
    r"(t|(?i:days?|hours?|minutes?|seconds?|months?|years|yr|jd|mjd|doy|epoch|step|cycle))"
    r"( ?[(\[].*)?|(?i:zeit|datum|jahr|temps|ann[ée]e|fecha|tiempo|a[ñn]n?o|tempo|tijd|jaar)"
    r"|(?i:(.*[ _])?(time|date|year)s?([ _].*)?|yy(yy)?([-/.]?mm.*)?)"
)
_PARTS = {
    "year": r"year|yr|yy|yyyy|jahr|ann[ée]e|a[ñn]n?o|jaar",
    "month": r"month|mo?nth|mon?|mm|monat|mois|mes|maand",
    "day": r"day|dd|dy|da|tag|jour|d[ií]a|dag",
    "doy": r"doy|day_?of_?(the_)?year|[jy]day|julian_?day|yearday|ddd",
    "hour": r"hour|hr|hh|hh:?mm(:?ss)?|hrmn|time_of_day|stunde|uhrzeit|heure|hora|uur",
    "minute": r"minute",
    "second": r"second",
}
_ERROR = r"(obs_?|observation_|measurement_|value_)?(err|error|uncertainty|sigma|std|stdev|sd)"
_ROLES = {
    "value": r"values?|val|obs|observations?|observed|measurement|(obs|observed)_?value",
    "index": r"index|idx|entry|cell|(state|cell)_?index",
    "variable": r"variable|var|(variable|var)_?name",
    "error_std": rf"{_ERROR}(_?(std|sd|dev|stdev|stddev))?|(std|standard)_?(err|error|deviation)",
    "lat": r"lat|latitude",
    "lon": r"lon|long|lng|longitude",
    "z": r"z|depth|lev|level|height|altitude",
    "y": r"y",
    "x": r"x",
    "station": r"(stations?|stn|site|sensor|buoy|gau?ge)(_?(id|name|no|number|code))?|id",
    "variance": rf"({_ERROR}_?)?variance|{_ERROR}_?var",
}
_FLAG = re.compile(
    r"(.*_)?(qc|qa|qf|qn|[qm]?flags?|quality|qualifiers?|attributes)(_.*)?|.*(\d|_va)_cd"
)
_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[ _]deg(rees)?$")


def plain(name: str) -> str:
    """A name without its unit, letter case and choice of separator."""
    return re.sub(r"[\s._-]+", "_", _UNIT.sub("", name.casefold()))


def fold(name: str) -> str:
    """A name without its letter case and spacing."""
    return " ".join(name.casefold().split())


def names_time(name: str) -> bool:
    """Whether a column of this name can only be the time."""
    return _TIME_NAME.fullmatch(name) is not None


def may_name_time(name: str) -> bool:
    return names_time(name) or _LOOSE_TIME_NAME.fullmatch(name) is not None


def names_flags(name: str) -> bool:
    return _FLAG.fullmatch(plain(name)) is not None


def part_of(name: str) -> str | None:
    """The part of a date that a column of this name may hold."""
    return _matching(re.sub(r"_(utc|gmt|lst|local)$", "", plain(name)), _PARTS)


def role_of(name: str) -> str | None:
    return _matching(plain(name), _ROLES)


def _matching(word: str, forms: dict[str, str]) -> str | None:
    return next((key for key, form in forms.items() if re.fullmatch(form, word)), None)
