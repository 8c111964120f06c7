"""What users can call is on a list, so that nothing is exported or withdrawn by accident."""

import importlib
import inspect
from pathlib import Path

from pardas.cli.arguments import parser
from pardas.experiment.settings.presets import presets
from pardas.experiment.settings.schema import TABLES
from pardas.filters.registry import FILTERS
from pardas.models.registry import MODELS

MODULES = ["pardas", "pardas.exact", "pardas.fields", "pardas.morphing", "pardas.testing"]
# The classes' other members are internal, as are the constructors of those that users only receive.
METHODS = {
    "Ensemble": "from_array from_local mean spread to_array resample with_local with_log_weights",
    "Observations": "log_likelihood reaching",
    "ESMDA": "calibrate",
    "ETKF": "analyse",
    "Filter": "analyse update",
    "Model": "advance initial_state with_parameters",
    "RandomField": "ensemble draw",
    "ScaledNorm": "fitted",
    "Warp": "identity apply inverse jacobian repaired",
}
RECEIVED = {"Ensemble", "Cycle", "Estimate", "Model", "InputError", "RunError", "FilterWarning"}


def arguments(name, function):
    """Positional ones with their place."""
    given = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for place, one in enumerate(given):
        position = "" if one.kind is one.KEYWORD_ONLY else f"{place}: "
        yield f"{name}({position}{one.name}{'=' * (one.default is not one.empty)})"


def surface():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if callable(thing) and name not in RECEIVED:
                yield from arguments(path, thing)
            for method in METHODS.get(name, "").split():
                yield f"{path}.{method}"
                yield from arguments(f"{path}.{method}", getattr(thing, method))
    for table, keys in TABLES.items():
        yield from (f"key {table}.{key}" for key in keys.model_fields)
    for kind, names in {"filter": FILTERS, "model": MODELS, "preset": presets()}.items():
        yield from (f"{kind} {name}" for name in names)
    for name, command in parser()._actions[-1].choices.items():
        yield from (f"command {name} {flag}" for flag in command._option_string_actions)


def test_the_surface_is_the_listed_one():
    listed = set(Path(__file__).with_name("surface.txt").read_text().splitlines())
    found = set(surface())
    assert sorted(listed - found) == [], "users' programs may depend on these"
    assert sorted(found - listed) == [], "list these, if they are to be kept for good"
