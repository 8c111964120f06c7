"""Which of a file's variables are observed."""

from collections.abc import Collection, Mapping

from pardas.arrays import suggestion
from pardas.errors import InputError
from pardas.io.cf.coordinates import named_in, stated_role
from pardas.io.cf.errors import is_error
from pardas.io.cf.files import Stored
from pardas.io.cf.flags import is_flag
from pardas.io.observations.layout import is_link
from pardas.io.observations.placing import may_place
from pardas.io.observed import Choices
from pardas.io.tables.names import role_of


def observed_in(
    arrays: Mapping[str, Stored],
    given: Mapping[str, str] | None,
    state: Collection[str],
    choices: Choices,
) -> dict[str, str]:
    """The file's variable -> the state's, or "" for the default one."""
    folded = {name.casefold(): name for name in state}
    if given and choices.value_column:
        raise InputError("give observations.variables or value_column, not both")
    if given:
        return {_full_name(name, arrays): target for name, target in given.items()}
    if choices.value_column:
        name = _full_name(choices.value_column, arrays)
        return {name: folded.get(arrays[name].short_name.casefold(), "")}
    data = _data(arrays, choices)
    alike = {
        array.name: folded[array.short_name.casefold()]
        for array in data
        if array.short_name.casefold() in folded
    }
    if alike and len(set(alike.values())) == len(alike):
        return alike
    names = [array.name for array in data]
    names = list(alike) or [name for name in names if role_of(name) == "value"] or names
    if len(names) != 1:
        example = f'{{ "{names[0] if names else "NAME"}" = "{next(iter(state))}" }}'
        raise InputError(
            f"say which of its variables ({', '.join(names or arrays)[:200]}) are observed, "
            f"as in observations.variables = {example}"
        )
    return {names[0]: ""}


def _full_name(name: str, arrays: Mapping[str, Stored]) -> str:
    alike = [array.name for array in arrays.values() if array.short_name == name]
    for full in (name.lstrip("/"), f"ObsValue/{name}", *(alike if len(alike) == 1 else ())):
        if full in arrays:
            if arrays[full].is_text:
                raise InputError(f"{full!r} must hold numbers")
            return full
    raise InputError(f"it has no variable {name!r}; {suggestion(name, alike or arrays)}")


def _data(arrays: Mapping[str, Stored], choices: Choices) -> list[Stored]:
    numeric = [array for array in arrays.values() if array.shape and not array.is_text]
    if values := [array for array in numeric if array.name.startswith("ObsValue/")]:
        return values
    serving = {
        named_in(array, name, arrays)
        for array in arrays.values()
        for key in ("bounds", "ancillary_variables", "coordinates")
        for name in (*array.text(key).split(), *array.dimensions)
    }
    keyed = {*choices.time_column, choices.error_from}
    free = [
        array
        for array in numeric
        if array not in serving
        and array.name not in keyed
        and role_of(array.short_name) not in ("index", "variable", "station", "variance")
        and not (is_link(array) or is_flag(array) or is_error(array, arrays))
    ]
    # A gauge's file may have nothing but a time and a "height".
    return [array for array in free if not may_place(array)] or [
        array for array in free if role_of(array.short_name) == "z" and not stated_role(array)
    ]
