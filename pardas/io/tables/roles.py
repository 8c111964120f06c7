"""What the names in a header say: whether the table is long, and which column is what."""

import re

from pardas.errors import InputError
from pardas.io.observed import Choices
from pardas.io.tables.cells import Cells
from pardas.io.tables.grid import counts_rows
from pardas.io.tables.names import plain, role_of
from pardas.io.tables.numbers import is_number
from pardas.io.tables.units import written_units

__all__ = ["COORDINATES", "find_roles", "is_long", "likely_names", "role_of"]

COORDINATES = ("lat", "lon", "z", "y", "x")

_PRESSURE = re.compile(r"(air_)?pres(sure)?|plev|pressure_level")


def chosen_columns(cells: Cells, choices: Choices) -> dict[str, int]:
    """Role -> column, as far as keys say."""
    chosen = {}
    if choices.value_column:
        chosen["value"] = cells.find("value_column", choices.value_column)
    if isinstance(choices.error_from, str):
        chosen["error_std"] = cells.find("error_from", choices.error_from)
    return chosen


def _roles(cells: Cells, choices: Choices) -> list[str | None]:
    """Each column's. One that a key names has no other, and no rival."""
    chosen = chosen_columns(cells, choices)
    settled = set(chosen)
    if "error_std" in chosen or choices.error_from is False:
        settled |= {"error_std", "variance"}
    roles = [None if role in settled else role for role in map(role_of, cells.names)]
    for name in choices.time_column:
        roles[cells.find("time_column", name)] = None
    for role, column in chosen.items():
        roles[column] = role
    return roles


def is_long(cells: Cells, choices: Choices) -> bool:
    """Refuses a table that has a long one's columns but for the value."""
    roles = _roles(cells, choices)
    is_chosen = choices.value_column or isinstance(choices.error_from, str)
    if is_chosen and not {*COORDINATES, "index", "variable"} & set(roles):
        return False
    if "value" in roles:
        # In "time,level,observed" nothing says that the level is a place.
        telling = [
            role != "z"
            or plain(name) in ("z", "depth")
            or written_units(cells, column).lower() in ("hpa", "pa", "mb", "mbar", "dbar")
            for column, (role, name) in enumerate(zip(roles, cells.names, strict=True))
            if role not in (None, "value")
        ]
        return any(telling)
    others = sum(role not in COORDINATES for role in roles) - 1  # besides the time
    marks = {"variable", "error_std"} & set(roles) if len(roles) > 2 else set()
    if "station" in roles[1:] and is_number(cells.text[0, roles.index("station", 1)]):
        marks.add("station")
    if "index" in roles[1:] and len(roles) > 2:
        marks.add("index")
    if others > 0 and {"lat", "lon"} <= set(roles):
        marks.add("lat")
    if others > 0 and "x" in roles and len(set(cells.text[:, 0])) <= len(cells.line) / 2:
        marks.add("x")
    for column, role in enumerate(roles):
        if role in marks:
            raise InputError(
                f"{cells.path}: {cells.label(column)} belongs in a long table, but no column is "
                "named 'value'; name the observed one in observations.value_column, or if the "
                "table is wide, its columns in observations.columns"
            )
    return False


def find_roles(cells: Cells, choices: Choices) -> dict[str, int]:
    """Role -> column, in a long table."""
    found: dict[str, list[int]] = {}
    for column, role in enumerate(_roles(cells, choices)):
        if role and role != "station":
            found.setdefault(role, []).append(column)
    roles = {}
    for role, columns in found.items():
        exact = [column for column in columns if plain(cells.names[column]) == role] or columns
        if len(exact) > 1:
            key = {"value": "value_column", "error_std": "error_from"}.get(role)
            fix = f"name one in observations.{key}" if key else "rename one of them"
            raise InputError(
                f"{cells.path}: both {cells.label(exact[0])} and {cells.label(exact[1])} may be "
                f"the {role}; {fix}"
            )
        roles[role] = exact[0]
    if "variance" in roles:
        roles.setdefault("error_std", roles.pop("variance"))
    if "z" not in roles and "index" not in roles and roles.keys() & set(COORDINATES):
        for column, name in enumerate(cells.names):
            is_free = column not in roles.values()
            if is_free and _PRESSURE.fullmatch(plain(name)) and written_units(cells, column):
                roles.setdefault("z", column)
    return roles


def likely_names(cells: Cells, roles: dict[str, int], choices: Choices) -> list[str]:
    """Doubts about columns whose names often mean something else."""
    doubts = []
    for role, at in roles.items():
        word, taken = plain(cells.names[at]), f"{cells.path}: {cells.label(at)} is taken for"
        if role == "error_std" and not choices.error_from:
            if word in ("sd", "std", "stdev", "sigma", "variance"):
                doubts.append(
                    f"{taken} the errors; observations.error_from names them, or is false"
                )
        elif role == "z" and word in ("lev", "level") and not written_units(cells, at):
            doubts.append(f"{taken} the vertical position; name it 'z' if it is, or give its unit")
        # pandas' reset_index leaves its row numbers there.
        elif (word, at) == ("index", 0) and len(cells.line) > 2 and counts_rows(cells.column(at)):
            doubts.append(f"{taken} the entries observed; name it 'entry' if it is that")
    return doubts
