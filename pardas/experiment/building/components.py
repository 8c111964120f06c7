"""The [model] and [filter] tables, as objects."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from numbers import Real
from typing import Any, TypeVar

from pardas.arrays import require_choice, suggestion
from pardas.errors import InputError, describe
from pardas.experiment.building.field_tables import FieldTables
from pardas.experiment.building.parameters import with_means
from pardas.experiment.settings import user_code
from pardas.experiment.settings.schema import Component, ModelTable
from pardas.experiment.settings.source import Source
from pardas.filters.base import Filter
from pardas.filters.registry import FILTERS
from pardas.models.base import Model, further_arguments
from pardas.models.function import as_model
from pardas.models.program import Program
from pardas.models.rebuilt import Rebuilt
from pardas.models.registry import MODELS

T = TypeVar("T")


def build_filter(
    source: Source, table: Mapping[str, Any], tables: FieldTables, key: str = "filter"
) -> Filter:
    """`predictor`, `filter` and `norm` are each a name or a table, or name a function."""
    arguments = dict(table)
    name = arguments.pop("name", "")
    with source.at(f"{key}.name"):
        kind = filter_named(source, f"{key}.name", name)
    if isinstance(kind, Filter):
        for extra in arguments:
            raise source.error(f"{key}.{extra}", "a filter that is already built takes no keys")
        return kind
    _check_arguments(source, key, kind, arguments)
    for role in arguments.keys() & {"predictor", "filter"}:
        part, place = arguments[role], f"{key}.{role}"
        if isinstance(part, str) and ":" in part:
            with source.at(place):
                arguments[role] = user_code.load(source, place, part)
            if not isinstance(arguments[role], type):
                continue
        inner = part if isinstance(part, dict) else {"name": part}
        arguments[role] = build_filter(source, inner, tables, place)
    if (norm := arguments.get("norm")) is not None:
        arguments["norm"] = tables.norm(f"{key}.norm", norm)
    return _construct(source, key, kind, arguments)


def least_vertical_radius(source: Source) -> float | None:
    """Of the filter and the observations, before either is built. Local work."""

    def within(given: Any, key: str) -> Iterator[Any]:
        if isinstance(given, str) and ":" in given:
            with source.at(key):
                given = user_code.load(source, key, given)
        if not isinstance(given, dict):
            names = ("vertical_radius", "predictor", "filter")
            given = {name: getattr(given, name, None) for name in names}
        yield given.get("vertical_radius")
        for role in ("name", "predictor", "filter"):
            if given.get(role) is not None:
                yield from within(given[role], f"{key}.{role}")

    radii = [at for key in ("filter", "calibration") for at in within(source.values.get(key), key)]
    tables = source.values.get("observations") or []
    radii += (
        own.get("vertical_radius") for own in ([tables] if isinstance(tables, dict) else tables)
    )
    return min((float(radius) for radius in radii if isinstance(radius, Real)), default=None)


def filter_named(source: Source, key: str, name: Any) -> type[Filter] | Filter:
    if not (isinstance(name, str) and ":" in name):
        if str(name).endswith(".py"):
            raise InputError(f'name the class too, as in "{name}:Mine"')
        require_choice("filter", name, FILTERS)
        return FILTERS[name]
    found = user_code.load(source, key, name)
    kind = found if isinstance(found, type) else type(found)
    if not issubclass(kind, Filter):
        raise InputError(f"{name} must be a subclass of pardas.Filter")
    if kind.update is Filter.update and kind._update is Filter._update:
        raise InputError(f"{name} must define update(self, prior, data, seed)")
    return found


def build_model(source: Source, table: ModelTable, estimated: Mapping[str, Any]) -> Model:
    """`estimated` has a value for each parameter that is given anew for each member."""
    arguments: Mapping[str, Any] = table.model_extra or {}
    if "forcing" in source.values and "forcing" in {*arguments, *estimated}:
        raise source.error("forcing", "the model has a parameter of the same name; rename that")
    if "command" in arguments:
        return _build_program(source, table.name, arguments)
    with source.at("model.name"):
        if ":" in table.name:
            found = user_code.load(source, "model.name", table.name)
        elif table.name.endswith(".py"):
            raise InputError(f'name the function too, as in "{table.name}:step"')
        else:
            require_choice("model", table.name, MODELS)
            found = MODELS[table.name]
    arguments = _without_ranks(source, found, arguments)
    if isinstance(found, type) and issubclass(found, Model):
        return _build_class(source, found, arguments, estimated)
    with source.at("model.name"):
        as_model(found)
    if not isinstance(found, Model):
        leading = ("state", "t0", "t1", "rng")
        _check_names(source, "parameters", found, estimated, leading)
        asked = further_arguments(found)
        supplied = {"forcing"} & source.values.keys() & asked
        supplied |= {name for name in ("kept", "comm") if f"_{name}" in asked}
        given = {**dict.fromkeys(supplied), **estimated, **arguments}
        _check_arguments(source, "model", found, given, leading)
        found = partial(found, **arguments)
    elif arguments:
        key = f"model.{next(iter(arguments))}"
        raise source.error(key, "unknown key; a model that is already built takes no parameters")
    return as_model(found)


def _without_ranks(source: Source, found: Any, arguments: Mapping[str, Any]) -> Mapping[str, Any]:
    """`ranks_per_member` is for pardas, and reaches only a model that has such a parameter."""
    if "ranks_per_member" not in arguments:
        return arguments
    if callable(found) and "ranks_per_member" in inspect.signature(found).parameters:
        return arguments
    step = getattr(found, "advance", found)
    takes_comm = callable(step) and "_comm" in further_arguments(step)
    if arguments["ranks_per_member"] != 1 and not takes_comm:
        cause = "the model must have an argument `comm` to run on several ranks"
        raise source.error("model.ranks_per_member", cause)
    return {key: value for key, value in arguments.items() if key != "ranks_per_member"}


def ranks_per_member(table: ModelTable | None, model: Model) -> Any:
    """As it was given; 1 for a model that could not use more."""
    given = (table and table.model_extra) or {}
    return given.get("ranks_per_member", 1) if {"_comm", "_crews"} & model._inputs() else 1


def _build_program(source: Source, name: str, keys: Mapping[str, Any]) -> Model:
    words = [str(word) for word in keys["command"]] if isinstance(keys["command"], list) else []
    if (name in MODELS or ":" in name) and [name] != words[:1]:
        raise source.error("model.name", "it names a model, and so does command; give only one")
    # A command from --set may mean files in the shell's folder.
    shell = source.path("model.command", ".")
    folder = shell if any(os.path.isfile(shell / w) for w in words if w[:1] != "/") else None
    folders = {
        key: str(source.path(f"model.{key}", keys[key]))
        for key in ("folder", "work_folder")
        if isinstance(keys.get(key), str)
    }
    with source.at("model"):
        return Program.checked({**keys, **folders}, folder or source.folder)


def _build_class(
    source: Source, kind: type[Model], arguments: Mapping[str, Any], estimated: Mapping[str, Any]
) -> Model:
    """With the priors' means, so that a twin's true values cannot reach the members' start."""
    # Those that `advance` takes as columns are no business of the constructor.
    columns = estimated.keys() & {*list(inspect.signature(kind.advance).parameters)[5:]}
    estimated, arguments = (
        {k: v for k, v in own.items() if k not in columns} for own in (estimated, arguments)
    )
    if not estimated:
        return _construct(source, "model", kind, arguments)
    inherited = kind.with_parameters is Model.with_parameters
    if inherited:
        _check_names(source, "parameters", kind, estimated)
    taken = inspect.signature(kind).parameters
    required = {
        name: mean
        for name, mean in estimated.items()
        if name in taken and taken[name].default is inspect.Parameter.empty
    }
    model = _construct(source, "model", kind, {**required, **arguments})
    if inherited and "__dataclass_fields__" not in vars(kind):
        model = Rebuilt(model, partial(kind, **arguments))
    with source.at("parameters"):
        return with_means(model, estimated)


def _construct(source: Source, table: str, kind: Callable[..., T], given: Mapping[str, Any]) -> T:
    _check_arguments(source, table, kind, given)
    with source.at(table):
        try:
            return kind(**given)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{kind.__name__} could not be built: {describe(error)}") from None


def _check_names(
    source: Source,
    table: str,
    target: Callable[..., Any],
    given: Mapping[str, Any],
    leading: tuple[str, ...] = (),
) -> None:
    signature = inspect.signature(target)
    parameters = list(signature.parameters.values())[len(leading) :]
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        known = [parameter.name for parameter in parameters]
        for key in given:
            if key not in known:
                advice = suggestion(key, known)
                if key in ("solver", "inflation") and (inner := {"predictor", "filter"} & {*known}):
                    advice = f'it belongs to the {inner.pop()}: {{ name = "enkf", {key} = ... }}'
                raise source.error(f"{table}.{key}", f"unknown key; {advice}")


def _check_arguments(
    source: Source,
    table: str,
    target: Callable[..., Any],
    given: Mapping[str, Any],
    leading: tuple[str, ...] = (),
) -> None:
    _check_names(source, table, target, given, leading)
    try:
        inspect.signature(target).bind(*leading, **given)
    except TypeError as error:
        call = ", ".join([*leading, *given])
        raise source.error(f"{table}.name", f"it cannot be called with ({call}): {error}") from None


def with_defaults(table: Component, built: Any) -> dict[str, Any]:
    """A table's keys, and the plain values that a built-in part took for the others."""
    if isinstance(built, Program):
        folders = {"folder": str(built.folder), "work_folder": built.work_folder}
        given = {key: value for key, value in folders.items() if value is not None}
        return {**table.model_dump(), "format": built.format, **given}
    built_in = is_dataclass(built) and ":" not in table.name
    taken = {item.name: getattr(built, item.name) for item in fields(built)} if built_in else {}
    plain = {key: value for key, value in taken.items() if isinstance(value, int | float | str)}
    return {"name": table.name, **plain, **table.model_dump()}
